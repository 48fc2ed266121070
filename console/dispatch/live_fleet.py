"""This process's copy of where the fleet is. It is made when first asked for, and then follows the writers.

Work that grows with the fleet is done in threads and in pieces, because alarms share the event loop.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from time import monotonic
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request

from console.context import Ctx
from console.dispatch.positions import Positions
from console.dispatch.roster import Roster
from schemas.errors import Unavailable
from storage import live
from storage.database import Connection, Database
from storage.dispatch import fleet

FOLLOW_EVERY_S = 2
UNITS_AT_ONCE = 5000
# With a margin under the time for which the feed is kept.
TRUSTED_S = live.KEPT_S - 10

log = logging.getLogger(__name__)


T = TypeVar("T")


async def by_size(rows: int, work: Callable[..., T], *arguments: Any) -> T:
    """On a busy event loop the way to a thread and back takes far longer than a millisecond or two of array work."""
    return work(*arguments) if rows <= UNITS_AT_ONCE else await asyncio.to_thread(work, *arguments)


class LiveFleet:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.roster = Roster()
        self._one_at_a_time = asyncio.Lock()
        self._follower: asyncio.Task[None] | None = None
        # Without and with the alarms.
        self._reported = self._current = Positions()
        self._refreshed_at = self._read_at = -float("inf")
        self._bookmark = live.NOW
        # The unit after which stored fixes have yet to be loaded, if any have.
        self._load_after: int | None = 0
        self._versions, self._devices_read_to = fleet.Versions(-1, -1), fleet.START
        self._alarms: fleet.OpenAlarms

    async def current(self) -> Positions:
        """With all that was stored before this call. Callers that wait together share one refresh."""
        asked_at = monotonic()
        async with self._one_at_a_time:
            if self._refreshed_at <= asked_at:
                began = monotonic()
                async with self._database.connection() as connection:
                    await self._refresh(connection)
                self._refreshed_at = began
        return self._current

    def follow_until(self, stopping: asyncio.Event) -> None:
        self._follower = asyncio.create_task(self._follow(stopping))

    async def _follow(self, stopping: asyncio.Event) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stopping.wait(), FOLLOW_EVERY_S)
                return
            try:
                if monotonic() - self._refreshed_at >= FOLLOW_EVERY_S:
                    await self.current()
            except Unavailable:
                continue
            except Exception:
                log.exception("live_map_refresh_failed")

    async def _refresh(self, connection: Connection) -> None:
        await self._read_feed(connection)
        while self._load_after is not None:
            fixes, after = await live.stored(connection, self._load_after, UNITS_AT_ONCE)
            await self._move(fixes)
            self._load_after = after
            await self._read_feed(connection)
        versions = await fleet.versions(connection)
        if versions.devices != self._versions.devices:
            while devices := await fleet.devices_after(connection, self._devices_read_to, UNITS_AT_ONCE):
                await asyncio.to_thread(self.roster.take_in, devices)
                self._reported = self._reported.with_service({device.unit: device.in_service for device in devices})
                self._devices_read_to = devices[-1].version, devices[-1].unit
        if versions.alarms != self._versions.alarms:
            self._alarms = await fleet.open_alarms(connection)
        self._versions = versions
        self._current = await by_size(len(self._alarms), self._reported.with_alarms, self._alarms)

    async def _read_feed(self, connection: Connection) -> None:
        began = monotonic()
        asked = self._bookmark if began - self._read_at < TRUSTED_S else live.NOW
        fixes, bookmark = await live.since(connection, asked)
        # Rows may have been pruned unread; or the database is another one, as after a restore.
        if monotonic() - self._read_at >= TRUSTED_S or bookmark.first_unseen < asked.first_unseen:
            self._load_after = 0
        await self._move(fixes)
        self._bookmark, self._read_at = bookmark, began

    async def _move(self, fixes: live.Fixes) -> None:
        self._reported = await by_size(len(fixes), self._reported.with_fixes, fixes)


async def _live_fleet(request: Request, context: Ctx) -> LiveFleet:
    state = request.app.state
    if not hasattr(state, "live_fleet"):
        state.live_fleet = LiveFleet(context.database)
        state.live_fleet.follow_until(context.stopping)
    own: LiveFleet = state.live_fleet
    return own


Live = Annotated[LiveFleet, Depends(_live_fleet)]
