"""Goes through the seconds of the clock, and makes a report when time or distance asks for one."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from firmware_ref.logic.vehicle import Vehicle
from schemas.bodies import MAX_TRACE_SAMPLES, Flag, Report

# A second is judged this long after it, when its fix and its OBD reading have come in.
SETTLE_MS = 900
MAX_CATCH_UP_S = 30
# The usual error of a consumer receiver's ranges. Times HDOP, it is about that of the fix.
RANGE_ERROR_M = 5


class Second(NamedTuple):
    """`at` is a `now`, and so is the time of the report."""

    at: int
    kmh: float | None
    report: Report | None


class Reporter:
    def __init__(self, vehicle: Vehicle, distance_m: float) -> None:
        self._vehicle, self._distance_m = vehicle, distance_m
        # From OBD and from GNSS, back to the last report's own second.
        self._trace: deque[tuple[float | None, float | None]] = deque(maxlen=MAX_TRACE_SAMPLES)
        self._last: int | None = None
        self._reported_at: int | None = None
        self._metres = 0.0

    def report_now(self) -> None:
        self._reported_at = None

    def advance(self, now: int, clock_offset: int, interval_s: float) -> list[Second]:
        newest = now - SETTLE_MS - (now - SETTLE_MS + clock_offset) % 1000
        if self._last is not None and newest <= self._last + 500:
            return []
        if self._last is None or (newest - self._last) % 1000 or newest - self._last > MAX_CATCH_UP_S * 1000:
            # The clock was set, or the unit slept. What came before is not a whole number of seconds ago.
            self._trace.clear()
            self._last = newest - 1000
        instants, self._last = range(self._last + 1000, newest + 1, 1000), newest
        return [self._second(at, interval_s) for at in instants]

    def _second(self, at: int, interval_s: float) -> Second:
        obd, gnss = self._vehicle.obd.at(at), self._vehicle.gnss.at(at)
        kmh = gnss if obd is None else obd
        self._trace.append((obd, gnss))
        self._metres += (kmh or 0) / 3.6 if (kmh or 0) >= 3 else 0
        by_time = self._reported_at is None or at - self._reported_at > interval_s * 1000 - 500
        return Second(at, kmh, self._report(at) if by_time or 0 < self._distance_m <= self._metres else None)

    def _report(self, at: int) -> Report:
        # One source for the whole trace: the two differ by a few per cent, and a change of source would be a step.
        obd, gnss = zip(*self._trace)
        from_obd = obd.count(None) <= min(gnss.count(None) + 1, len(obd) - 1)
        trace = obd if from_obd else gnss if gnss.count(None) < len(gnss) else ()
        report = Report(at, flags=Flag.TRACE_FROM_OBD if from_obd else 0, trace_kmh=trace)
        if fix := self._vehicle.fix_at(at):
            report = report._replace(
                lat=fix.lat,
                lon=fix.lon,
                speed_kmh=fix.speed_kmh,
                heading_deg=fix.heading_deg,
                altitude_m=fix.altitude_m,
                accuracy_m=None if fix.hdop is None else fix.hdop * RANGE_ERROR_M,
                satellites=fix.satellites,
                flags=report.flags | (Flag.ESTIMATED if fix.estimated else 0),
            )
        self._trace = deque([self._trace[-1]], MAX_TRACE_SAMPLES)
        self._reported_at, self._metres = at, 0
        return report
