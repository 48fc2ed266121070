"""Writing events, and the rule states that zone events follow from."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from schemas.events import Event, EventType
from storage.arrays import literal, moment
from storage.database import Connection
from storage.reports import SPANS, Span, span_arrays

# In the order of `Event`'s fields.
EVENT_COLUMNS = "e.unit, e.time, e.kind, e.zone, e.lat, e.lon, e.speed_kmh, e.details, e.glitch, e.late, e.judged"

_INSERT = f"""INSERT INTO event_rows (unit, time, kind, zone, lat, lon, speed_kmh, late, judged, glitch, details)
    SELECT u, {moment("t")}, k, z, lat, lon, speed, late, {moment("judged")}, glitch, details FROM ROWS FROM (
        unnest($1::text::integer[]), unnest($2::text::bigint[]), unnest($3::text::smallint[]),
        unnest($4::text::integer[]), unnest($5::text::float8[]), unnest($6::text::float8[]), unnest($7::text::float8[]),
        unnest($8::text::boolean[]), unnest($9::text::bigint[]),
        jsonb_array_elements_text($10), jsonb_array_elements($11)
    ) n (u, t, k, z, lat, lon, speed, late, judged, glitch, details) ON CONFLICT DO NOTHING"""
_NUMBERS = attrgetter("unit", "time_ms", "type", "zone", "lat", "lon", "speed_kmh", "late", "judged_ms")

_INSERT_STATES = f"""INSERT INTO rule_states (unit, time, state) SELECT u, {moment("t")}, state FROM ROWS FROM (
    unnest($1::text::integer[]), unnest($2::text::bigint[]), jsonb_array_elements($3)) n (u, t, state)"""


def of_unit(unit: str, since: str, until: str) -> str:
    """A condition on `event_rows` whose terms are another table's columns.

    The planner takes any BETWEEN of unknown bounds to be narrow, and may then read the whole fleet's events through
    the index by time, once for each unit. It does not see a range in this form, and keeps to the primary key.
    """
    return f"unit = {unit} AND time >= {since} AND time <= ANY(ARRAY[{until}])"


# An event is at most a leg (two minutes) earlier than the fix that it was judged at.
_IN_SPANS = f"""SELECT {EVENT_COLUMNS} FROM {SPANS}, LATERAL (
    SELECT * FROM event_rows WHERE {of_unit("s.unit", "s.since - interval '5 minutes'", "s.until")}
        AND judged BETWEEN s.since AND s.until AND kind = ANY($4) OFFSET 0) e"""

_AROUND = f"""SELECT
    (SELECT state FROM rule_states WHERE unit = s.unit AND time < s.since ORDER BY time DESC LIMIT 1),
    (SELECT state FROM rule_states WHERE unit = s.unit AND time BETWEEN s.since AND s.until ORDER BY time DESC LIMIT 1),
    (SELECT time FROM report_rows WHERE unit = s.unit AND time > s.until AND time > $4 ORDER BY time LIMIT 1)
    FROM {SPANS} ORDER BY s.number"""


class Around(NamedTuple):
    """The last state stored before a span and in it, and the time of the first report after it."""

    before: list[Any] | None
    within: list[Any] | None
    next_report: int | None


def event_of(row: Sequence[Any]) -> Event:
    return Event(row[0], row[1], EventType(row[2]), *row[3:11])


async def insert(connection: Connection, events: Sequence[Event]) -> None:
    if events:
        numbers = map(literal, zip(*map(_NUMBERS, events), strict=True))
        await connection.execute(_INSERT, *numbers, [e.glitch for e in events], [e.details for e in events])


async def delete(connection: Connection, events: Sequence[Event]) -> None:
    if events:
        sql = "DELETE FROM event_rows WHERE unit = $1 AND time = $2 AND kind = $3 AND zone = $4"
        await connection.executemany(sql, [event.key for event in events])


async def judged_in(connection: Connection, spans: Sequence[Span], types: Sequence[EventType]) -> list[Event]:
    rows = await connection.fetch(_IN_SPANS, *span_arrays(spans), [kind.value for kind in types])
    return [event_of(tuple(row)) for row in rows]


async def latest_states(connection: Connection, units: list[int]) -> dict[int, list[Any]]:
    rows = await connection.fetch(
        """SELECT u, r.state FROM unnest($1::integer[]) u,
        LATERAL (SELECT state FROM rule_states WHERE unit = u ORDER BY time DESC LIMIT 1) r""",
        units,
    )
    return {row[0]: row[1] for row in rows}


async def states_around(connection: Connection, spans: Sequence[Span]) -> list[Around]:
    units, starts, ends = span_arrays(spans)
    return [Around(*row) for row in await connection.fetch(_AROUND, units, starts, ends, min(ends))]


async def insert_states(connection: Connection, states: Sequence[tuple[int, int, list[Any]]]) -> None:
    """Each is a unit, a time and the state from then on."""
    if states:
        units, times, own = zip(*states, strict=True)
        await connection.execute(_INSERT_STATES, literal(units), literal(times), own)


async def delete_states(connection: Connection, spans: Sequence[Span]) -> None:
    if spans:
        await connection.executemany("DELETE FROM rule_states WHERE unit = $1 AND time BETWEEN $2 AND $3", spans)
