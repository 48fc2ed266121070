"""When an input that stays on is a new alarm. Pure."""

from bisect import bisect_left

# Two readings further apart than this are two spells: another receiver may have seen it off in between.
SAME_SPELL_MS = 2 * 3_600_000
MAX_READINGS = 16


class Level:
    """The first and last reading of each spell of one input, by the unit's time, so that any order will do."""

    __slots__ = ("_readings",)

    def __init__(self) -> None:
        self._readings: list[tuple[int, bool]] = []

    def begins(self, time_ms: int, on: bool) -> bool:
        """Notes a reading. True if it is on, and no reading next to it in time was."""
        readings = self._readings
        at = bisect_left(readings, (time_ms, on))
        before, after = readings[max(at - 1, 0) : at], readings[at : at + 1]
        if after == [(time_ms, on)] or (before and after and before[0][1] == after[0][1] == on):
            return False
        is_new = on and not any(was_on and abs(when - time_ms) <= SAME_SPELL_MS for when, was_on in before + after)
        readings.insert(at, (time_ms, on))
        if not is_new:
            for middle in (at + 1, at - 1):
                if 0 < middle < len(readings) - 1 and all(
                    state == on for _, state in readings[middle - 1 : middle + 2]
                ):
                    del readings[middle]
        if len(readings) > MAX_READINGS:
            del readings[0 if at else -1]
        return is_new
