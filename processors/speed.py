"""From reports to each vehicle's speed over time. Speeds are whole hundredths of km/h, so limits compare exactly."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from processors.geodesy import haversine_m
from schemas.bodies import NO_I32, NO_U16, Flag
from schemas.reports import MAX_SPEED, Ints, Mask, Reports, distinct, run_starts, spread
from schemas.times import NEVER_MS

# Samples further apart than this say nothing of any one second between them.
MAX_STEP_MS = 1250
# A trace's sample this close after the report before is that report's last sample, sent again as overlap.
OVERLAP_MS = 200


class Source(IntEnum):
    """Best first. Two sources lag differently, so no step is ever taken from one to another."""

    OBD = 0
    GNSS_TRACE = 1
    GNSS_FIX = 2
    POSITIONS = 3


MEASURED = (Source.OBD, Source.GNSS_TRACE, Source.GNSS_FIX)


@dataclass(frozen=True, slots=True)
class Samples:
    """One source's speeds, by unit and time. `row` is the report that carried each; NO_U16 is unknown."""

    row: Ints
    unit: Ints
    time: Ints
    speed: Ints

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: Mask | Ints | slice) -> "Samples":
        return Samples(self.row[which], self.unit[which], self.time[which], self.speed[which])


def earlier(values: NDArray[np.generic], starts: Mask, at_starts: Ints | int) -> Ints:
    """Each row's predecessor's value, and `at_starts` for the first row of each unit."""
    before = np.empty(len(values), np.int64)
    before[1:] = values[:-1]
    before[starts] = at_starts
    return before


def _at_reports(reports: Reports, row: Ints, speed: NDArray[np.generic]) -> Samples:
    return Samples(row, reports["unit"][row].astype(np.int64), reports["time"][row], speed.astype(np.int64))


def measured(reports: Reports, source: Source, known_until: Ints | None = None) -> Samples:
    """Where traces overlap, the report nearest in time speaks.

    `known_until`, by unit, is the time of the last report of this source that came before these.
    """
    if source == Source.GNSS_FIX:
        row = np.flatnonzero(reports["speed"] != NO_U16)
        return _at_reports(reports, row, reports["speed"][row])
    from_obd = reports["flags"] & Flag.TRACE_FROM_OBD.value != 0
    row = np.flatnonzero((reports["count"] > 0) & (from_obd == (source == Source.OBD)))
    unit, time = reports["unit"][row].astype(np.int64), reports["time"][row]
    count = reports["count"][row].astype(np.int64)
    starts = run_starts(unit)
    before = earlier(time, starts, NEVER_MS if known_until is None else known_until[unit[starts]])
    fresh = np.clip(-((before + OVERLAP_MS - time) // 1000), 1, count)
    return Samples(
        np.repeat(row, fresh),
        np.repeat(unit, fresh),
        np.repeat(time, fresh) + 1000 * spread(1 - fresh, fresh),
        reports.samples[spread(reports["first"][row] + count - fresh, fresh)].astype(np.int64),
    )


def speedless(reports: Reports) -> Mask:
    """Fixes that come with no speed of any kind."""
    bare: Mask = (reports["lat"] != NO_I32) & (reports["speed"] == NO_U16) & (reports["count"] == 0)
    return bare


def from_positions(reports: Reports) -> Samples:
    """The mean speed since the fix before, for consecutive speedless fixes at about 1 Hz or faster."""
    bare, unit, time = speedless(reports), reports["unit"], reports["time"]
    row = 1 + np.flatnonzero(bare[1:] & bare[:-1] & (unit[1:] == unit[:-1]) & (np.diff(time) <= MAX_STEP_MS))
    lat, lon = reports["lat"] / 1e7, reports["lon"] / 1e7
    metres = haversine_m(lat[row - 1], lon[row - 1], lat[row], lon[row])
    speed = np.rint(metres * 360_000 / (time[row] - time[row - 1]))
    return _at_reports(reports, row, np.minimum(speed, MAX_SPEED))


def _near(samples: Samples, others: Samples) -> Mask:
    """The samples that have one of `others` within a step, in the same unit."""
    if not len(others):
        return np.zeros(len(samples), bool)
    # Times need 42 bits, so with units numbered densely one sorted number holds both.
    units = distinct(np.concatenate([samples.unit, others.unit]))
    own, theirs = ((np.searchsorted(units, s.unit) << 43) + s.time for s in (samples, others))
    near: Mask = np.searchsorted(theirs, own - MAX_STEP_MS, "right") < np.searchsorted(theirs, own + MAX_STEP_MS)
    return near


def best_speeds(reports: Reports) -> dict[Source, Samples]:
    """Each source's known speeds, where no better source has one. Reports are in order, with no time twice."""
    found: dict[Source, Samples] = {}
    for source in Source:
        samples = from_positions(reports) if source == Source.POSITIONS else measured(reports, source)
        samples = samples.take(samples.speed != NO_U16)
        for better in found.values():
            samples = samples.take(~_near(samples, better))
        if len(samples):
            found[source] = samples
    return found


def report_speeds(reports: Reports) -> Ints:
    """The speed at each report's own time: OBD, or else the fix's, or else the GNSS trace's."""
    speed = reports["speed"].astype(np.int64)
    row = np.flatnonzero(reports["count"] > 0)
    last = reports.samples[reports["first"][row] + reports["count"][row] - 1]
    from_obd = reports["flags"][row] & Flag.TRACE_FROM_OBD.value != 0
    better = (last != NO_U16) & (from_obd | (speed[row] == NO_U16))
    speed[row[better]] = last[better]
    return speed
