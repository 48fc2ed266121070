"""From a known tracker's packets to the intake's lanes, many packets to a parcel."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

from ingest.alarms import raise_alarm
from ingest.decode import Item
from ingest.intake import Intake, Lane, Outcomes
from ingest.trackers.directory import Tracker
from ingest.trackers.levels import Level
from ingest.trackers.packets import Packet, Signal
from ingest.trackers.readings import Readings
from schemas.batch import Message, RaisedAlarm, SetAside
from schemas.bodies import Alarm, Flag, Report
from schemas.files.nmea import GPS_ERA_MS, is_an_era_behind

# With many senders, packets are gathered this long, because each parcel has a fixed cost.
GATHER_S = 0.004
MAX_PARCEL = 1000
# What no unit will send again is kept through an outage, and tried this often.
MAX_KEPT, RETRY_EVERY_S = 100_000, 2
# With no fix, a time further behind than this may be that of the last fix.
STOPPED_CLOCK_MS = 60_000
_TIME = attrgetter("time_ms")


class Delivery:
    """One packet on its way to the store. `done` is called once nothing of it is `left`."""

    __slots__ = ("done", "failed", "items", "keep", "left", "packet", "tracker")

    def __init__(self, packet: Packet, tracker: Tracker | None, done: Callable[[], object], keep: bool = False) -> None:
        self.packet, self.tracker, self.done, self.keep = packet, tracker, done, keep
        # Its part for the lane of positions.
        self.items: list[Item] = []
        self.left = 0
        self.failed = False


def _repaired(report: Report, now_ms: int) -> Report:
    if not is_an_era_behind(report.time_ms, now_ms):
        return report
    return report._replace(time_ms=report.time_ms + GPS_ERA_MS, flags=report.flags | Flag.WEEK_REPAIRED.value)


def _signals(packet: Packet, tracker: Tracker) -> Sequence[Signal]:
    if not packet.complete:
        return packet.signals
    said = {(signal.kind, signal.report.time_ms) for signal in packet.signals}
    kinds = {*tracker.levels, *(kind for kind, _ in said)}
    off = [Signal(kind, False, r) for kind in kinds for r in packet.complete if (kind, r.time_ms) not in said]
    return sorted([*packet.signals, *off], key=lambda signal: signal.report.time_ms)


class Gateway:
    def __init__(self, intake: Intake) -> None:
        self._intake, self._loop = intake, asyncio.get_running_loop()
        # Whether senders are so many that none is held back by waiting a moment for the others.
        self.is_busy = False
        self._items: list[Item] = []
        self._owners: list[Delivery] = []
        self._weight = 0
        self._kept: deque[Item] = deque(maxlen=MAX_KEPT)
        self._kept_alarms: deque[Item] = deque(maxlen=MAX_KEPT)

    @property
    def is_full(self) -> bool:
        return self._intake.positions.room <= 0

    def deliver(self, delivery: Delivery, tracker: Tracker, now_ms: int) -> None:
        """With nothing to store, `left` stays 0 and `done` is not called."""
        packet, items, unit = delivery.packet, delivery.items, tracker.unit
        if reports := packet.reports:
            if min(map(_TIME, reports)) < now_ms - GPS_ERA_MS // 2:
                reports = [_repaired(report, now_ms) for report in reports]
            items.append(Readings(unit, now_ms, reports, packet.attributes, packet.content))
        if packet.fault:
            items.append(SetAside(unit, now_ms, "malformed", packet.fault, packet.content))
        if packet.message:
            items.append(Message(unit, *packet.message))
        if (packet.signals or tracker.levels) and (alarms := self._alarms(delivery, tracker, now_ms)):
            if self._intake.alarms.room > 0:
                delivery.left += len(alarms)
                self._submit(self._intake.alarms, alarms, [delivery] * len(alarms), len(alarms))
            else:
                delivery.failed = True
                self._kept_alarms += alarms
        if items:
            if not self._items:
                self._loop.call_later(GATHER_S if self.is_busy else 0, self.flush)
            delivery.left += len(items)
            self._items += items
            self._owners += [delivery] * len(items)
            self._weight += len(reports) or 1
            if self._weight >= MAX_PARCEL:
                self.flush()

    def flush(self) -> None:
        if self._items:
            self._submit(self._intake.positions, self._items, self._owners, self._weight, self.is_busy)
            self._items, self._owners, self._weight = [], [], 0

    def _alarms(self, delivery: Delivery, tracker: Tracker, now_ms: int) -> list[RaisedAlarm]:
        """Until the alarm of an input that stays on is durable, it goes with every packet that shows the input."""
        alarms = {}
        for kind, on, report, event, stated in _signals(delivery.packet, tracker):
            if not on and kind not in tracker.levels:
                continue
            report = _repaired(report, now_ms)
            stated_ms = report.time_ms
            # Dated as it says, it would pass for a straggler of the alarm before. Units that resend keep real time.
            if delivery.keep and report.lat is None and now_ms - stated_ms > STOPPED_CLOCK_MS:
                report = report._replace(time_ms=now_ms)
            begins = tracker.levels.setdefault(kind, Level()).begins(report.time_ms, on)
            if begins or (on and event is not None):
                spent = None if kind != "power_lost" or report.battery_pct is None else 100 - report.battery_pct
                value = None if spent is None or not 0 <= spent <= 100 else round(spent)
                alarm = Alarm(report.time_ms, 0, 0, stated, 0, 0, value, report.speed_kmh, report.lat, report.lon)
                identity = f"{kind} {report.time_ms if event is None else stated_ms} ".encode() + (event or b"")
                # What is wrong with its time or place sets its report aside already.
                tracker.unstored[kind], _ = raise_alarm(
                    tracker.unit, alarm, kind, identity, now_ms, self._intake.window
                )
            if on and (raised := tracker.unstored.get(kind)):
                alarms[raised.digest] = raised
        return list(alarms.values())

    def _submit(
        self, lane: Lane, items: Sequence[Item], owners: list[Delivery], weight: int, paced: bool = False
    ) -> None:
        lane.submit(items, weight, paced=paced).add_done_callback(partial(self._stored, items, owners))

    def _stored(self, items: Sequence[Item], owners: list[Delivery], done: "asyncio.Future[Outcomes]") -> None:
        for item, delivery, outcome in zip(items, owners, done.result(), strict=True):
            if type(item) is RaisedAlarm and (tracker := delivery.tracker):
                if outcome is None:
                    self._kept_alarms.append(item)
                elif tracker.unstored.get(item.kind) is item:
                    del tracker.unstored[item.kind]
            elif outcome is None and (delivery.keep or not isinstance(item, Readings | SetAside)):
                self._kept.append(item)
            delivery.failed |= outcome is None
            delivery.left -= 1
            if not delivery.left:
                delivery.done()

    async def keep_retrying(self) -> None:
        while True:
            await asyncio.sleep(RETRY_EVERY_S)
            await self.retry()

    async def retry(self) -> None:
        """Oldest first. What fails again goes to the back, so that nothing holds up the rest for good."""
        for lane, kept in ((self._intake.alarms, self._kept_alarms), (self._intake.positions, self._kept)):
            for _ in range(0, len(kept), MAX_PARCEL):
                items = [kept.popleft() for _ in range(min(len(kept), MAX_PARCEL))]
                outcomes: list[Any] = await asyncio.shield(lane.submit(items, len(items)))
                kept += [item for item, outcome in zip(items, outcomes, strict=True) if outcome is None]
                if outcomes.count(None) == len(items):
                    break
