"""Crashes: how much the horizontal speed changes within 150 ms."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

WINDOW_S = 0.15
KMH_PER_G_S = 9.80665 * 3.6
# For severity 1 to 4. They are also stated as 14.8, 22.2, 29.6 and 37 m/s², which are a thousandth less.
SEVERITY_KMH = tuple(kmh * 0.997 for kmh in (8, 12, 16, 20))
# A rebound, or the kerb after the other car, is part of the same crash.
QUIET_S = 1.0
# A vehicle that tumbles on is still reported by then.
LONGEST_S = 3.0


class Impact(NamedTuple):
    time_s: float
    severity: int
    direction: int
    change_kmh: float


class Impacts:
    def __init__(self) -> None:
        # Each sample's seconds, and its acceleration ahead and to the left.
        self._window: deque[tuple[float, float, float]] = deque()
        self._span = self._ahead = self._left = 0.0
        self._began = self._last_over = -math.inf
        # The largest change so far, of an impact that has not been reported.
        self._peak: tuple[float, float, float] | None = None

    def is_recent(self, time_s: float, within_s: float) -> bool:
        return time_s - self._last_over <= within_s

    def add(self, time_s: float, step_s: float, ahead_g: float, left_g: float) -> Impact | None:
        window = self._window
        window.append((step_s, ahead_g, left_g))
        span, ahead, left = self._span + step_s, self._ahead + ahead_g * step_s, self._left + left_g * step_s
        while span - window[0][0] >= WINDOW_S:
            old_s, old_ahead, old_left = window.popleft()
            span, ahead, left = span - old_s, ahead - old_ahead * old_s, left - old_left * old_s
        self._span, self._ahead, self._left = span, ahead, left
        if span > WINDOW_S:
            ahead, left = ahead - window[0][1] * (span - WINDOW_S), left - window[0][2] * (span - WINDOW_S)
        change = math.hypot(ahead, left) * KMH_PER_G_S
        is_over = self._peak and (time_s - self._last_over > QUIET_S or time_s - self._began > LONGEST_S)
        ended = self.finish() if is_over else None
        if change >= SEVERITY_KMH[0]:
            if time_s - self._last_over > QUIET_S:
                self._began, self._peak = time_s, (change, ahead, left)
            elif self._peak and change > self._peak[0]:
                self._peak = change, ahead, left
            self._last_over = time_s
        return ended

    def finish(self) -> Impact | None:
        """The impact in hand, for when no more samples come."""
        if self._peak is None:
            return None
        (change, ahead, left), self._peak = self._peak, None
        # The vehicle is pushed away from where it is hit.
        direction = (1 if ahead < 0 else 2) if abs(ahead) >= abs(left) else (3 if left < 0 else 4)
        return Impact(self._began, sum(change >= limit for limit in SEVERITY_KMH), direction, change)
