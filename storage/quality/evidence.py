"""Reads back what some spans of vehicles' time are rolled up from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from schemas.events import HARSH_TYPES, Event
from schemas.reports import Reports
from storage import reports
from storage.database import WRITER_SETTINGS, Connection
from storage.events import EVENT_COLUMNS, event_of, of_unit
from storage.reports import SPANS, Span, by_day, span_arrays


class Reach(NamedTuple):
    """The rules need the reports within some time of a span, and then some accurate fixes within `most_ms`."""

    back_ms: int
    ahead_ms: int
    fixes_back: int
    fixes_ahead: int
    most_ms: int
    accuracy_m: int

    def fixes(self, within: str) -> str:
        """A query for the times of the accurate fixes of the unit `s.unit`."""
        accurate = f"lat IS NOT NULL AND coalesce(accuracy, 0) <= {self.accuracy_m * 10:d}"
        return f"SELECT time FROM report_rows WHERE unit = s.unit AND {accurate} AND {within}"


@dataclass(frozen=True, slots=True)
class Evidence:
    """Everywhere, the index of a span stands for its unit."""

    reports: Reports
    # Harsh events and glitches.
    events: list[Event]
    # The zone and speed rules' states with their times, of the spans in which a limit was passed.
    states: dict[int, list[tuple[int, list[Any]]]]
    # Span, time and driver (-1 for none), in order.
    shifts: list[tuple[int, int, int]]


def ms(count: int) -> str:
    return f"interval '{count:d} ms'"


async def by_index_only(connection: Connection) -> None:
    """For the rest of the transaction: what follows is all index probes, whatever the statistics say."""
    await connection.execute(
        "SELECT set_config(name, value, true) FROM unnest($1::text[], $2::text[]) s (name, value)",
        list(WRITER_SETTINGS),
        list(WRITER_SETTINGS.values()),
    )


def bounds_query(reach: Reach) -> str:
    since, until = f"s.since - {ms(reach.back_ms)}", f"s.until + {ms(reach.ahead_ms)}"
    before = reach.fixes(f"time BETWEEN s.since - {ms(reach.most_ms)} AND {since} AND time BETWEEN $4 AND $5")
    after = reach.fixes(f"time BETWEEN {until} AND s.until + {ms(reach.most_ms)} AND time BETWEEN $4 AND $5")
    return f"""SELECT s.unit,
        coalesce((SELECT min(time) FROM ({before} ORDER BY time DESC LIMIT {reach.fixes_back:d}) f), {since}),
        coalesce((SELECT max(time) FROM ({after} ORDER BY time LIMIT {reach.fixes_ahead:d}) f), {until})
        FROM {SPANS} ORDER BY s.number"""


def daily(spans: Sequence[Span], reach: Reach) -> list[tuple[list[int], tuple[Any, ...]]]:
    """Groups of the spans' indexes, each with the values for `SPANS` and the bounds of all that they reach."""
    groups = []
    for numbers in by_day({number: span.start for number, span in enumerate(spans)}):
        units, starts, ends = span_arrays([spans[number] for number in numbers])
        groups.append((numbers, (units, starts, ends, min(starts) - reach.most_ms, max(ends) + reach.most_ms)))
    return groups


def _in_force(table: str, time: str, value: str, ahead: str) -> str:
    """Each span's rows of a table of changes, and the last one before them."""
    own = f"SELECT {time} AS time, {value} AS value FROM {table} WHERE unit = s.unit"
    return f"""SELECT s.number - 1 AS number, c.time, c.value FROM {SPANS}, LATERAL (
        ({own} AND {time} <= s.since ORDER BY {time} DESC LIMIT 1)
        UNION ALL ({own} AND {time} > s.since AND {time} <= s.until + {ahead})) c"""


_SHIFTS = _in_force("driver_shifts", "since", "coalesce(driver, -1)", ms(0)) + " ORDER BY 1, 2"
_STATES = f"""WITH c AS ({_in_force("rule_states", "time", "state", "$4::float8 * interval '1 ms'")})
    SELECT * FROM (SELECT *, bool_or(value -> 1 <> '[]') OVER (PARTITION BY number) AS sped FROM c) c
    WHERE sped ORDER BY 1, 2"""
_EVENTS = f"""SELECT {EVENT_COLUMNS}, s.number - 1 FROM {SPANS}, LATERAL (
    SELECT * FROM event_rows WHERE {of_unit("s.unit", "s.since - interval '1 minute'", "s.until")}
        AND kind = ANY($4) OFFSET 0) e"""


async def read(connection: Connection, spans: Sequence[Span], reach: Reach, states_ahead_ms: int) -> Evidence:
    needed = list(spans)
    for numbers, values in daily(spans, reach):
        for number, row in zip(numbers, await connection.fetch(bounds_query(reach), *values), strict=True):
            needed[number] = Span(*row)
    arrays = span_arrays(spans)
    states: dict[int, list[tuple[int, list[Any]]]] = {}
    for number, time_ms, state, _ in await connection.fetch(_STATES, *arrays, states_ahead_ms):
        states.setdefault(number, []).append((time_ms, state))
    rows = await connection.fetch(_EVENTS, *arrays, [kind.value for kind in HARSH_TYPES])
    events = [replace(event_of(tuple(row)), unit=row[11]) for row in rows]
    shifts = [(row[0], row[1], row[2]) for row in await connection.fetch(_SHIFTS, *arrays)]
    return Evidence(await reports.in_spans(connection, needed), events, states, shifts)


async def in_pieces(connection: Connection, span: Span, size: int, most: int) -> list[Span] | None:
    """From the span's first report to its last, in pieces of `size` reports. None if there are over `most`."""
    rows = await connection.fetch(
        """SELECT min(time), max(time), count(*) FROM (
            SELECT time, row_number() OVER (ORDER BY time) - 1 AS n FROM report_rows
            WHERE unit = $1 AND time BETWEEN $2 AND $3 ORDER BY time LIMIT $5::bigint + 1
        ) r GROUP BY n / $4 ORDER BY 1""",
        *span,
        size,
        most,
    )
    return None if sum(row[2] for row in rows) > most else [Span(span.unit, row[0], row[1]) for row in rows]
