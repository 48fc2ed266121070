"""The background worker and its job, on the real database."""

import asyncio
import contextlib
import os
import subprocess
import sys
from functools import partial

import psutil
import pytest

from processors.quality import keep_rolling_up, rolling, worker
from processors.quality.rolling import EVERY_QUARTER
from rastro import rollup_job
from schemas.quality import quarter_of
from schemas.times import DAY_MS, now_ms
from tests.drives import fixes
from tests.quality.test_rollups import depot as depot

LAST_WEEK = (now_ms() // DAY_MS - 7) * DAY_MS


async def rolled_up(database):
    async with database.connection() as connection:
        return await connection.fetchval("SELECT coalesce(sum(reports), 0) FROM quality_parts")


async def until(condition):
    async with asyncio.timeout(60):
        while not await condition():
            await asyncio.sleep(0.05)


def jobs():
    found = []
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            found += [child] if "rastro.rollup_job" in child.cmdline() else []
    return found


@contextlib.asynccontextmanager
async def working(url, job):
    task = asyncio.create_task(keep_rolling_up(url, "UTC", job=job))
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


@pytest.fixture
async def fleet(depot, monkeypatch):
    """400 reports, which are more quarters than a first piece takes. A job is started after that piece."""
    monkeypatch.setattr(worker, "HAND_OVER_AFTER_S", 1e-9)
    monkeypatch.setattr(worker, "OPEN_BURST_S", 0)
    monkeypatch.setattr(worker, "OPEN_SHARE", 0)
    units = [await depot.unit(fixes([36] * 20, LAST_WEEK + 60_000)) for _ in range(20)]

    async def is_done():
        return await rolled_up(depot.database) == 400

    return units, is_done


async def test_another_process_rolls_up_what_the_worker_hands_over(depot, fleet, empty_url):
    done_before = []

    async def job(before):
        done_before.append(await rolled_up(depot.database))
        await rollup_job.run(empty_url, "error", bool, before)

    async with working(empty_url, job):
        await until(fleet[1])
    assert len(done_before) == 1
    assert 0 < done_before[0] < 400
    assert jobs() == []


async def test_the_worker_goes_on_when_jobs_fail(fleet, empty_url, caplog):
    async with working(empty_url, partial(rollup_job.run, empty_url, "no such level", bool)):
        await until(fleet[1])
    assert "status 1" in next(record.error for record in caplog.records if record.message == "rollup_job_failed")


async def test_a_job_has_low_priority_and_ends_with_its_task(depot, fleet, empty_url):
    async def is_nice():
        return [job.nice() for job in jobs()] == [min(os.nice(0) + rollup_job.NICENESS, 19)]

    async with depot.database.transaction() as connection:
        await rolling.due.lock(connection)
        task = asyncio.create_task(rollup_job.run(empty_url, "error", bool, EVERY_QUARTER))
        await until(is_nice)
        task.cancel()
        await asyncio.wait([task])
        assert jobs() == []


async def test_a_quiet_times_job_is_ended_when_reports_come_again(depot, fleet, empty_url, monkeypatch):
    monkeypatch.setattr(worker, "QUIET_S", -1)
    asked = asyncio.Queue()

    async def job(before):
        asked.put_nowait(before)
        await asyncio.Event().wait()

    async with working(empty_url, job), asyncio.timeout(60):
        assert await asked.get() == EVERY_QUARTER
        monkeypatch.setattr(worker, "QUIET_S", 60)
        await depot.store(fleet[0][0], fixes([36] * 2, now_ms()))
        assert await asked.get() <= quarter_of(now_ms())


async def test_a_job_passes_a_unit_that_fails_and_then_gives_up(depot, fleet, empty_url, monkeypatch):
    roll = rolling.Roller._roll

    async def failing(connection, taken):
        if taken[0].unit == fleet[0][0]:
            raise ValueError("a defect")
        return await roll(connection, taken)

    monkeypatch.setattr(rolling.Roller, "_roll", staticmethod(failing))
    monkeypatch.setattr(worker, "RETRY_S", 0)
    await rolling.Roller(depot.database).fold()
    assert await worker.work_off(empty_url, EVERY_QUARTER, bool) is False
    async with depot.database.connection() as connection:
        done = await connection.fetchval("SELECT array_agg(DISTINCT unit) FROM quality_parts")
    # The first piece has 16 quarters, two of each unit.
    assert done == fleet[0][8:]


async def test_a_job_ends_after_one_piece_when_its_parent_is_gone(depot, fleet, empty_url):
    await rolling.Roller(depot.database).fold()
    command = [sys.executable, "-m", "rastro.rollup_job", "error", str(EVERY_QUARTER)]
    subprocess.run(command, env={**os.environ, "RASTRO_DATABASE_URL": empty_url}, input=b"", check=True, timeout=60)
    assert await rolled_up(depot.database) == 8 * 20


async def test_a_job_rests_longer_while_reports_are_waiting(depot, fleet, empty_url, monkeypatch):
    monkeypatch.setattr(worker, "RUSHED_RESTS", 10**9)
    monkeypatch.setattr(worker, "LONGEST_ROUND_S", 3600)
    await rolling.Roller(depot.database).fold()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(worker.work_off(empty_url, EVERY_QUARTER, lambda: True), 1)
    assert await rolled_up(depot.database) <= 8 * 20
