"""Movement of a vehicle that is switched off: towed, lifted, jacked up or broken into."""

from __future__ import annotations

from collections import deque

from firmware_ref.logic.mounting import Vector, length
from schemas.levels import level_of

# Long enough for the driver to unload and leave.
ARMED_AFTER_S = 60
# For severity 1 to 4. Wind and passing lorries stay under the first, once averaged over a tenth of a second.
SEVERITY_G = (0.08, 0.2, 0.4, 0.8)
TOWED_KMH = 10
# A door, or the driver getting in, is over sooner.
MOVING_S, WITHIN_S = 5, 10
CALM_S, REPEAT_S = 30, 300
# No road is this smooth for this long.
STILL_G, STILL_S = 0.02, 10


class Parked:
    def __init__(self) -> None:
        self._off_s = 0
        self._rest: list[float] | None = None
        # None in a second with no samples.
        self._peak_g: float | None = None
        self._still_s = 0
        self._recent: deque[int] = deque(maxlen=WITHIN_S)
        self._moving_s = self._calm_s = self._severity = self._level = 0
        self._told_at = 0

    @property
    def is_armed(self) -> bool:
        return self._off_s >= ARMED_AFTER_S

    @property
    def is_still(self) -> bool:
        return self._still_s >= STILL_S

    def add_block(self, mean_g: Vector) -> None:
        rest = self._rest or list(mean_g)
        self._peak_g = max(self._peak_g or 0, length([g - own for g, own in zip(mean_g, rest)]))
        # Over some twenty seconds, so that a vehicle which was left on a jack is at rest again.
        self._rest = [own + (g - own) / 200 for g, own in zip(mean_g, rest)]

    def second(self, is_off: bool, gnss_kmh: float | None) -> tuple[int, int] | None:
        """The severity and the seconds of movement, when they are news."""
        self._still_s = self._still_s + 1 if self._peak_g is not None and self._peak_g < STILL_G else 0
        peak_g, self._peak_g = self._peak_g or 0, None
        towed = (gnss_kmh or 0) >= TOWED_KMH
        # A vehicle that is still rolling is not parked, whatever its ignition seems to be.
        self._off_s = self._off_s + 1 if is_off and (self.is_armed or not towed) else 0
        if not self.is_armed:
            self._rest = None
            self._recent.clear()
            self._moving_s = self._severity = self._level = 0
            return None
        severity = max(sum(peak_g >= limit for limit in SEVERITY_G), 2 if towed else 0)
        self._recent.append(severity)
        self._calm_s = 0 if severity else self._calm_s + 1
        if self._calm_s >= CALM_S:
            self._moving_s = self._severity = self._level = 0
        self._moving_s += bool(severity)
        self._severity = max(self._severity, severity)
        if not severity or sum(map(bool, self._recent)) < MOVING_S:
            return None
        level = level_of("moved_while_parked", self._severity, self._moving_s)
        if level == self._level and self._off_s - self._told_at < REPEAT_S:
            return None
        self._level, self._told_at = level, self._off_s
        return self._severity, min(self._moving_s, 0xFFFE)
