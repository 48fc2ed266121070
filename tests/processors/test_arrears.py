import asyncio

import pytest

from processors.arrears import MANY_UNITS, Arrears, piece_of
from processors.harsh import HarshLimits
from processors.pipeline import Pipeline
from processors.track import CONTEXT_MS
from schemas.batch import Batch
from schemas.devices import DeviceSpec
from schemas.reports import Reports
from schemas.times import now_ms
from storage import devices
from storage.reports import Span, joined
from tests.drives import traced

MINUTE = 60_000


@pytest.fixture
async def fleet(database, empty_url):
    """Vehicles that braked hard in the second of three reports, which has not come yet."""
    async with database.transaction() as connection:
        await devices.register(connection, [DeviceSpec(id=f"bus-{n}") for n in range(MANY_UNITS)])
    first, late, last = traced([80] * 8 + [55] * 7, now_ms() - MINUTE)
    made = []

    async def send_late(count, waited_ms):
        def batch(reports):
            return Batch(Reports.join([Reports.of(reports, u, now_ms() - waited_ms) for u in range(1, count + 1)]))

        made.append(Pipeline(empty_url, HarshLimits(), arrears=Arrears()))
        await made[0].store(batch([first, last]))
        await made[0].store(batch([late]))
        made.append(Pipeline(empty_url, HarshLimits(), arrears=Arrears()))
        return made[1]

    yield send_late
    for pipeline in made:
        await pipeline.close()


async def counts(database):
    async with database.connection() as connection:
        return [await connection.fetchval(f"SELECT count(*) FROM {table}") for table in ("positions", "events")]


async def test_a_few_late_reports_are_judged_before_their_ack_however_long_they_waited(database, fleet):
    assert not await (await fleet(9, 20_000)).settle_piece()
    assert await counts(database) == [27, 9]


@pytest.mark.parametrize(("units", "waited_ms"), [(10, 20_000), (MANY_UNITS, 0)])
async def test_many_are_stored_at_once_and_judged_by_whoever_runs_next(database, fleet, units, waited_ms):
    successor = await fleet(units, waited_ms)
    assert await counts(database) == [3 * units, 0]
    async with database.connection() as connection:
        await connection.execute("DELETE FROM quality_marks")
    while await successor.settle_piece():
        pass
    assert await counts(database) == [3 * units, units]
    async with database.connection() as connection:
        marks = await connection.fetchval("SELECT string_agg(marks, '') FROM quality_marks")
    assert {int.from_bytes(marks[at : at + 4]) for at in range(0, len(marks), 8)} == set(range(1, units + 1))


async def test_a_unit_that_cannot_be_judged_holds_up_no_other(database, fleet):
    successor = await fleet(10, 20_000)
    async with database.connection() as connection:
        await connection.execute("ALTER TABLE event_rows ADD CHECK (unit <> 3)")
    for _ in range(20):
        await asyncio.gather(successor.settle_piece(), return_exceptions=True)
    assert await counts(database) == [30, 9]
    async with database.connection() as connection:
        assert await connection.fetchval("SELECT array_agg(unit) FROM arrears") == [3]


def test_a_piece_counts_overlapping_spans_once_and_always_has_one():
    spans = [Span(1, 0, 10 * MINUTE), Span(1, MINUTE, 2 * MINUTE), Span(1, 9 * MINUTE, 12 * MINUTE), Span(2, 0, 0)]
    assert [len(piece_of(spans, minutes * MINUTE)) for minutes in (1, 20, 22, 31, 32)] == [1, 2, 3, 3, 4]
    assert joined([*spans, Span(2, 6 * MINUTE, 7 * MINUTE)], CONTEXT_MS) == [
        Span(1, 0, 12 * MINUTE),
        Span(2, 0, 0),
        Span(2, 6 * MINUTE, 7 * MINUTE),
    ]
