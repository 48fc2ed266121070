"""Small watchers: a switch, the sky, and the VIN."""

from __future__ import annotations


class Switch:
    """Takes a level as true once it has held for a time."""

    def __init__(self, hold_ms: int, on: bool = False) -> None:
        self.on, self._hold_ms = on, hold_ms
        self._differs_since: int | None = None

    def update(self, now: int, level: bool | None) -> bool:
        """Whether it changed. None is a pin that is not wired, or could not be read."""
        if level is None or level == self.on:
            self._differs_since = None
        elif self._differs_since is None:
            self._differs_since = now
        elif now - self._differs_since >= self._hold_ms:
            self.on, self._differs_since = level, None
            return True
        return False

    def closed(self, now: int, level: bool | None) -> bool:
        return self.update(now, level) and self.on


class SkyWatch:
    """Counts the time without a fix, but not while the vehicle is known to stand: a garage or a jam explains that."""

    # A stray fix between two tunnels of a jammer's making does not start the count again.
    FIXES_TO_RESET = 3

    def __init__(self, lost_after_s: float) -> None:
        self._lost_after_s = lost_after_s
        self._without_s = self._with_s = 0
        self._reported = False

    def second(self, has_fix: bool, is_at_rest: bool) -> bool:
        """True once for each loss."""
        self._with_s = self._with_s + 1 if has_fix else 0
        if self._with_s >= self.FIXES_TO_RESET:
            self._without_s, self._reported = 0, False
        self._without_s += not (has_fix or is_at_rest)
        if self._reported or self._without_s < self._lost_after_s:
            return False
        self._reported = True
        return True


class VinWatch:
    def __init__(self, provisioned: str | None) -> None:
        self._provisioned = provisioned
        self.seen: str | None = None
        self._reported = self._was_off = False
        self.wants_reading = True

    def follow_ignition(self, is_off: bool) -> None:
        if is_off and not self._was_off:
            self.seen, self._reported, self.wants_reading = None, False, True
        self._was_off = is_off

    def read(self, vin: str) -> bool:
        """True once a drive, when the same other VIN comes twice: a noisy bus may garble one reading."""
        is_other = self._provisioned is not None and vin != self._provisioned
        is_confirmed, self.seen = vin == self.seen, vin
        self.wants_reading = is_other and not is_confirmed
        if self._reported or not (is_other and is_confirmed):
            return False
        self._reported = True
        return True
