"""The time series of one step, and its progress lines."""

import asyncio
import contextlib
import math
import statistics
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import psutil

from loadtest.audit import Audit
from loadtest.cpu import cpu_s
from loadtest.progress import say
from loadtest.run import PROGRESS_EVERY_S
from loadtest.scenarios.site import Site
from loadtest.scenarios.traffic import Traffic
from schemas.errors import Unavailable
from schemas.reports import Ints

MAX_POINTS = 300
# Of the reports of the last seconds, this many acknowledged ones are looked for at each point.
PROBES, PROBES_AMONG = 8, 20_000

Point = dict[str, Any]


class _Reading(NamedTuple):
    at_ms: int
    sent: int
    acked: int
    servers_s: float
    generator_s: float


def memory_mb(service: psutil.Process, started_by: float = math.inf) -> float:
    """Resident, of the service and its children other than PostgreSQL, if they were there by a time."""
    total = 0
    with contextlib.suppress(psutil.Error):
        for process in (service, *service.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                if not process.name().startswith("postgres") and process.create_time() <= started_by:
                    total += process.memory_info().rss
    return total / 1e6


def growth(series: list[Point], name: str, duration_s: float) -> float | None:
    """The median of the load's last quarter less that of its second; the first is for warming up."""
    second, last = (
        [p[name] for p in series if p[name] is not None and start < p["t_s"] / duration_s <= end]
        for start, end in ((0.25, 0.5), (0.75, 1))
    )
    return float(statistics.median(last) - statistics.median(second)) if second and last else None


class Watch:
    def __init__(self, site: Site, traffic: Traffic, audit: Audit, duration_s: int) -> None:
        self._site, self._traffic, self._audit = site, traffic, audit
        self._live, self._schedule = traffic.live, traffic.live.ledger.schedule
        self._every_ms = round(max(min(1, duration_s / 8), duration_s / MAX_POINTS) * 1000)
        self._points: list[tuple[int, int, Point]] = []
        # Acknowledged reports not yet seen stored, with the time that they were chosen, oldest first.
        self._probes: deque[tuple[int, Ints]] = deque()

    async def _read(self) -> _Reading:
        servers_s, streams = await asyncio.to_thread(cpu_s, self._site.servers), self._traffic.reports
        sent, acked = (sum(getattr(s.ledger, name) * s.each for s in streams) for name in ("sent", "acked"))
        return _Reading(self._live.pacer.now_ms(), sent, acked, servers_s, time.process_time())

    async def _lag_s(self, now_ms: int) -> float | None:
        """The seconds' worth of live reports that are due and unanswered, plus how long rows have been behind acks."""
        ledger, schedule = self._live.ledger, self._schedule
        waiting = min(schedule.before(now_ms), self._live.total) - ledger.acked - ledger.set_aside
        self._probes.append((now_ms, self._audit.newest(PROBES_AMONG)[-PROBES:]))
        try:
            async with self._site.source() as source:
                while self._probes and await self._audit.found_in(source, self._probes[0][1]):
                    self._probes.popleft()
        except Unavailable:
            return None
        behind_s = (now_ms - self._probes[0][0]) / 1000 if self._probes else 0
        return max(waiting, 0) * schedule.interval_s / schedule.devices + behind_s

    async def run(self) -> None:
        """Until cancelled. Raises if a service of our own ends."""
        start_ms, service, clock_ms = self._schedule.start_ms, self._site.service, self._live.pacer.now_ms
        before, said_ms = (await self._read())._replace(at_ms=start_ms, sent=0, acked=0), start_ms
        while True:
            next_ms = start_ms + (max(clock_ms() - start_ms, 0) // self._every_ms + 1) * self._every_ms
            await asyncio.sleep((next_ms + 1 - clock_ms()) / 1000)
            if service:
                service.check_alive()
            now = await self._read()
            seconds = max(now.at_ms - before.at_ms, 1) / 1000
            point = {
                "t_s": (now.at_ms - start_ms) / 1000,
                "sent_per_s": (now.sent - before.sent) / seconds,
                "acked_per_s": (now.acked - before.acked) / seconds,
                "lag_s": await self._lag_s(now.at_ms),
                "servers_cores": (now.servers_s - before.servers_s) / seconds if service else None,
                "generator_cores": (now.generator_s - before.generator_s) / seconds,
                "memory_mb": await asyncio.to_thread(memory_mb, service.process) if service else None,
                # Without the process that rolls up, which comes and goes.
                "lasting_mb": await asyncio.to_thread(memory_mb, service.process, start_ms / 1000) if service else None,
            }
            self._points.append((before.at_ms, now.at_ms, point))
            if now.at_ms // 1000 - said_ms // 1000 >= PROGRESS_EVERY_S:
                self._say(now, said_ms, point)
                said_ms = now.at_ms
            before = now

    def _ack_ms(self, percent: float, from_ms: int, to_ms: int) -> int | None:
        return self._live.ledger.latency_ms(percent, self._schedule.before(from_ms), self._schedule.before(to_ms))

    def _say(self, now: _Reading, since_ms: int, point: Point) -> None:
        parts = {
            "{:,} sent": now.sent,
            "{:,} acknowledged": now.acked,
            "p99 {:,} ms": self._ack_ms(99, since_ms, now.at_ms),
            "lag {:.1f} s": point["lag_s"],
            "{:.2f} cores": point["servers_cores"],
            "{:,.0f} MB": point["memory_mb"],
        }
        say(f"{point['t_s']:5.0f} s  " + ", ".join(form.format(v) for form, v in parts.items() if v is not None))

    def series(self) -> list[Point]:
        """A point's times are those of the reports and panics that were due since the point before."""
        due, took = np.array(self._traffic.panic_times_ms(), np.int64).reshape(-1, 2).T
        return [
            point
            | {f"ack_{name}_ms": self._ack_ms(p, since, until) for name, p in (("p50", 50), ("p99", 99), ("max", 100))}
            | {"panic_max_ms": max(took[(due >= since) & (due < until)].tolist(), default=None)}
            for since, until, point in self._points
        ]
