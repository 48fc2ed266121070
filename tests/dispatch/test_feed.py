import pytest

from console.dispatch import live_fleet
from console.dispatch.live_fleet import LiveFleet
from processors.harsh import HarshLimits
from processors.pipeline import Pipeline
from schemas.batch import Batch
from schemas.bodies import Flag, Report
from schemas.devices import DeviceSpec
from schemas.reports import Reports
from schemas.times import DAY_MS, now_ms
from storage import devices, live

NOW = now_ms()


@pytest.fixture
async def store(database, empty_url):
    """Stores reports of the units 1 to 5."""
    async with database.transaction() as connection:
        await devices.register(connection, [DeviceSpec(id=str(unit)) for unit in range(1, 6)])
    pipeline = Pipeline(empty_url, HarshLimits())
    yield lambda unit, *reports: pipeline.store(Batch(Reports.of(reports, unit, NOW)))
    await pipeline.close()


async def prune_a_minute_later(database):
    """Returns how many rows are left."""
    async with database.transaction() as connection:
        await connection.execute("UPDATE live_pruning SET taken = taken - interval '1 minute'")
        await live.prune(connection)
        return await connection.fetchval("SELECT count(*) FROM live_batches")


async def test_a_writer_that_commits_after_a_later_one_is_read_once_and_not_pruned_unread(database):
    async def read(bookmark):
        async with database.connection() as connection:
            fixes, bookmark = await live.since(connection, bookmark)
        return fixes["unit"].tolist(), bookmark

    _, bookmark = await read(live.NOW)
    async with database.transaction() as slow:
        await live.note(slow, Reports.of([Report(NOW, 1, 1)], 1))
        async with database.transaction() as quick:
            await live.note(quick, Reports.of([Report(NOW, 2, 2)], 2))
        first, bookmark = await read(bookmark)
        assert await prune_a_minute_later(database) == 1
    assert await prune_a_minute_later(database) == 1
    async with database.transaction() as connection:
        await live.prune(connection)
    second, bookmark = await read(bookmark)
    assert (first, second, (await read(bookmark))[0]) == ([2], [1], [])
    assert await prune_a_minute_later(database) == 0


async def test_a_follower_and_a_cold_start_agree_with_the_stored_reports(database, store, monkeypatch):
    monkeypatch.setattr(live_fleet, "UNITS_AT_ONCE", 2)
    follower = LiveFleet(database)
    await follower.current()
    await store(
        1, Report(NOW - 9000, 1, 1), Report(NOW - 5000, -2, -3, 400, 359.9, flags=Flag.IGNITION_OFF), Report(NOW)
    )
    await store(1, Report(NOW - 7000, 9, 9))
    await store(2, Report(NOW - 3 * DAY_MS, 4, 5))
    await store(3, Report(NOW))
    # Of two for one instant, the one with the longer trace is kept, whichever comes first.
    rivals = Report(NOW, 6, 6), Report(NOW, 7, 7, trace_kmh=[1])
    for unit, report in ((4, rivals[0]), (4, rivals[1]), (5, rivals[1]), (5, rivals[0])):
        await store(unit, report)
    for copy in (follower, LiveFleet(database)):
        shown = (await copy.current()).shown([1, 2, 3, 4, 5], NOW)
        assert [
            tuple(v[k] for k in ("lat", "lon", "age_s", "speed_kmh", "heading_deg", "ignition")) for v in shown
        ] == [
            (-2, -3, 5, 400, 359.9, False),
            (4, 5, 259_200, None, None, None),
            (None,) * 6,
            *[(7, 7, 0, None, None, None)] * 2,
        ]


async def test_a_follower_that_was_away_while_the_feed_was_pruned_reads_the_stored_reports(
    database, store, monkeypatch
):
    follower = LiveFleet(database)
    await follower.current()
    await store(1, Report(NOW, 8, 8))
    assert [await prune_a_minute_later(database) for _ in range(2)] == [1, 0]
    monkeypatch.setattr(live_fleet, "monotonic", lambda clock=live_fleet.monotonic: clock() + 120)
    assert (await follower.current()).lat[1] == 8
