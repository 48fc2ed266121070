"""Rolls up the quarter hours that are due, a bounded piece to a transaction."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence

import numpy as np

from processors.quality import steps
from processors.quality.parts import parts_of
from processors.quality.speeding import SURE_WITHIN_MS
from processors.track import MAX_ACCURACY_M, MAX_GAP_MS
from schemas.quality import END_OF_TIME_MS, PART, QUARTER_MS, SUMS, Interval, Parts, quarter_of
from schemas.reports import distinct
from storage.database import Connection, Database
from storage.quality import due, evidence, rollups
from storage.quality.due import Due
from storage.quality.evidence import Evidence, Reach
from storage.reports import Span

REACH = Reach(
    steps.LOOKS_BACK_MS, steps.LOOKS_AHEAD_MS, steps.FIXES_BACK, steps.FIXES_AHEAD, steps.REACH_MS, MAX_ACCURACY_M
)
# A piece is as many quarters as hold about this many reports, going by the piece before.
PIECE_REPORTS = 30_000
MOST_QUARTERS = 256
EVERY_QUARTER = quarter_of(END_OF_TIME_MS) + 2
# A question about a fleet first rolls up what waits, if that is so few quarters, for up to so long.
FEW_QUARTERS = 100
FRESHEN_S = 0.5
_LAST_UNIT = 2**31 - 1


async def evidence_of(connection: Connection, spans: Sequence[Span]) -> Evidence:
    return await evidence.read(connection, spans, REACH, SURE_WITHIN_MS)


async def _made(
    connection: Connection, spans: Sequence[Span], cuts: Sequence[int] = ()
) -> tuple[Parts, list[tuple[int, int]], int]:
    """The spans' parts, the quarters that have lost reports to retention and so have none, and the reports read."""
    found = await evidence_of(connection, spans)
    parts = await asyncio.to_thread(parts_of, spans, found, cuts)
    parts["unit"] = np.array([span.unit for span in spans])[parts["unit"]]
    keys, counts = parts[["unit", "quarter"]].tolist(), Counter[tuple[int, int]]()
    for key, count in zip(keys, parts["reports"].tolist(), strict=True):
        counts[key] += count
    lost = {key for key, count in (await rollups.report_counts(connection, spans)).items() if counts[key] < count}
    worth_a_row = np.any([parts["top"] > 0, *(parts[name] > 0 for name in SUMS)], axis=0)
    return parts[worth_a_row & np.array([key not in lost for key in keys])], sorted(lost), len(found.reports)


def _spans(quarters: Sequence[Due]) -> tuple[list[Span], list[Span]]:
    """Runs of consecutive quarters: all of them, and those that spread."""
    spans: list[Span] = []
    spreading = set()
    for unit, quarter, spreads in quarters:
        start = quarter * QUARTER_MS
        if spans and (spans[-1].unit, spans[-1].end) == (unit, start):
            start = spans.pop().start
        if spreads:
            spreading.add(len(spans))
        spans.append(Span(unit, start, (quarter + 1) * QUARTER_MS))
    return spans, [spans[number] for number in spreading]


class Roller:
    """Goes round the units, so that none waits for ever. With a `unit`, it works for that one alone."""

    def __init__(self, database: Database, unit: int | None = None) -> None:
        self._database, self._unit = database, unit
        self._next_unit, self._quarters = 0, 16

    async def fold(self) -> int:
        """Makes due what writers have marked. Returns the number of different marks."""
        count, more = 0, True
        while more:
            async with self._database.transaction() as connection:
                await due.lock(connection)
                if self._unit is None:
                    marks, more = await due.take_marks(connection)
                    marks = await asyncio.to_thread(distinct, marks)
                else:
                    marks, more = await due.marks_of(connection, self._unit), False
                await due.add(connection, marks)
                await due.add_shifts(connection, self._unit)
            count += len(marks)
        return count

    async def piece(self, before: int = EVERY_QUARTER, *, histories: bool = True) -> bool:
        """Does some of the work for the quarters before one, or else makes `histories` due. False if there was none."""
        async with self._database.transaction() as connection:
            await due.lock(connection)
            if self._unit is None and await rollups.recut_some(connection):
                return True
            units = (self._next_unit, _LAST_UNIT) if self._unit is None else (self._unit, self._unit)
            taken = await due.take(connection, units, before, self._quarters)
            if not taken and self._unit is None and self._next_unit:
                taken = await due.take(connection, (0, self._next_unit), before, self._quarters)
            if not taken:
                self._next_unit = 0
                return histories and await due.add_histories(connection, self._unit)
            # First, so that a piece which fails does not hold up the units after it.
            self._next_unit = taken[-1].unit + 1
            read = await self._roll(connection, taken)
        fitting = len(taken) * PIECE_REPORTS // max(read, 1)
        self._quarters = max(min(fitting, 4 * self._quarters, MOST_QUARTERS), 1)
        return True

    @staticmethod
    async def _roll(connection: Connection, taken: Sequence[Due]) -> int:
        spans, spreading = _spans(taken)
        parts, lost, read = await _made(connection, spans)
        quarters = [(unit, quarter * QUARTER_MS) for unit, quarter, _ in taken]
        await rollups.replace_parts(connection, sorted({*quarters} - {*lost}), parts, lost)
        await rollups.redo_trips(connection, spans, MAX_GAP_MS)
        await rollups.redo_days(connection, quarters)
        await due.spread(connection, spreading, REACH)
        return read


async def catch_up(database: Database, unit: int | None = None) -> None:
    """Returns once rollups and trips, of the fleet or of one unit, hold all that was stored before the call.

    Safe beside running processors. Behind Kafka, a report is stored a moment after its ack.
    """
    async with database.connection() as connection:
        if not await due.anything_waits(connection, unit):
            return
    roller = Roller(database, unit)
    await roller.fold()
    while await roller.piece():
        pass


async def freshen(database: Database, units: Sequence[int] | None) -> None:
    """Before a question about these units, or all: one is caught up, and so are many if little waits."""
    if units is not None and len(units) == 1:
        await catch_up(database, units[0])
        return
    async with database.connection() as connection:
        if not await due.only_a_few_wait(connection, FEW_QUARTERS):
            return
    roller = Roller(database)
    await roller.fold()
    end = time.monotonic() + FRESHEN_S
    while await roller.piece() and time.monotonic() < end:
        pass


async def edges(connection: Connection, unit: int, interval: Interval) -> tuple[Interval, Parts]:
    """An interval as the stored quarters in it, and parts made now for its ends. Call in a transaction.

    Where the reports are gone, an end is the nearest whole quarter.
    """
    start, end = interval
    cut = sorted({at // QUARTER_MS * QUARTER_MS for at in interval if at % QUARTER_MS})
    inner = [-(-start // QUARTER_MS) * QUARTER_MS, end // QUARTER_MS * QUARTER_MS]
    if not cut:
        return interval, np.zeros(0, PART)
    await evidence.by_index_only(connection)
    parts, lost, _ = await _made(connection, [Span(unit, at, at + QUARTER_MS) for at in cut], interval)
    for _, quarter in lost:
        if start <= quarter + QUARTER_MS // 2 < end:
            inner = [min(inner[0], quarter), max(inner[1], quarter + QUARTER_MS)]
    return Interval(*inner), parts[(parts["time"] >= start) & (parts["time"] < end)]
