"""What is known of the vehicle now: where it is, how fast it goes, and whether it is switched on."""

from __future__ import annotations

from collections import deque

from firmware_ref.codecs.gnss import Fix
from firmware_ref.logic.speeds import FRESH_MS, Speeds
from firmware_ref.store.notebook import Notebook

STANDSTILL_MS = 2000
# A receiver at rest shows a km/h or two.
STANDING_OBD_KMH, STANDING_GNSS_KMH = 1, 3
# An engine's computer misses a request now and then.
BUS_OFF_AFTER_MS = 10_000
SAME_FIX_MS = 600


class Vehicle:
    def __init__(self, notebook: Notebook) -> None:
        self._notebook = notebook
        self.obd, self.gnss = Speeds(), Speeds()
        # By the accelerometer.
        self.is_still = False
        self.wired_ignition: bool | None = None
        self._fixes: deque[tuple[int, Fix]] = deque(maxlen=64)
        self._bus_is_on: bool | None = None
        self._bus_heard_at = 0

    def add_fix(self, taken: int, fix: Fix) -> None:
        self._fixes.append((taken, fix))
        if fix.speed_kmh is not None and not fix.estimated:
            self.gnss.add(taken, fix.speed_kmh)

    def add_obd(self, asked: int, kmh: int | None, bus_is_off: bool) -> None:
        """With neither, the adapter is missing or confused, and that says nothing of the ignition."""
        if kmh is not None:
            self.obd.add(asked, kmh)
            self._bus_is_on, self._bus_heard_at = True, asked
            if not self._notebook.get("has_bus"):
                self._notebook.save(has_bus=True)
        elif asked - self._bus_heard_at > BUS_OFF_AFTER_MS:
            # A vehicle whose bus has never answered may not have one.
            self._bus_is_on = False if bus_is_off and self._notebook.get("has_bus") else None

    @property
    def ignition(self) -> bool | None:
        return self._bus_is_on if self.wired_ignition is None else self.wired_ignition

    def fix_at(self, instant: int) -> Fix | None:
        taken, fix = min(self._fixes, key=lambda own: abs(own[0] - instant), default=(0, None))
        return fix if abs(taken - instant) <= SAME_FIX_MS else None

    def fix(self, now: int, within_ms: int = FRESH_MS) -> Fix | None:
        return self._fixes[-1][1] if self._fixes and now - self._fixes[-1][0] <= within_ms else None

    def speed(self, now: int) -> float | None:
        kmh = self.obd.latest(now)
        return self.gnss.latest(now) if kmh is None else kmh

    def is_moving(self, now: int) -> bool:
        return (self.speed(now) or 0) >= STANDING_GNSS_KMH

    def is_standing(self, now: int) -> bool:
        """Measured to be: some source has said so for two seconds, and none says otherwise.

        In a garage there is no speed. A bus that is off and a unit that feels nothing then say it together.
        """
        sources = ((self.obd, STANDING_OBD_KMH), (self.gnss, STANDING_GNSS_KMH))
        tops = [(speeds.top(now, STANDSTILL_MS), speeds.latest(now), limit) for speeds, limit in sources]
        is_known = any(top is not None for top, _, _ in tops) or (self.ignition is False and self.is_still)
        return is_known and all(max(top or 0, latest or 0) < limit for top, latest, limit in tops)
