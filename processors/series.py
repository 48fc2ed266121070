"""One vehicle's speeds from one source, and the stretches of it that change faster than a limit."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from processors.geodesy import haversine_m
from processors.speed import MAX_STEP_MS, Samples, Source
from schemas.bodies import NO_I32, Flag
from schemas.reports import Floats, Ints, Mask, Reports

# A receiver's "one second" is 0.98 to 1.02 s. Such a step is taken as it is, not scaled.
JITTER_MS = 20

KMH = 100
FALL, RISE = -1, 1


@dataclass(frozen=True, slots=True)
class Run:
    """Harsh seconds that touch or overlap. `peak` is the largest change within one of them."""

    direction: int
    start: int
    first_second_end: int
    end: int
    peak: float


class Fix(NamedTuple):
    time: int
    lat: float
    lon: float

    @property
    def place(self) -> tuple[float, float]:
        return self.lat, self.lon

    def metres_to(self, other: "Fix") -> float:
        return float(haversine_m(*self.place, *other.place))


def is_steep(change: Ints, step_ms: Ints, limit: int) -> Mask:
    """No second can change by `limit` unless one of the steps in it is steep."""
    steep: Mask = (step_ms <= MAX_STEP_MS) & (change * (1000 + JITTER_MS) >= limit * step_ms)
    return steep


class Series:
    """Times in ms, speeds in hundredths of km/h. A chain is a stretch with no step over `MAX_STEP_MS`."""

    def __init__(self, source: Source, samples: Samples, reports: Reports) -> None:
        self.source = source
        self.time = samples.time
        self.speed = samples.speed
        self.row = samples.row
        self.reports = reports
        # Most questions are about one instant, and lists answer those several times as fast as arrays.
        self._times: list[int] = samples.time.tolist()
        self._speeds: list[int] = samples.speed.tolist()
        # The index of each chain's first sample, and one beyond the last.
        self._chains: list[int] = [0, *((self.time[1:] - self.time[:-1] > MAX_STEP_MS).nonzero()[0] + 1).tolist()]
        self._chains.append(len(samples))

    def __len__(self) -> int:
        return len(self.time)

    def index(self, time_ms: int) -> int:
        """The last sample at or before a time; -1 if there is none."""
        return bisect_right(self._times, time_ms) - 1

    def around(self, run: Run) -> range:
        """The samples that a run's speeds come from."""
        return range(self.index(run.start), bisect_left(self._times, run.end) + 1)

    def linked(self, index: int) -> bool:
        """Whether a step leads from the sample before to this one."""
        return 0 < index < len(self) and self._times[index] - self._times[index - 1] <= MAX_STEP_MS

    def at(self, time_ms: int) -> float:
        times, speeds, index = self._times, self._speeds, max(self.index(time_ms), 0)
        if time_ms <= times[index] or index + 1 == len(times):
            return float(speeds[index])
        slope = (speeds[index + 1] - speeds[index]) / (times[index + 1] - times[index])
        return slope * (time_ms - times[index]) + speeds[index]

    def _chain(self, index: int) -> tuple[int, int]:
        """When a sample's chain starts and ends."""
        after = bisect_right(self._chains, index % len(self._times))
        return self._times[self._chains[after - 1]], self._times[self._chains[after] - 1]

    def later(self, time_ms: int, by_ms: int) -> float | None:
        """The speed some time after (or before) an instant, unless its chain ends first."""
        first, last = self._chain(self.index(time_ms))
        if not first - JITTER_MS <= time_ms + by_ms <= last + JITTER_MS:
            return None
        return self.at(min(max(time_ms + by_ms, first), last))

    def fixes(self, start_ms: int, end_ms: int) -> list[Fix]:
        """The vehicle's fixes in a span, both ends included."""
        times, lats, lons = self._fixes
        own = range(bisect_left(times, start_ms), bisect_right(times, end_ms))
        return [Fix(times[at], lats[at], lons[at]) for at in own]

    def carrier_ms(self, index: int) -> int:
        """The time of the report that brought a sample. Whatever is no later has arrived with it or before."""
        return int(self.reports["time"][self.row[index]])

    def carrier_fix(self, index: int) -> Fix | None:
        time_ms = self.carrier_ms(index)
        return next(iter(self.fixes(time_ms, time_ms)), None)

    def metres(self, start_ms: int, end_ms: int) -> float | None:
        """How far the speeds say that the vehicle went, if one chain covers the span."""
        first = self.index(start_ms)
        if first < 0 or self._chain(first)[1] < end_ms:
            return None
        times = np.concatenate([[start_ms], self.time[first + 1 : self.index(end_ms) + 1], [end_ms]])
        return float(np.trapezoid(np.interp(times, self.time, self.speed), times)) / 360_000

    @cached_property
    def _fixes(self) -> tuple[list[int], list[float], list[float]]:
        units = self.reports["unit"]
        unit = units[self.row[0]]
        rows = self.reports.rows[bisect_left(units, unit) : bisect_right(units, unit)]
        placed = rows["lat"] != NO_I32
        return rows["time"][placed].tolist(), (rows["lat"][placed] / 1e7).tolist(), (rows["lon"][placed] / 1e7).tolist()

    def estimated(self, index: int) -> bool:
        row = self.reports.rows[self.row[index]]
        return bool(row["flags"] & Flag.ESTIMATED.value and row["time"] == self.time[index])

    @cached_property
    def _seconds(self) -> tuple[Ints, Ints, Floats]:
        """Start, end and change of each second that starts or ends on a sample; the largest is among these."""
        time, chains = self.time, np.array(self._chains)
        lengths = chains[1:] - chains[:-1]
        first, last = time[chains[:-1]].repeat(lengths), time[chains[1:] - 1].repeat(lengths)
        # The other ends, within the chain, and on a sample if one is near.
        ends = np.concatenate([np.maximum(time - 1000, first), np.minimum(time + 1000, last)])
        after = time.searchsorted(ends)
        above, below = time[after], time[np.maximum(after - 1, 0)]
        nearest = np.where(above - ends <= ends - below, above, below)
        ends = np.where(abs(nearest - ends) <= JITTER_MS, nearest, ends)
        start, end = np.concatenate([ends[: len(time)], time]), np.concatenate([time, ends[len(time) :]])
        return start, end, np.interp(end, time, self.speed) - np.interp(start, time, self.speed)

    def runs(self, direction: int, limit: int) -> list[Run]:
        start, end, change = self._seconds
        harsh = (change <= -limit if direction == FALL else change >= limit).nonzero()[0]
        if not len(harsh):
            return []
        found: list[Run] = []
        for begins, ends, size in sorted(
            zip(start[harsh].tolist(), end[harsh].tolist(), abs(change[harsh]).tolist(), strict=True)
        ):
            if found and begins <= (run := found[-1]).end:
                found[-1] = Run(direction, run.start, run.first_second_end, max(run.end, ends), max(run.peak, size))
            else:
                found.append(Run(direction, begins, ends, ends, size))
        return found
