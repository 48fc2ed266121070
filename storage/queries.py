"""Reading for people, a page at a time. A page starts after the sort key of the last row of the one before."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from schemas.events import Event, EventType
from schemas.times import DAY_MS
from storage import attributes
from storage.database import Connection
from storage.events import EVENT_COLUMNS, event_of
from storage.reports import NOTED_WITHIN_MS, Span, by_day, progress

POSITION_COLUMNS = """time, lat, lon, speed_kmh, heading_deg, altitude_m, accuracy_m, satellites, battery_pct,
    ignition, external_power, estimated, trace_kmh, trace_source, received"""
_MARKS = ("unauthenticated", "week_repaired", "emergency")
_MARKED = ", ".join([POSITION_COLUMNS, *_MARKS])

_WITH_A_FIX = """SELECT id, unit, noted_fix FROM devices JOIN unit_progress USING (unit)
    WHERE noted_fix IS NOT NULL AND id > $1 AND ($3::integer[] IS NULL OR unit = ANY($3))
        AND ($4::text IS NULL OR group_name = $4) ORDER BY id LIMIT $2"""
_LATEST = f"""SELECT n.unit, r.* FROM unnest($1::integer[], $2::timestamptz[]) n (unit, noted), LATERAL (
    SELECT {_MARKED} FROM report_values WHERE unit = n.unit AND has_fix AND time BETWEEN $3 AND $4
        AND time BETWEEN n.noted AND n.noted + interval '30 minutes' ORDER BY time DESC LIMIT 1) r"""

_BEFORE = """SELECT n.number, r.* FROM unnest($1::integer[], $2::integer[], $3::timestamptz[]) n (number, unit, until),
    LATERAL (SELECT time, lat, lon FROM report_values WHERE unit = n.unit AND has_fix AND time <= n.until
        AND time BETWEEN $4 AND $5 ORDER BY time DESC LIMIT 1) r"""


@dataclass(frozen=True, slots=True)
class Window:
    """From `start` to `end` in ms, both included."""

    limit: int
    start: int | None = None
    end: int | None = None
    after: Sequence[Any] | None = None
    descending: bool = False


class NamedEvent(NamedTuple):
    event: Event
    device: str
    zone_name: str | None


async def page_of(
    connection: Connection, select: str, keys: Sequence[str], window: Window, conditions: dict[str, object]
) -> list[Any]:
    """`keys[0]` is the time. Each condition has `?` for its value, and is left out if that is None."""
    conditions = {**conditions, f"{keys[0]} >= ?": window.start, f"{keys[0]} <= ?": window.end}
    used = {condition: value for condition, value in conditions.items() if value is not None}
    where = [condition.replace("?", f"${number}") for number, condition in enumerate(used, 1)]
    values = list(used.values())
    if window.after is not None:
        places = ", ".join(f"${len(values) + number}" for number in range(1, len(keys) + 1))
        beyond = "<" if window.descending else ">"
        # The second form is the one that prunes partitions and enters an index that starts with the unit.
        where += [f"({', '.join(keys)}) {beyond} ({places})", f"{keys[0]} {beyond}= ${len(values) + 1}"]
        values += window.after
    order = ", ".join(f"{key} DESC" if window.descending else key for key in keys)
    sql = f"{select} WHERE {' AND '.join(where) or 'true'} ORDER BY {order} LIMIT {window.limit:d}"
    return await connection.fetch(sql, *values)


def _position(row: Any, unit: int, found: dict[tuple[int, int], dict[str, Any]]) -> dict[str, Any]:
    """The marks and `attributes` are there only if one of the marks is set."""
    own = {name: value for name, value in row.items() if name != "unit"}
    if any(own[mark] for mark in _MARKS):
        return {**own, "attributes": found.get((unit, own["time"]), {})}
    for mark in _MARKS:
        del own[mark]
    return own


async def positions(connection: Connection, unit: int, window: Window) -> list[dict[str, Any]]:
    rows = await page_of(connection, f"SELECT {_MARKED} FROM report_values", ["time"], window, {"unit = ?": unit})
    times = [row["time"] for row in rows if row["unauthenticated"]]
    found = await attributes.in_spans(connection, [Span(unit, min(times), max(times))] if times else [])
    return [_position(row, unit, found) for row in rows]


def _of_units(column: str, unit: int | None, units: Sequence[int] | None) -> dict[str, object]:
    """None is every unit. A single one is asked for by equality, which reads its index in the order of time."""
    if unit is None and units is not None and len(units) == 1:
        unit, units = units[0], None
    return {f"{column} = ?": unit, f"{column} = ANY(?)": units}


async def latest_positions(
    connection: Connection,
    after_id: str,
    limit: int,
    *,
    unit: int | None = None,
    group: str | None = None,
    units: Sequence[int] | None = None,
) -> list[dict[str, Any]]:
    """As the view `latest_positions`, with time bounds that keep it quick over any number of partitions."""
    if unit is not None:
        units = [unit] if units is None or unit in units else []
    found: list[dict[str, Any]] = []
    while len(found) < limit:
        devices = await connection.fetch(_WITH_A_FIX, after_id, limit, units, group)
        noted = {device["unit"]: device["noted_fix"] for device in devices}
        latest: dict[int, dict[str, Any]] = {}
        for of_a_day in by_day(noted):
            times = [noted[own] for own in of_a_day]
            rows = await connection.fetch(_LATEST, of_a_day, times, min(times), max(times) + NOTED_WITHIN_MS)
            spans = [Span(row["unit"], row["time"], row["time"]) for row in rows if row["unauthenticated"]]
            theirs = await attributes.in_spans(connection, spans)
            latest |= {row["unit"]: _position(row, row["unit"], theirs) for row in rows}
        # Retention may have dropped a silent unit's last fix.
        found += [{"device": device["id"], **latest[device["unit"]]} for device in devices if device["unit"] in latest]
        if len(devices) < limit:
            break
        after_id = devices[-1]["id"]
    return found[:limit]


async def last_received_fix(connection: Connection, unit: int, since_ms: int) -> dict[str, Any] | None:
    """Of those dated from `since_ms` on."""
    sql = f"SELECT {POSITION_COLUMNS} FROM report_values WHERE unit = $1 AND has_fix AND time >= $2"
    row = await connection.fetchrow(f"{sql} ORDER BY received DESC, time DESC LIMIT 1", unit, since_ms)
    return dict(row) if row else None


async def fixes_at(connection: Connection, wanted: Sequence[tuple[int, int]]) -> dict[tuple[int, int], Any]:
    """For each unit and time that has one, the last fix up to then: its `time`, `lat` and `lon`."""
    if not wanted:
        return {}
    noted = await progress(connection, [unit for unit, _ in wanted])
    ends = {
        n: min(time, fix_ms + NOTED_WITHIN_MS)
        for n, (unit, time) in enumerate(wanted)
        if unit in noted and (fix_ms := noted[unit].fix_ms)
    }
    found: dict[tuple[int, int], Any] = {}
    for numbers in by_day(ends):
        times = [ends[number] for number in numbers]
        rows = await connection.fetch(
            _BEFORE, numbers, [wanted[n][0] for n in numbers], times, min(times) - DAY_MS, max(times)
        )
        found |= {wanted[row["number"]]: row for row in rows}
    return found


async def events(
    connection: Connection,
    window: Window,
    *,
    unit: int | None = None,
    types: Sequence[EventType] = (),
    zone: int | None = None,
    glitches: bool = False,
    units: Sequence[int] | None = None,
) -> list[NamedEvent]:
    """The sort key is time, unit, type and zone."""
    select = f"""SELECT {EVENT_COLUMNS}, (SELECT id FROM devices d WHERE d.unit = e.unit),
        (SELECT name FROM zones z WHERE z.id = e.zone) FROM event_rows e"""
    conditions: dict[str, object] = {
        **_of_units("e.unit", unit, units),
        "e.kind = ANY(?)": [kind.value for kind in types] or None,
        "e.zone = ?": zone,
        "(e.glitch IS NOT NULL) = ?": glitches,
    }
    rows = await page_of(connection, select, ["e.time", "e.unit", "e.kind", "e.zone"], window, conditions)
    return [NamedEvent(event_of(row), row[11], row[12]) for row in rows]


async def alarms(
    connection: Connection, window: Window, unit: int | None = None, *, units: Sequence[int] | None = None
) -> list[dict[str, Any]]:
    keys = ["time", "unit", "digest"]
    rows = await page_of(connection, "SELECT * FROM device_alarms", keys, window, _of_units("unit", unit, units))
    return [dict(row) for row in rows]


async def messages(connection: Connection, window: Window, unit: int | None) -> list[dict[str, Any]]:
    rows = await page_of(connection, "SELECT * FROM messages", ["time", "unit", "digest"], window, {"unit = ?": unit})
    return [dict(row) for row in rows]


async def set_aside(connection: Connection, window: Window, unit: int | None) -> list[dict[str, Any]]:
    rows = await page_of(
        connection, "SELECT * FROM set_aside", ["received", "unit", "digest"], window, {"unit = ?": unit}
    )
    return [dict(row) for row in rows]
