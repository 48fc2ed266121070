"""Raises an alarm: gives it its level and the vehicle's place, and puts it on flash."""

from __future__ import annotations

import logging
from typing import Callable

from firmware_ref.logic.clock import Clock
from firmware_ref.logic.vehicle import Vehicle
from firmware_ref.store.outbox import Outbox
from schemas.bodies import Alarm, AlarmKind
from schemas.levels import level_of

# In a tunnel, where it went in is better than nothing.
LAST_FIX_MS = 120_000

log = logging.getLogger(__name__)


class Alarms:
    def __init__(self, outbox: Outbox, clock: Clock, vehicle: Vehicle, boot: int, raised: Callable[[], None]) -> None:
        self._outbox, self._clock, self._vehicle, self._raised = outbox, clock, vehicle, raised
        self._sequence = boot * 1009

    def waiting(self, kind: AlarmKind) -> int:
        return sum(alarm.kind == kind for _, alarm in self._outbox.alarms.values())

    def add(self, at: int, kind: AlarmKind, **readings: int | None) -> Alarm:
        """`at` is a `now`, and `readings` are fields of `Alarm`."""
        boot, time_ms = self._clock.stamp(at)
        self._sequence = (self._sequence + 1) % 2**16
        level = level_of(kind.name.lower(), readings.get("severity"), readings.get("value"))
        fix = self._vehicle.fix_at(at) or self._vehicle.fix(at, LAST_FIX_MS)
        alarm = Alarm(
            time_ms,
            kind,
            self._sequence,
            level,
            readings.get("severity") or 0,
            readings.get("direction") or 0,
            readings.get("value"),
            self._vehicle.speed(at),
            fix.lat if fix else None,
            fix.lon if fix else None,
            readings.get("attitude") or 0,
        )
        self._outbox.add_alarm(boot, alarm)
        self._raised()
        log.warning("alarm kind=%s level=%d", kind.name.lower(), level)
        return alarm
