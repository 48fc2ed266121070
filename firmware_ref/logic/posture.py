"""Whether the unit has stayed tilted for ten seconds, by a window that slides a tenth of a second at a time."""

from __future__ import annotations

from collections import deque

# Blocks and an event don't start together, so ten seconds may cover one block less.
WINDOW = 99
# Rocking and sliding may spoil some.
MIN_SHARE = 0.85
UPRIGHT_AGAIN = 30


class Posture:
    def __init__(self, from_deg: float) -> None:
        self._from_deg = from_deg
        self._window: deque[bool] = deque(maxlen=WINDOW)
        self._upright_for = 0
        self._reported = False

    def add(self, tilt_deg: float, may_report: bool = True) -> bool:
        """True once for each time that it is tilted, as soon as it may be."""
        tilted = tilt_deg >= self._from_deg
        self._window.append(tilted)
        self._upright_for = 0 if tilted else self._upright_for + 1
        if self._upright_for >= UPRIGHT_AGAIN:
            self._reported = False
        if self._reported or not (may_report and tilted and self._window[0] and len(self._window) == WINDOW):
            return False
        self._reported = sum(self._window) >= MIN_SHARE * WINDOW
        return self._reported
