"""Writing parts, and the trips, days and weeks that follow from them. All under the lock of `due.lock`."""

from collections.abc import Sequence
from typing import Any

from schemas.quality import PART, QUARTER_MS, STOP_MS, SUMS, Parts
from storage.database import Connection
from storage.events import of_unit
from storage.quality.evidence import ms
from storage.reports import SPANS, Span, joined, span_arrays

RECUT_UNITS_AT_ONCE = 20

_TIMES = ("quarter", "time", "started", "ended")
_NAMES = PART.names or ()
_TOTALS = ", ".join(f"sum({name})" for name in (*SUMS, "night_mm", "night_ms")) + ", max(top)"
_COLUMNS = ", ".join(("unit", "day", "driver", *SUMS, "night_mm", "night_ms", "top"))
_WITHIN = "p.unit = s.unit AND p.quarter >= s.since AND p.quarter < s.until"


def _value(name: str) -> str:
    if PART[name].kind == "f":
        return f"nullif({name}, 'NaN') AS {name}"
    if name in _TIMES:
        return f"timestamptz 'epoch' + nullif({name}, -1) * interval '1 ms' AS {name}"
    return f"nullif({name}, -1) AS {name}"


def parts_query(first: int) -> str:
    """Selects the values of `part_arrays`, which are the parameters from `first` on."""
    kinds = ["float8" if PART[name].kind == "f" else "bigint" for name in _NAMES]
    arrays = ", ".join(f"${number}::{kind}[]" for number, kind in enumerate(kinds, first))
    return f"SELECT {', '.join(map(_value, _NAMES))} FROM unnest({arrays}) n ({', '.join(_NAMES)})"


def part_arrays(parts: Parts) -> list[list[Any]]:
    return [parts[name].tolist() for name in _NAMES]


async def report_counts(connection: Connection, spans: Sequence[Span]) -> dict[tuple[int, int], int]:
    """By unit and quarter, how many reports its stored parts were made of."""
    rows = await connection.fetch(
        f"""SELECT s.unit, p.* FROM {SPANS}, LATERAL (
            SELECT quarter, sum(reports) FROM quality_parts p WHERE {_WITHIN} GROUP BY quarter) p""",
        *span_arrays(spans),
    )
    return {(row[0], row[1]): row[2] for row in rows}


def _each(table: str, condition: str, source: str) -> str:
    """A condition for the rows of a table that match any row of a source, found by one index probe for each."""
    probe = f"SELECT ctid FROM {table} p WHERE {condition} OFFSET 0"
    return f"ctid = ANY(ARRAY(SELECT p.* FROM {source}, LATERAL ({probe}) p))"


async def replace_parts(
    connection: Connection, quarters: Sequence[tuple[int, int]], parts: Parts, kept: Sequence[tuple[int, int]]
) -> None:
    """Quarters are a unit and a time. Those that are `kept` have lost their reports, and only change their driver."""
    own = _each(
        "quality_parts",
        "(p.unit, p.quarter) = (q.unit, q.quarter)",
        "unnest($1::integer[], $2::timestamptz[]) q (unit, quarter)",
    )
    if quarters:
        await connection.execute(f"DELETE FROM quality_parts WHERE {own}", *zip(*quarters, strict=True))
    if kept:
        await connection.execute(
            f"""UPDATE quality_parts k SET driver = (
                SELECT driver FROM driver_shifts WHERE unit = k.unit
                    AND since <= greatest(k.time, k.started + (k.ended - k.started) / 2) ORDER BY since DESC LIMIT 1
            ) WHERE {own}""",
            *zip(*kept, strict=True),
        )
    if len(parts):
        await connection.execute(
            f"INSERT INTO quality_parts ({', '.join(_NAMES)}) {parts_query(1)}", *part_arrays(parts)
        )


async def redo_trips(connection: Connection, spans: Sequence[Span], early_ms: int) -> None:
    """Of the parts of these spans, whose driving may have begun `early_ms` before them."""
    near = [Span(unit, start - early_ms - STOP_MS, end + STOP_MS) for unit, start, end in spans]
    overlapping = _each("trip_rows", "p.unit = s.unit AND p.ended >= s.since AND p.started <= s.until", SPANS)
    gone = await connection.fetch(
        f"DELETE FROM trip_rows WHERE {overlapping} RETURNING unit, started, ended", *span_arrays(near)
    )
    await connection.execute(
        f"""WITH moves AS (
            SELECT p.*, p.started - max(p.ended) OVER (
                PARTITION BY p.unit ORDER BY p.started, p.time ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
            ) >= {ms(STOP_MS)} AS opens FROM {SPANS}, LATERAL (
                SELECT * FROM quality_parts WHERE unit = s.unit AND started BETWEEN s.since AND s.until
                    AND quarter BETWEEN s.since - {ms(QUARTER_MS)} AND s.until + {ms(early_ms)} OFFSET 0) p
        ), numbered AS (
            SELECT *, count(*) FILTER (WHERE opens) OVER (PARTITION BY unit ORDER BY started, time) AS trip FROM moves
        ), trips AS (
            SELECT unit, min(started) AS started, max(ended) AS ended, sum(distance_mm) AS distance_mm,
                sum(judged_mm) AS judged_mm, sum(driving_ms) AS driving_ms, sum(over_ms) AS over_ms, max(top) AS top,
                (array_agg(start_lat ORDER BY time))[1] AS start_lat,
                (array_agg(start_lon ORDER BY time))[1] AS start_lon,
                (array_agg(end_lat ORDER BY time DESC))[1] AS end_lat,
                (array_agg(end_lon ORDER BY time DESC))[1] AS end_lon
            FROM numbered GROUP BY unit, trip
        ) INSERT INTO trip_rows SELECT t.*, e.* FROM trips t, LATERAL (
            SELECT count(*) FILTER (WHERE kind = 10), count(*) FILTER (WHERE kind = 20) FROM event_rows
            WHERE {of_unit("t.unit", "t.started", "t.ended")} AND glitch IS NULL) e""",
        *span_arrays(joined(sorted([*near, *(Span(*row) for row in gone)]))),
    )


async def redo_days(connection: Connection, quarters: Sequence[tuple[int, int]]) -> None:
    """And weeks, that have these quarters."""
    days = await connection.fetch(
        """SELECT DISTINCT unit, (quarter AT TIME ZONE (SELECT timezone FROM quality_settings))::date
        FROM unnest($1::integer[], $2::timestamptz[]) q (unit, quarter)""",
        *zip(*quarters, strict=True),
    )
    weeks = {(unit, day.fromordinal(day.toordinal() - day.weekday())) for unit, day in days}
    # Where clocks change at midnight, a day may begin an hour from where its midnight is taken to be.
    of_day = """quality_quarters WHERE unit = d.unit AND day = d.day
        AND quarter >= (d.day::timestamp - interval '2 hours') AT TIME ZONE (SELECT timezone FROM quality_settings)
        AND quarter < (d.day::timestamp + interval '26 hours') AT TIME ZONE (SELECT timezone FROM quality_settings)"""
    of_week = "quality_days WHERE unit = d.unit AND day BETWEEN d.day AND d.day + 6"
    keys = "unnest($1::integer[], $2::date[]) d (unit, day)"
    for table, wanted, source in (("quality_days", days, of_day), ("quality_weeks", weeks, of_week)):
        values = list(zip(*wanted, strict=True))
        own = _each(table, "(p.unit, p.day) = (d.unit, d.day)", keys)
        await connection.execute(f"DELETE FROM {table} WHERE {own}", *values)
        await connection.execute(
            f"""INSERT INTO {table} ({_COLUMNS})
            SELECT d.*, t.* FROM {keys}, LATERAL (SELECT driver, {_TOTALS} FROM {source} GROUP BY driver) t""",
            *values,
        )


async def recut_some(connection: Connection) -> bool:
    """The days of the next few units, after the time zone or the night changed. False if none is left."""
    after = await connection.fetchval("SELECT recut_after FROM quality_state")
    if after is None:
        return False
    last = await connection.fetchval(
        """UPDATE quality_state SET recut_after = (
            SELECT max(unit) FROM (
                SELECT DISTINCT unit FROM quality_weeks WHERE unit > $1 ORDER BY unit LIMIT $2) u
        ) RETURNING recut_after""",
        after,
        RECUT_UNITS_AT_ONCE,
    )
    if last is None:
        return False
    for table, day, source in (
        ("quality_days", "day", "quality_quarters"),
        ("quality_weeks", "day - (extract(isodow FROM day)::integer - 1)", "quality_days"),
    ):
        await connection.execute(f"DELETE FROM {table} WHERE unit > $1 AND unit <= $2", after, last)
        await connection.execute(
            f"""INSERT INTO {table} ({_COLUMNS}) SELECT unit, {day}, driver, {_TOTALS} FROM {source}
            WHERE unit > $1 AND unit <= $2 GROUP BY 1, 2, 3""",
            after,
            last,
        )
    return True
