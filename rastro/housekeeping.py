"""Chores on a timer. Any number of processes may run them; one that fails is tried again a minute later."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable

from rastro.settings import Settings
from schemas.errors import Unavailable
from schemas.times import DAY_MS, now_ms
from storage import journal, live, upkeep
from storage.database import Connection, Database

STALL_CHECK_S, MINUTE_S, HOUR_S = 3, 60, 3600

Chore = Callable[[Connection], Awaitable[object]]

log = logging.getLogger(__name__)


def chores(settings: Settings) -> dict[str, tuple[int, Chore]]:
    """By name: how often, and what. A chore that did something worth a log line returns it."""

    def ago(days: int) -> int:
        return now_ms() - days * DAY_MS

    found: dict[str, tuple[int, Chore]] = {
        "journal": (MINUTE_S, journal.prune),
        "live": (MINUTE_S, live.prune),
        "chunk_hours": (MINUTE_S, lambda db: upkeep.size_chunks(db, settings.expected_reports_per_s)),
        "compression": (HOUR_S, lambda db: upkeep.compress_after(db, settings.compress_after_days)),
    }
    if days := settings.retention_days:
        found["old_reports"] = (HOUR_S, lambda db: upkeep.drop_reports_before(db, ago(days)))
        found["old_workings"] = (HOUR_S, lambda db: upkeep.delete_workings_before(db, ago(days)))
    if event_days := settings.event_retention_days:
        found["old_events"] = (HOUR_S, lambda db: upkeep.delete_events_before(db, ago(event_days)))
    return found


async def keep_house(database: Database, settings: Settings) -> None:
    await asyncio.gather(_do_chores(database, settings), _evict_stalled(database))


async def _evict_stalled(database: Database) -> None:
    while True:
        await asyncio.sleep(STALL_CHECK_S)
        with contextlib.suppress(Unavailable):
            async with database.connection() as connection:
                if count := await journal.evict_stalled(connection):
                    log.warning("stalled_writers_evicted", extra={"count": count})


async def _do_chores(database: Database, settings: Settings) -> None:
    listed = chores(settings)
    due = dict.fromkeys(listed, 0.0)
    while True:
        for name, (every_s, chore) in listed.items():
            if due[name] > time.monotonic():
                continue
            try:
                async with database.transaction() as connection:
                    if not await upkeep.begin_chore(connection):
                        continue
                    result = await chore(connection)
            except Exception as error:
                log.warning("chore_put_off", extra={"chore": name, "error": str(error)})
                continue
            due[name] = time.monotonic() + every_s
            if result:
                log.info("chore_done", extra={"chore": name, "result": result})
        await asyncio.sleep(MINUTE_S)
