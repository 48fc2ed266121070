"""External power, the backup battery, and sleep at its limit."""

from __future__ import annotations

from firmware_ref.logic.guards import Switch
from firmware_ref.store.notebook import Notebook
from schemas.bodies import AlarmKind
from schemas.levels import level_of

# Longer than the dip while an engine cranks.
LOST_AFTER_MS = 3000
REPEAT_MS = 300_000
LIMIT_SPENT_PCT = 95
# A gauge sags while the modem transmits.
LIMIT_HOLD_MS = 3000
# How long the panic button keeps a drained unit awake.
ROUSED_MS = 180_000


class Power:
    def __init__(self, notebook: Notebook, battery_life_s: float) -> None:
        self._notebook, self._life_ms = notebook, battery_life_s * 1000
        self._lost, self._at_limit = Switch(LOST_AFTER_MS), Switch(LIMIT_HOLD_MS)
        self.is_known = False
        self.battery_pct: float | None = None
        self.is_asleep = bool(notebook.get("drained"))
        self._lost_at = self._told_at = self._level = self._roused_until = 0

    @property
    def on_battery(self) -> bool:
        return self._lost.on

    def rouse(self, now: int) -> None:
        self._roused_until = now + ROUSED_MS

    def update(self, now: int, external: bool | None, battery_pct: float | None) -> tuple[AlarmKind, int | None] | None:
        """An alarm's kind and value. With no gauge, the battery is taken to last as long as the configuration says."""
        self.is_known, self.battery_pct = external is not None, battery_pct
        if self._lost.closed(now, None if external is None else not external):
            self._lost_at, self._level = now, 0
        by_time = min(100 * (now - self._lost_at) / self._life_ms, 100)
        spent = round(by_time if battery_pct is None else 100 - battery_pct)
        self._at_limit.update(now, self.on_battery and spent >= LIMIT_SPENT_PCT)
        if self.is_asleep:
            return (AlarmKind.BATTERY_DRAINED, None) if external is not False or now < self._roused_until else None
        if self._at_limit.on and external is False and now >= self._roused_until:
            self.is_asleep = True
            self._notebook.save(drained=True)
            return None
        level = level_of("power_lost", None, spent)
        # A gauge that wavers about a boundary must not raise an alarm at each waver.
        if (
            not self.on_battery
            or external
            or (self._level and level >= self._level and now - self._told_at < REPEAT_MS)
        ):
            return None
        self._level, self._told_at = level, now
        return AlarmKind.POWER_LOST, spent

    def woke(self) -> None:
        """Once the alarm of it is on flash."""
        self.is_asleep = False
        self._notebook.save(drained=None)
