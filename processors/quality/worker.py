"""Keeps rollups fresh in the background, at a pace that leaves the processor to its reports."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Coroutine
from typing import Any

from processors.quality.rolling import EVERY_QUARTER, Roller
from processors.quality.steps import CHANGES_BACK_MS
from schemas.errors import InputError, Unavailable
from schemas.quality import QUARTER_MS, quarter_of
from schemas.times import now_ms
from storage.database import Database
from storage.quality import due, settings

# A round takes a second for so many marks, which makes a large fleet's repeats fall together.
MARKS_PER_S = 500
LONGEST_ROUND_S = 30
# Quarters that reports still come for are read again and again, so they get only this share of the time. In a round
# with few marks they may use what was saved up, and in one with many they wait until they are over.
OPEN_SHARE = 0.025
OPEN_BURST_S = 3
BURST_UP_TO_MARKS = 100
OPEN_UP_TO_MARKS = 4000
# After each piece, a rest so many times as long, and longer while reports are waiting.
RESTS, RUSHED_RESTS = 2, 9
CLOSED_AFTER_MS = CHANGES_BACK_MS + 30_000
# With no report for this long, nothing is open.
QUIET_S = 60
RETRY_S = 5
# Closed quarters that have taken this long, and are not done, are worth a job.
HAND_OVER_AFTER_S = 1
FAILURES_IN_A_ROW = 3

# Runs `work_off` somewhere else, for the quarters before one.
Job = Callable[[int], Coroutine[Any, Any, None]]

log = logging.getLogger(__name__)


def _put_off(error: Exception) -> None:
    """Reports and alarms go on without rollups, and what is due stays due."""
    log.warning("rollups_put_off", extra={"error": str(error)}, exc_info=not isinstance(error, Unavailable))


async def work_off(database_url: str, before: int, is_rushed: Callable[[], bool]) -> bool:
    """The quarters before one that are due. False if it gave up.

    It rests as long as it works, until it has taken so long that more are due.
    """
    database, started, failures = Database(database_url), time.monotonic(), 0
    roller = Roller(database)
    try:
        while failures < FAILURES_IN_A_ROW:
            began = time.monotonic()
            try:
                if not await roller.piece(before, histories=False):
                    log.info("rollups_caught_up", extra={"seconds": round(began - started)})
                    return True
            except Exception as error:
                _put_off(error)
                failures, rest_s = failures + 1, float(RETRY_S)
            else:
                rests = RUSHED_RESTS if is_rushed() else int(began - started < QUARTER_MS / 1000)
                failures, rest_s = 0, min((time.monotonic() - began) * rests, LONGEST_ROUND_S)
            await asyncio.sleep(rest_s)
        return False
    finally:
        await database.close()


class _Pace:
    def __init__(self, database: Database, is_rushed: Callable[[], bool], job: Job | None) -> None:
        self._database, self._is_rushed, self._job = database, is_rushed, job
        self._running: asyncio.Task[None] | None = None
        self._job_before, self._closed_s = 0, 0.0
        self._closed, self._open = Roller(database), Roller(database)
        self._credit_s = float(OPEN_BURST_S)
        self._last_marks = self._last_round = time.monotonic()

    async def round(self) -> None:
        began = time.monotonic()
        self._credit_s = min(self._credit_s, OPEN_BURST_S) + (began - self._last_round) * OPEN_SHARE
        self._last_round, end = began, began + 1
        async with self._database.connection() as connection:
            waits = await due.anything_waits(connection)
        if waits:
            if marks := await self._closed.fold():
                self._last_marks, end = began, began + min(max(marks / MARKS_PER_S, 1), LONGEST_ROUND_S)
            quiet = began - self._last_marks > QUIET_S
            reserve_s = 0 if marks <= BURST_UP_TO_MARKS else OPEN_BURST_S if marks <= OPEN_UP_TO_MARKS else math.inf
            await self._work(EVERY_QUARTER if quiet else quarter_of(now_ms() - CLOSED_AFTER_MS), reserve_s, end)
        await asyncio.sleep(end - time.monotonic())

    async def _work(self, closed_before: int, reserve_s: float, end: float) -> None:
        # Reports have come again after a quiet time, so some of the job's quarters are open.
        if self._running and (self._running.done() or closed_before < self._job_before):
            await self.end_job()
        more_closed, more_open = self._running is None, True
        while more_closed or more_open:
            began = time.monotonic()
            more_open = more_open and self._credit_s > reserve_s and await self._open.piece()
            if more_open:
                self._credit_s -= time.monotonic() - began
            more_closed = more_closed and await self._closed_piece(closed_before)
            await asyncio.sleep((time.monotonic() - began) * (RUSHED_RESTS if self._is_rushed() else RESTS))
            if time.monotonic() >= end:
                return

    async def _closed_piece(self, before: int) -> bool:
        """False if there was none, or if the rest is now a job's."""
        began = time.monotonic()
        more = await self._closed.piece(before)
        self._closed_s = self._closed_s + time.monotonic() - began if more else 0
        if self._job is None or self._closed_s < HAND_OVER_AFTER_S:
            return more
        self._running, self._job_before, self._closed_s = asyncio.create_task(self._job(before)), before, 0
        return False

    async def end_job(self) -> None:
        running, self._running = self._running, None
        if running:
            running.cancel()
            await asyncio.wait([running])
            if not running.cancelled() and (error := running.exception()):
                log.warning("rollup_job_failed", extra={"error": str(error)})


async def keep_rolling_up(
    database_url: str, timezone: str, is_rushed: Callable[[], bool] = lambda: False, job: Job | None = None
) -> None:
    """Any number of processes may run this; they take turns. Days follow the `timezone` of the last to start."""
    database = Database(database_url)
    pace, zone_set = _Pace(database, is_rushed, job), False
    try:
        while True:
            try:
                if not zone_set:
                    async with database.transaction() as connection:
                        await settings.change(connection, {"timezone": timezone})
                    zone_set = True
                await pace.round()
            except InputError:
                raise
            except Exception as error:
                _put_off(error)
                await asyncio.sleep(RETRY_S)
    finally:
        await pace.end_job()
        await database.close()
