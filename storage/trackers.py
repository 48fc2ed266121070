"""What receivers and processors know of other makers' trackers, and the senders that nobody has registered."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from schemas.bodies import Flag
from schemas.errors import NotFound
from schemas.trackers import NATIVE, Options
from storage.database import Connection
from storage.devices import newest_version

MAX_UNKNOWN = 1000

_UNKNOWN = """SELECT u.*, (SELECT protocol FROM devices WHERE id = u.id) AS registered_as FROM unknown_trackers u
    WHERE NOT EXISTS (SELECT FROM devices d WHERE d.protocol = u.protocol AND d.id = u.id) AND NOT EXISTS (
        SELECT FROM devices d WHERE d.protocol = u.protocol AND d.revoked_at IS NULL
            AND d.source_address IN (u.id, u.address))"""


class Registered(NamedTuple):
    unit: int
    id: str
    protocol: str
    hardware_id: bytes
    epoch: int
    previous_key_until: int | None
    revoked: bool
    options: Options


class Sighting(NamedTuple):
    address: str
    first_ms: int
    last_ms: int
    times: int


async def changed_since(connection: Connection, version: int) -> tuple[int, list[Registered]]:
    """The registry's version, and the devices of other protocols that changed."""
    newest = await newest_version(connection)
    if newest == version:
        return version, []
    rows = await connection.fetch(
        f"""SELECT unit, id, protocol, hardware_id, epoch, previous_key_until, revoked_at IS NOT NULL,
            {", ".join(Options._fields)} FROM devices WHERE version > $1 AND protocol <> $2""",
        version,
        NATIVE,
    )
    return newest, [Registered._make((*row[:7], Options(*row[7:]))) for row in rows]


async def last_in_emergency(connection: Connection, protocols: list[str], since_ms: int) -> set[int]:
    """The units of these protocols whose newest report, if it is that recent, says so."""
    rows = await connection.fetch(
        """SELECT unit FROM devices d, LATERAL (
            SELECT flags FROM report_rows WHERE unit = d.unit AND time >= $2 ORDER BY time DESC LIMIT 1
        ) r WHERE protocol = ANY($1) AND flags & $3 <> 0""",
        protocols,
        since_ms,
        Flag.EMERGENCY.value,
    )
    return {row[0] for row in rows}


async def set_phone_url(connection: Connection, url: str) -> None:
    await connection.execute("UPDATE service SET phone_url = $1 WHERE phone_url IS DISTINCT FROM $1", url)


async def note_unknown(connection: Connection, seen: Mapping[tuple[str, str], Sighting]) -> None:
    """In a transaction. The keys are protocol and id."""
    await connection.execute("SELECT pg_advisory_xact_lock(1918989173, 70)")
    await connection.executemany(
        """INSERT INTO unknown_trackers AS u (protocol, id, address, first_seen, last_seen, count)
        VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (protocol, id) DO UPDATE
        SET address = excluded.address, last_seen = greatest(u.last_seen, $5), count = u.count + $6""",
        [(*key, *sighting) for key, sighting in seen.items()],
    )
    await connection.execute(
        """DELETE FROM unknown_trackers
        WHERE number IN (SELECT number FROM unknown_trackers ORDER BY last_seen DESC, number DESC OFFSET $1)""",
        MAX_UNKNOWN,
    )


async def unknown_page(connection: Connection, after: int, limit: int) -> list[dict[str, Any]]:
    rows = await connection.fetch(f"{_UNKNOWN} AND number > $1 ORDER BY number LIMIT $2", after, limit)
    return [dict(row) for row in rows]


async def take_unknown(connection: Connection, number: int) -> dict[str, Any]:
    """Takes it off the list."""
    if row := await connection.fetchrow("DELETE FROM unknown_trackers WHERE number = $1 RETURNING *", number):
        return dict(row)
    raise NotFound(f"no unknown tracker has the number {number}")


async def count_with_attributes(connection: Connection, group: str) -> int:
    """The reports of a group's devices that have some."""
    sql = """SELECT count(*) FROM report_rows JOIN attribute_rows USING (unit, time) JOIN devices USING (unit)
        WHERE group_name = $1"""
    return int(await connection.fetchval(sql, group))
