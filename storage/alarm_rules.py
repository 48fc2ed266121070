"""The rules by which the server raises alarms, and the queries that find what breaks them."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from schemas.alarms import ZONE_RULE, RuleSpec
from schemas.batch import RaisedAlarm
from schemas.errors import NotFound
from schemas.events import RULE_TYPES, Event
from storage.database import Connection
from storage.reports import NOTED_WITHIN_MS, by_day

_COLUMNS = "id, condition, level, name, group_name, zone, after_s"


class Rule(NamedTuple):
    id: int
    spec: RuleSpec


class LastReport(NamedTuple):
    time_ms: int
    received_ms: int


def digest_of(*identity: object) -> str:
    return hashlib.blake2b(repr(identity).encode(), digest_size=16).hexdigest()


async def _rules(connection: Connection, sql: str, *values: object) -> list[Rule]:
    rows = await connection.fetch(sql, *values)
    return [Rule(row[0], RuleSpec(**dict(zip(RuleSpec.model_fields, row[1:], strict=True)))) for row in rows]


async def add(connection: Connection, spec: RuleSpec) -> Rule:
    sql = f"INSERT INTO alarm_rules ({_COLUMNS[4:]}) VALUES ($1, $2, $3, $4, $5, $6) RETURNING {_COLUMNS}"
    return (await _rules(connection, sql, *spec.model_dump().values()))[0]


async def page(connection: Connection, after_id: int = 0, limit: int | None = None) -> list[Rule]:
    sql = f"SELECT {_COLUMNS} FROM alarm_rules WHERE deleted_at IS NULL AND id > $1 ORDER BY id LIMIT $2"
    return await _rules(connection, sql, after_id, limit)


async def delete(connection: Connection, rule_id: int) -> None:
    sql = "UPDATE alarm_rules SET deleted_at = now() WHERE id = $1 AND deleted_at IS NULL RETURNING id"
    if not await connection.fetchval(sql, rule_id):
        raise NotFound(f"no alarm rule has the id {rule_id}")


async def note_breaches(connection: Connection, events: Sequence[Event]) -> None:
    """In the events' own transaction."""
    if events:
        # Most events are about no rule, and sending each to the database to learn that costs as much as storing it.
        rows = await connection.fetch("SELECT DISTINCT condition, zone FROM alarm_rules WHERE deleted_at IS NULL")
        ruled = {(kind, row[1]) for kind in RULE_TYPES for row in rows if row[0] == kind.label}
        events = [e for e in events if (e.type, None) in ruled or (e.type, e.zone) in ruled] if ruled else ()
    if events:
        await connection.execute(
            """INSERT INTO breaches (event, rule, level, unit, zone, time, lat, lon, speed_kmh)
            SELECT e.id, r.id, r.level, e.unit, e.zone, e.time, e.lat, e.lon, e.speed FROM unnest(
                $1::uuid[], $2::text[], $3::integer[], $4::integer[], $5::timestamptz[],
                $6::float8[], $7::float8[], $8::float8[]
            ) e (id, type, unit, zone, time, lat, lon, speed)
            JOIN alarm_rules r ON r.condition = e.type AND r.deleted_at IS NULL AND coalesce(r.zone, e.zone) = e.zone
            WHERE r.group_name IS NULL OR r.group_name = (SELECT group_name FROM devices WHERE unit = e.unit)""",
            *zip(
                *((e.id, e.type.label, e.unit, e.zone, e.time_ms, e.lat, e.lon, e.speed_kmh) for e in events),
                strict=True,
            ),
        )


async def take_breaches(connection: Connection, now_ms: int) -> list[RaisedAlarm]:
    """They are back if the transaction fails."""
    rows = await connection.fetch(
        """DELETE FROM breaches
        WHERE id = ANY(ARRAY(SELECT id FROM breaches ORDER BY id LIMIT 200 FOR UPDATE SKIP LOCKED)) RETURNING *"""
    )
    own = ("speed_kmh", "lat", "lon", "rule", "zone")
    return [
        RaisedAlarm(
            row["unit"], digest_of(row["rule"], row["event"].hex), row["time"], now_ms, ZONE_RULE, row["level"]
        )._replace(**{name: row[name] for name in own})
        for row in rows
    ]


async def silent_since(connection: Connection, group: str | None, cutoff_ms: int) -> dict[int, LastReport]:
    """The units that have reported, are not revoked, and whose newest report is dated and was received before then."""
    rows = await connection.fetch(
        """SELECT unit, noted FROM devices JOIN unit_progress p USING (unit)
        WHERE revoked_at IS NULL AND ($1::text IS NULL OR group_name = $1) AND noted < $2
            AND (SELECT 1 FROM report_rows WHERE unit = p.unit AND time >= $2 LIMIT 1) IS NULL""",
        group,
        cutoff_ms,
    )
    noted = {row[0]: row[1] for row in rows}
    silent: dict[int, LastReport] = {}
    for units in by_day(noted):
        times = [noted[unit] for unit in units]
        last = await connection.fetch(
            """SELECT u, r.* FROM unnest($1::integer[]) u, LATERAL (SELECT time, received FROM report_rows
            WHERE unit = u AND time BETWEEN $2 AND $3 ORDER BY time DESC LIMIT 1) r""",
            units,
            min(times),
            max(times) + NOTED_WITHIN_MS,
        )
        silent |= {row[0]: LastReport(row[1], row[2]) for row in last if row[2] < cutoff_ms}
    return silent
