"""Writing reports, and reading them back as columns for the rules."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from schemas.reports import LIMITS, Reports, distinct
from schemas.times import DAY_MS
from storage.arrays import literal, moment
from storage.copy_format import COLUMNS, TIMES, copy_bytes, copy_data
from storage.database import EPOCH_2000_MS, Connection

# No report of a unit is later than its row in `unit_progress` by more than this.
NOTED_WITHIN_MS = 30 * 60_000


class Span(NamedTuple):
    """Both ends are included."""

    unit: int
    start: int
    end: int


class Noted(NamedTuple):
    report_ms: int
    fix_ms: int | None


def by_day(times: Mapping[int, int]) -> Iterable[list[int]]:
    """The keys, grouped by the day of their time: a query's cost grows with the partitions between its bounds."""
    groups: dict[int, list[int]] = {}
    for key, time in times.items():
        groups.setdefault(time // DAY_MS, []).append(key)
    return groups.values()


def joined(spans: Iterable[Span], within_ms: int = 0) -> list[Span]:
    """From spans in order. A unit's that are no further apart than this become one."""
    found: list[Span] = []
    for span in spans:
        if found and (last := found[-1]).unit == span.unit and span.start <= last.end + within_ms:
            found[-1] = Span(last.unit, last.start, max(last.end, span.end))
        else:
            found.append(span)
    return found


def span_arrays(spans: Sequence[Span]) -> tuple[list[int], list[int], list[int]]:
    """The values for `SPANS`."""
    return [s.unit for s in spans], [s.start for s in spans], [s.end for s in spans]


SPANS = "unnest($1::integer[], $2::timestamptz[], $3::timestamptz[]) WITH ORDINALITY s (unit, since, until, number)"
_PACKED = np.dtype([*COLUMNS.items(), ("count", ">i2")])


def _packed(unit: str) -> str:
    """A select list that gives all the rows of `r` as two strings, instead of a Python object for each value."""
    parts = []
    for name, kind in COLUMNS.items():
        value = unit if name == "unit" else f"r.{name}"
        if name in TIMES:
            parts.append(f"timestamptz_send({value})")
            continue
        if name in LIMITS:
            value = f"coalesce({value}, {np.array(LIMITS[name][0]).astype(kind).item()})"
        parts.append(f"int{kind[-1]}send(({value})::int{kind[-1]})")
    return f"string_agg({' || '.join(parts)} || int2send((length(r.trace) / 2)::int2), ''), string_agg(r.trace, '')"


# OFFSET 0 keeps each subquery an index probe for one unit.
_IN_SPANS = f"""SELECT {_packed("s.number - 1")} FROM {SPANS}, LATERAL (
    SELECT * FROM report_rows WHERE unit = s.unit AND time BETWEEN s.since AND s.until AND time BETWEEN $4 AND $5
    OFFSET 0) r"""

_AT_INSTANTS = f"""SELECT {_packed("r.unit")}
FROM unnest($1::text::integer[], $2::text::bigint[]) s (unit, ms), LATERAL (
    SELECT * FROM report_rows WHERE unit = s.unit AND time = {moment("s.ms")} AND time BETWEEN $3 AND $4 OFFSET 0) r"""

_TAILS = f"""WITH near AS NOT MATERIALIZED (SELECT * FROM report_rows WHERE time BETWEEN $5 AND $6)
SELECT {_packed("r.unit")} FROM unit_progress p, LATERAL (
    SELECT time AS newest, time - $2::float8 * interval '1 ms' AS edge FROM near
    WHERE unit = p.unit AND time BETWEEN p.noted AND p.noted + interval '30 minutes' ORDER BY time DESC LIMIT 1
) n, LATERAL (
    (SELECT * FROM near WHERE unit = p.unit AND time BETWEEN n.edge AND n.newest)
    UNION ALL
    (SELECT * FROM near WHERE unit = p.unit AND time < n.edge AND time >= n.newest - $3::float8 * interval '1 ms'
        AND lat IS NOT NULL AND coalesce(accuracy, 0) <= $4 ORDER BY time DESC LIMIT 2)
) r WHERE p.unit = ANY($1)"""


async def _fetch(connection: Connection, sql: str, *values: object) -> Reports:
    records, traces = (await connection.fetch(sql, *values))[0]
    reports = Reports.packed(np.frombuffer(records or b"", _PACKED), traces or b"")
    for name in TIMES:
        reports[name][:] = reports[name] // 1000 + EPOCH_2000_MS
    return reports


async def copy_in(connection: Connection, reports: Reports, table: str = "report_rows") -> None:
    """Only for reports that are not stored yet: one that is would fail the whole COPY."""
    await copy_bytes(connection, table, copy_data(reports))


@contextlib.asynccontextmanager
async def copying_in(connection: Connection, reports: Reports) -> AsyncIterator[None]:
    """`copy_in`, with the server at work while the block runs. The block must leave the connection alone."""
    if not len(reports):
        yield
        return
    handed_over = asyncio.Event()

    async def data() -> AsyncIterator[bytes]:
        yield copy_data(reports)
        handed_over.set()

    copying = asyncio.ensure_future(connection.copy_to_table("report_rows", source=data(), format="binary"))
    copying.add_done_callback(lambda _: handed_over.set())
    try:
        await handed_over.wait()
        # The loop writes to the socket at the end of its turn.
        await asyncio.sleep(0)
        yield
        await copying
    finally:
        copying.cancel()
        await asyncio.gather(copying, return_exceptions=True)


async def in_spans(connection: Connection, spans: Sequence[Span]) -> Reports:
    """In order. Spans may overlap, so `unit` holds the index of the span and not the unit."""
    parts = []
    for numbers in by_day({number: span.start for number, span in enumerate(spans)}):
        units, starts, ends = span_arrays([spans[number] for number in numbers])
        parts.append(await _fetch(connection, _IN_SPANS, units, starts, ends, min(starts), max(ends)))
        parts[-1]["unit"][:] = np.array(numbers)[parts[-1]["unit"]]
    return Reports.join(parts).in_order()


async def at_instants_of(connection: Connection, wanted: Reports) -> Reports:
    """The stored reports with the unit and time of any of these, in no order."""
    days, parts = wanted["time"] // DAY_MS, []
    for day in distinct(days).tolist():
        units, times = wanted["unit"][days == day].tolist(), wanted["time"][days == day].tolist()
        parts.append(await _fetch(connection, _AT_INSTANTS, literal(units), literal(times), min(times), max(times)))
    return Reports.join(parts)


async def tails(connection: Connection, noted: dict[int, int], all_ms: int, fixes_ms: int, accuracy_m: int) -> Reports:
    """Each unit's last `all_ms` of reports, and two accurate fixes before them that are within `fixes_ms`."""
    parts = []
    for units in by_day(noted):
        times = [noted[unit] for unit in units]
        bounds = min(times) - max(all_ms, fixes_ms), max(times) + NOTED_WITHIN_MS
        parts.append(await _fetch(connection, _TAILS, units, all_ms, fixes_ms, accuracy_m * 10, *bounds))
    return Reports.join(parts).in_order()


async def remove(connection: Connection, units: list[int], times: list[int]) -> None:
    await connection.executemany(
        "DELETE FROM report_rows WHERE unit = $1 AND time = $2", zip(units, times, strict=True)
    )


async def progress(connection: Connection, units: list[int]) -> dict[int, Noted]:
    """Of those that have a report."""
    rows = await connection.fetch("SELECT unit, noted, noted_fix FROM unit_progress WHERE unit = ANY($1)", units)
    return {row[0]: Noted(row[1], row[2]) for row in rows}


async def note_progress(connection: Connection, noted: dict[int, Noted]) -> None:
    """Must be called before a unit's newest report, or newest fix, is `NOTED_WITHIN_MS` past the noted one."""
    await connection.execute(
        """INSERT INTO unit_progress AS p SELECT * FROM unnest($1::integer[], $2::timestamptz[], $3::timestamptz[])
        ON CONFLICT (unit) DO UPDATE
        SET noted = greatest(p.noted, excluded.noted), noted_fix = greatest(p.noted_fix, excluded.noted_fix)""",
        list(noted),
        *zip(*noted.values(), strict=True),
    )
