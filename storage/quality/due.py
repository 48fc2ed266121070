"""Which quarter hours of which vehicles have to be rolled up again.

Writers only append: a batch adds one packed row to `quality_marks`, and a changed shift one to `quality_redo`. Whoever
holds the rollups' lock folds those into `quality_due`, and takes rows from there in the transaction that redoes them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from schemas.quality import QUARTER_MS
from schemas.reports import Ints, distinct
from storage.arrays import literal
from storage.copy_format import CLOSING, OPENING, copy_bytes
from storage.database import Connection
from storage.quality.evidence import Reach, by_index_only, daily, ms
from storage.reports import SPANS, Span

MARK_ROWS_AT_ONCE = 10_000
DUE_ROWS_AT_ONCE = 20_000
LOOK_ALL_FROM = 5000
HISTORIES_AT_ONCE = 20

# A mark is the unit in the upper half of 64 bits, and the number of the quarter in the lower.
_MARK = ">i8"
_COPIED = np.dtype(
    [
        ("field_count", ">i2"),
        *(("unit_length", ">i4"), ("unit", ">i4"), ("quarter_length", ">i4"), ("quarter", ">i4")),
        *(("spreads_length", ">i4"), ("spreads", "?")),
    ]
)
_SPREADING = "ON CONFLICT (unit, quarter) DO UPDATE SET spreads = true WHERE NOT quality_due.spreads"
_OF_UNIT = "position(int4send($1) IN marks) > 0"


class Due(NamedTuple):
    """It `spreads` if its own reports changed, which can change the quarters after it."""

    unit: int
    quarter: int
    spreads: bool


def _number(time: str) -> str:
    return f"(ceil(extract(epoch FROM {time}) / {QUARTER_MS // 1000}) - 1)::integer"


async def mark(connection: Connection, marks: Ints) -> None:
    await connection.execute("INSERT INTO quality_marks (marks) VALUES ($1)", marks.astype(_MARK).tobytes())


async def lock(connection: Connection) -> None:
    """First in a transaction that changes rollups. It need not wait for the disk: if it is lost, its marks are back."""
    await by_index_only(connection)
    await connection.execute("SET LOCAL synchronous_commit = off; SELECT pg_advisory_xact_lock(1918989173, 90)")


async def anything_waits(connection: Connection, unit: int | None = None) -> bool:
    own, marked, values = ("true", "true", []) if unit is None else ("unit = $1", _OF_UNIT, [unit])
    sql = f"""SELECT EXISTS (SELECT FROM quality_due WHERE {own}) OR EXISTS (SELECT FROM quality_redo WHERE {own})
        OR EXISTS (SELECT FROM quality_marks WHERE {marked})"""
    if unit is None:
        sql += " OR (SELECT recut_after IS NOT NULL FROM quality_state)"
    return bool(await connection.fetchval(sql, *values))


async def only_a_few_wait(connection: Connection, most: int) -> bool:
    """Whether something waits, and no more than about `most` quarters."""
    sql = """SELECT (SELECT count(*) FROM (SELECT FROM quality_due LIMIT $1 + 1) d)
        + (SELECT coalesce(sum(octet_length(marks)), 0) / 8 FROM (SELECT marks FROM quality_marks LIMIT $1 + 1) m)
        + (SELECT count(*) FROM (SELECT FROM quality_redo LIMIT $1 + 1) r) BETWEEN 1 AND $1"""
    return bool(await connection.fetchval(sql, most))


async def take_marks(connection: Connection) -> tuple[Ints, bool]:
    """The oldest, repeats and all, and whether there may be more."""
    rows = await connection.fetch(
        "DELETE FROM quality_marks WHERE id IN (SELECT id FROM quality_marks ORDER BY id LIMIT $1) RETURNING marks",
        MARK_ROWS_AT_ONCE,
    )
    return np.frombuffer(b"".join(row[0] for row in rows), _MARK).astype(np.int64), len(rows) == MARK_ROWS_AT_ONCE


async def marks_of(connection: Connection, unit: int) -> Ints:
    """They stay where they are, among other units'."""
    packed = await connection.fetchval(f"SELECT string_agg(marks, '') FROM quality_marks WHERE {_OF_UNIT}", unit)
    marks = np.frombuffer(packed or b"", _MARK).astype(np.int64)
    return np.unique(marks[marks >> 32 == unit])


async def _already_due(connection: Connection, marks: Ints) -> tuple[Ints, Ints]:
    """Among these marks' units and quarters, in one pass and not a probe for each: all, and those that spread."""
    packed = await connection.fetchval(
        """SELECT string_agg(int8send((unit::bigint << 32) + quarter) || boolsend(spreads), '') FROM quality_due
        WHERE unit BETWEEN $1 AND $2 AND quarter + 0 = ANY($3::integer[])""",
        int(marks.min() >> 32),
        int(marks.max() >> 32),
        distinct(marks & 0xFFFF_FFFF).tolist(),
    )
    rows = np.frombuffer(packed or b"", [("mark", _MARK), ("spreads", "?")])
    found = rows["mark"].astype(np.int64)
    return found, found[rows["spreads"]]


async def _copy_in(connection: Connection, marks: Ints) -> None:
    """For those that are not due yet. When a quarter begins, that is a whole fleet's at once."""
    rows = np.empty(len(marks), _COPIED)
    rows[:] = (3, 4, 0, 4, 0, 1, True)
    rows["unit"], rows["quarter"] = marks >> 32, marks & 0xFFFF_FFFF
    await copy_bytes(connection, "quality_due", OPENING + rows.tobytes() + CLOSING)


async def add(connection: Connection, marks: Ints) -> None:
    """Under the lock. No mark may be there twice. Most are due already, and looking is cheaper than a conflict."""
    if len(marks) >= LOOK_ALL_FROM:
        known, spreading = await _already_due(connection, marks)
        marks = marks[~np.isin(marks, spreading, assume_unique=True)]
        is_known = np.isin(marks, known, assume_unique=True)
        await _copy_in(connection, marks[~is_known])
        marks = marks[is_known]
    for first in range(0, len(marks), DUE_ROWS_AT_ONCE):
        some = marks[first : first + DUE_ROWS_AT_ONCE]
        await connection.execute(
            f"""INSERT INTO quality_due SELECT *, true
            FROM unnest($1::text::integer[], $2::text::integer[]) m (unit, quarter)
            WHERE (SELECT spreads FROM quality_due d WHERE d.unit = m.unit AND d.quarter = m.quarter) IS NOT true
            {_SPREADING}""",
            literal((some >> 32).tolist()),
            literal((some & 0xFFFF_FFFF).tolist()),
        )


async def add_shifts(connection: Connection, unit: int | None = None) -> None:
    """The rolled-up quarters from each changed shift to the next."""
    await connection.execute(
        f"""WITH s AS (DELETE FROM quality_redo WHERE since IS NOT NULL AND unit = coalesce($1, unit) RETURNING *)
        INSERT INTO quality_due SELECT DISTINCT s.unit, {_number("p.quarter")} + 1, false FROM s, LATERAL (
            SELECT quarter FROM quality_parts WHERE unit = s.unit AND quarter > s.since - {ms(QUARTER_MS)}
                AND quarter < coalesce(
                    (SELECT min(since) FROM driver_shifts WHERE unit = s.unit AND since > s.since), 'infinity')
            OFFSET 0) p
        ON CONFLICT DO NOTHING""",
        unit,
    )


async def add_histories(connection: Connection, unit: int | None = None) -> bool:
    """All that a few units reported before there were rollups. False if no such unit is left."""
    rows = await connection.fetch(
        """DELETE FROM quality_redo WHERE since IS NULL AND unit IN (
            SELECT unit FROM quality_redo WHERE since IS NULL AND unit = coalesce($1, unit) ORDER BY unit LIMIT $2
        ) RETURNING unit""",
        unit,
        HISTORIES_AT_ONCE,
    )
    if rows:
        await connection.execute(
            f"""INSERT INTO quality_due SELECT u, generate_series({_number("first")} - 1, {_number("last")}), false
            FROM unnest($1::integer[]) u,
                LATERAL (SELECT min(time) AS first, max(time) AS last FROM report_rows WHERE unit = u) r
            ON CONFLICT DO NOTHING""",
            [row[0] for row in rows],
        )
    return bool(rows)


async def take(connection: Connection, units: tuple[int, int], before: int, limit: int) -> list[Due]:
    """In order, of the units from one to another and the quarters before one.

    A unit's quarters come up two at a time, so that less is read twice, and half of the units in each quarter.
    """
    rows = await connection.fetch(
        """DELETE FROM quality_due WHERE ctid = ANY(ARRAY(
            SELECT ctid FROM quality_due WHERE unit BETWEEN $1 AND $2 AND quarter + (quarter + unit % 2) % 2 < $3
            ORDER BY unit, quarter LIMIT $4
        )) RETURNING unit, quarter, spreads""",
        *units,
        before,
        limit,
    )
    return sorted(Due(*row) for row in rows)


async def spread(connection: Connection, spans: Sequence[Span], reach: Reach) -> None:
    """Makes the quarters due whose reports look back into these spans."""
    later = "time > s.until AND time BETWEEN $4 AND $5"
    sql = f"""INSERT INTO quality_due
        SELECT s.unit, generate_series({_number("s.until")} + 1, {_number("r.time")}), false FROM {SPANS}, LATERAL (
            SELECT time FROM report_rows WHERE unit = s.unit AND {later} AND time <= least(
                s.until + {ms(reach.most_ms)},
                ({reach.fixes(later)} ORDER BY time OFFSET {reach.fixes_back:d} LIMIT 1) + {ms(reach.back_ms)})
            ORDER BY time DESC LIMIT 1) r
        ON CONFLICT DO NOTHING"""
    for _, values in daily(spans, reach):
        await connection.execute(sql, *values)
