"""The last few seconds of speed from one source, read at any instant."""

from __future__ import annotations

from collections import deque

# A sample this near is the speed at that instant.
SAME_MS = 30
# Between two samples further apart than this, one was missed, and nothing is made up for it.
MAX_STEP_MS = 1600
# With no sample on the other side, a near one is still used.
NEAR_MS = 100
FRESH_MS = 2500


class Speeds:
    def __init__(self) -> None:
        self._samples: deque[tuple[int, float]] = deque(maxlen=128)

    def add(self, at: int, kmh: float) -> None:
        while self._samples and self._samples[-1][0] >= at:
            self._samples.pop()
        self._samples.append((at, kmh))

    def at(self, instant: int) -> float | None:
        """Interpolated, so that a late or missed reading never looks like a harsh second."""
        before = after = None
        for sample in reversed(self._samples):
            if sample[0] <= instant:
                before = sample
                break
            after = sample
        off, nearest = min(((abs(s[0] - instant), s[1]) for s in (before, after) if s), default=(FRESH_MS, 0))
        if off > SAME_MS and before and after and after[0] - before[0] <= MAX_STEP_MS:
            return before[1] + (after[1] - before[1]) * (instant - before[0]) / (after[0] - before[0])
        return nearest if off <= NEAR_MS else None

    def latest(self, now: int) -> float | None:
        """Of those up to `now`."""
        at, kmh = next((sample for sample in reversed(self._samples) if sample[0] <= now), (0, None))
        return kmh if now - at <= FRESH_MS else None

    def top(self, now: int, within_ms: int) -> float | None:
        """None unless the samples cover the span."""
        own = [sample for sample in self._samples if now - sample[0] <= within_ms + MAX_STEP_MS]
        covered = own and now - own[0][0] >= within_ms and self.latest(now) is not None
        return max(kmh for _, kmh in own) if covered else None
