"""Two bounded queues in front of the sink. While one batch is being stored, the next gathers."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Sequence
from itertools import chain, islice
from typing import NamedTuple

from ingest import metrics
from ingest.clock import ClockWindow
from ingest.decode import Item, decode
from schemas.batch import SetAside, Sink
from schemas.errors import Unavailable

# For each item: what of it was set aside, or None if it may not be durable and must not be acknowledged.
Outcomes = list[Sequence[SetAside] | None]

# A batch holds up the event loop, and so any alarm, for about 10 µs a report.
MAX_BATCH = 4000
# Each batch has a fixed cost, so under load the next starts no sooner than the larger of these two allows, and
# sooner if about `ENOUGH` reports have come. A lone frame causes no wait, and nor does HTTP, whose clients send no
# more until they are answered. One unit with a backlog is hardly held up.
MAX_PACE_S = 0.25
PACE_PER_SENDER_S = 0.02
PACE_PER_BUSY_S = 5
ENOUGH = 2500

log = logging.getLogger(__name__)


class _Parcel(NamedTuple):
    items: Sequence[Item]
    weight: int
    paced: bool
    since: float
    outcomes: "asyncio.Future[Outcomes]"


class Lane:
    """`room` counts reports or alarms. It may go below zero by one parcel; callers shed while it is."""

    def __init__(self, name: str, sink: Sink, window: ClockWindow, capacity: int, max_pace_s: float) -> None:
        self.room = capacity
        self._name, self._sink, self._window = name, sink, window
        self._capacity, self._max_pace_s = capacity, max_pace_s
        self._parcels: deque[_Parcel] = deque()
        self._worker: asyncio.Task[None] | None = None
        self._enough = asyncio.Event()
        self._failing = False
        self._queued = metrics.QUEUED.labels(name)

    @property
    def is_behind(self) -> bool:
        """Whether more than one batch waits."""
        return self._capacity - self.room > MAX_BATCH

    @property
    def _has_enough(self) -> bool:
        return self._capacity - self.room >= min(ENOUGH, self._capacity / 2)

    def submit(self, items: Sequence[Item], weight: int, *, paced: bool = False) -> "asyncio.Future[Outcomes]":
        parcel = _Parcel(items, weight, paced, time.monotonic(), asyncio.get_running_loop().create_future())
        self._parcels.append(parcel)
        self._reserve(weight)
        if self._has_enough:
            self._enough.set()
        if self._worker is None or self._worker.done():
            self._worker = asyncio.create_task(self._work())
        return parcel.outcomes

    async def drain(self) -> None:
        if self._worker is not None:
            await self._worker

    def _reserve(self, weight: int) -> None:
        self.room -= weight
        self._queued.set(self._capacity - self.room)

    async def _work(self) -> None:
        while self._parcels:
            started = time.monotonic()
            parcels, weight = [], 0
            while self._parcels and weight < MAX_BATCH:
                parcels.append(self._parcels.popleft())
                weight += parcels[-1].weight
            items = list(chain.from_iterable(parcel.items for parcel in parcels))
            outcomes = await self._store(items)
            self._reserve(-weight)
            at, now, waits = 0, time.monotonic(), metrics.ACK_SECONDS.labels(self._name)
            for parcel in parcels:
                if not parcel.outcomes.done():
                    parcel.outcomes.set_result(outcomes[at : at + len(parcel.items)])
                at += len(parcel.items)
                waits.observe(now - parcel.since)
            paced = [parcel for parcel in parcels if parcel.paced]
            if sum(len(parcel.items) for parcel in paced) > 1:
                senders = {item.unit for item in islice(chain.from_iterable(parcel.items for parcel in paced), 200)}
                pace = max(PACE_PER_SENDER_S * len(senders), PACE_PER_BUSY_S * (now - started))
                await self._gather(started + min(pace, self._max_pace_s) - now)

    async def _gather(self, for_s: float) -> None:
        if for_s > 0 and not self._has_enough:
            self._enough.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(for_s):
                    await self._enough.wait()

    async def _store(self, items: Sequence[Item]) -> Outcomes:
        try:
            batch, faults = decode(items, self._window)
            await self._sink.store(batch)
        except Unavailable as error:
            if not self._failing:
                log.error("store_unavailable", extra={"lane": self._name, "error": str(error)})
            self._failing = True
            return [None] * len(items)
        except Exception:
            if len(items) == 1:
                log.exception("store_failed", extra={"lane": self._name, "unit": items[0].unit})
                return [None]
            # One unit's frame must not fail every batch that it is sent again in.
            return await self._store(items[: len(items) // 2]) + await self._store(items[len(items) // 2 :])
        if self._failing:
            log.info("store_available", extra={"lane": self._name})
        self._failing = False
        metrics.REPORTS.inc(len(batch.reports))
        for fault in batch.set_aside:
            metrics.SET_ASIDE.labels(fault.reason).inc()
        outcomes: Outcomes = [()] * len(items)
        for index, wrong in faults.items():
            outcomes[index] = wrong
        return outcomes


class Intake:
    def __init__(self, sink: Sink, window: ClockWindow, capacity: int) -> None:
        self.window = window
        self.positions = Lane("positions", sink, window, capacity, MAX_PACE_S)
        self.alarms = Lane("alarms", sink, window, max(capacity, 1000), 0)

    async def drain(self) -> None:
        await self.alarms.drain()
        await self.positions.drain()
        # Lets the last acks go out.
        await asyncio.sleep(0)
