"""Tells travel from jitter by the shape of a track. Sums are of whole numbers, so the same wherever the fixes begin."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from processors.geodesy import EARTH_RADIUS_M
from schemas.reports import Floats, Ints, Mask

STANDING_KMH = 3
# Whether a vehicle is getting anywhere is judged by the fixes within the first of a stride, or in a queue the second.
AROUND_MS = 30_000
WIDE_MS = 120_000
# How far apart two fixes of a parked vehicle may lie, and how far the means of many may.
JITTER_M = 100
DRIFT_M = 25
# No vehicle swerves this hard for most of a minute, so such a track is scatter, and longer than the road.
SCATTER_M_PER_S2 = 3
SMOOTH_MS = 6250
# Of at least so many strides, this share carries on within 45 degrees of the one before. Of jitter a quarter does.
STEERED_STRIDES = 10
STEERED_SHARE = 0.7


class Headway(NamedTuple):
    """Of the mean places before and after each stride: their metres apart and from it, and what jitter explains."""

    across: Floats
    behind: Floats
    ahead: Floats
    jitter: Floats


def _length(way: Floats) -> Floats:
    metres: Floats = np.sqrt((way * way).sum(axis=0))
    return metres


class Course:
    """Believed fixes as points in space. `key` sorts them by unit and time, and each stride comes from `start`."""

    def __init__(self, fixes: NDArray[np.void], key: Ints, start: Ints, spike: Mask) -> None:
        self._key, self._start, self._accuracy = key, start, fixes["accuracy"]
        self._around = key.searchsorted(key - AROUND_MS), key.searchsorted(key + AROUND_MS, "right")
        lat, lon = np.radians(fixes["lat"]), np.radians(fixes["lon"])
        place = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]) * EARTH_RADIUS_M
        self._sums = np.zeros((4, len(key) + 1), np.int64)
        self._sums[:3, 1:], self._sums[3, 1:] = np.rint(place * 100) * ~spike, ~spike
        self._sums.cumsum(axis=1, out=self._sums)
        scattered = self._scattered(place)
        place[:, scattered] = self._smooth(np.flatnonzero(scattered), place, spike)
        self._place, self._way = place, place - place.take(start, axis=1)
        self.metres, self.smoothed = _length(self._way), scattered | scattered[start]
        along = (self._way * self._way.take(start, axis=1)).sum(axis=0)
        self._onward = along > np.sqrt(0.5) * self.metres * self.metres[start]

    def share(self, marked: Mask) -> Floats:
        """Of the fixes around each; 0 where they are too few to tell."""
        counts, (first, last) = np.append(0, marked.cumsum()), self._around
        return np.where(last - first >= STEERED_STRIDES, (counts[last] - counts[first]) / (last - first), 0)

    def _scattered(self, place: Floats) -> Mask:
        seconds = np.diff(self._key) / 1000
        swerves = np.zeros(len(self._key), bool)
        change = _length(np.diff(np.diff(place) / seconds)) / np.maximum(seconds[1:], 1)
        swerves[1:-1] = (change > SCATTER_M_PER_S2) & (seconds[1:] + seconds[:-1] <= SMOOTH_MS / 1000)
        # On both sides, so that a clean stretch beside it is left as it is.
        counts, (first, last), own = np.append(0, swerves.cumsum()), self._around, np.arange(len(swerves))
        both = (3 * (counts[own] - counts[first]) >= own - first) & (3 * (counts[last] - counts[own]) >= last - own)
        scattered: Mask = both & (self.share(swerves) > 0.5)
        return scattered

    def _smooth(self, at: Ints, place: Floats, spike: Mask) -> Floats:
        """As many fixes on each side, so that the mean of a moving vehicle is where it is. A leap is not smeared."""
        key = self._key
        stretch = np.cumsum((_length(place - place.take(self._start, axis=1)) > 2 * JITTER_M) & ~spike)
        first = np.maximum(key.searchsorted(key[at] - SMOOTH_MS), stretch.searchsorted(stretch[at]))
        last = np.minimum(key.searchsorted(key[at] + SMOOTH_MS, "right"), stretch.searchsorted(stretch[at], "right"))
        side = np.minimum(at - first, last - 1 - at)
        return _mean(self._sums[:, at + side + 1] - self._sums[:, at - side], place[:, at])

    def headway(self, within_ms: int) -> Headway:
        """Jitter averages out and travel does not."""
        key, sums = self._key, self._sums
        before = sums[:, :-1] - sums.take(np.minimum(key.searchsorted(key - within_ms), self._start), axis=1)
        after = sums.take(key.searchsorted(key + within_ms, "right"), axis=1) - sums[:, :-1]
        was, will_be, middle = _mean(before, self._place), _mean(after, self._place), self._place - self._way / 2
        jitter = DRIFT_M + (JITTER_M - DRIFT_M + self._accuracy) / np.sqrt(np.minimum(before[3], after[3]).clip(1))
        return Headway(_length(will_be - was), _length(middle - was), _length(will_be - middle), jitter)

    def steered(self, ms: Ints) -> Mask:
        """Where the track curves as wheels do, if only round a yard."""
        return self.share(self._onward & (self.metres * 3600 >= STANDING_KMH * ms)) >= STEERED_SHARE

    def wavering(self) -> Mask:
        """Where most strides go another way than the one before."""
        return self.share(~self._onward & (self.metres > 0.1)) > 0.5


def _mean(sums: Ints, otherwise: Floats) -> Floats:
    return np.where(sums[3] > 0, sums[:3] / 100 / np.maximum(sums[3], 1), otherwise)
