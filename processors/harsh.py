"""Harsh braking and harsh acceleration."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from processors.dropouts import MAX_DROPOUT_MS
from processors.geodesy import between
from processors.glitches import MAX_RUN_MS, SETTLING_MS, Suspect, glitch_reason
from processors.series import FALL, KMH, RISE, Run, Series, is_steep
from processors.speed import best_speeds
from schemas.bodies import MAX_TRACE_SAMPLES
from schemas.events import LATE_AFTER_MS, Event, EventType
from schemas.reports import Ints, Mask, Reports, distinct
from schemas.times import rfc3339

# An event's place is worked out from fixes no further from it than this.
PLACE_WITHIN_MS = 30_000
# A verdict depends on no sample more than this before, or after, the event's time.
LOOKS_BACK_MS = SETTLING_MS + MAX_RUN_MS + 5000
LOOKS_AHEAD_MS = MAX_RUN_MS + max(MAX_DROPOUT_MS, SETTLING_MS + MAX_RUN_MS) + 5000
# How far before its own time a report's trace can reach.
TRACE_REACH_MS = MAX_TRACE_SAMPLES * 1000
# After a steep step, samples that are not steep themselves can change a verdict for this long.
OPEN_MS = 6000
OPEN_AT_ZERO_MS = MAX_DROPOUT_MS + OPEN_MS
# With this many runs the other way in the seconds before it, a run is a sensor flapping. Its first are glitches
# already, and a row for each of thousands more would tell nothing.
FLAPPING_RUNS = 4

TYPES = {FALL: EventType.HARSH_BRAKING, RISE: EventType.HARSH_ACCELERATION}


@dataclass(frozen=True, slots=True)
class HarshLimits:
    braking_kmh_per_s: float = 20
    acceleration_kmh_per_s: float = 15

    def of(self, direction: int) -> int:
        return round((self.braking_kmh_per_s if direction == FALL else self.acceleration_kmh_per_s) * KMH)

    def steep(self, change: Ints, step_ms: Ints) -> Mask:
        return is_steep(-change, step_ms, self.of(FALL)) | is_steep(change, step_ms, self.of(RISE))


def _place(series: Series, carrier_ms: int, time_ms: int) -> tuple[float, float] | tuple[None, None]:
    """Between the fixes on either side of an instant, looking no further ahead than the report that showed it."""
    before, after = series.fixes(time_ms - PLACE_WITHIN_MS, time_ms)[-1:], series.fixes(time_ms, carrier_ms)[:1]
    if not (fixes := before + after):
        return None, None
    start, end = fixes[0], fixes[-1]
    return between(start.place, end.place, (time_ms - start.time) / (end.time - start.time or 2**62))


def _event(series: Series, run: Run, glitch: str | None) -> Event:
    time_ms = run.first_second_end
    carrier = int(series.row[series.time.searchsorted(time_ms)])
    report = series.reports.rows[carrier]
    details = {
        "start": rfc3339(run.start),
        "duration_s": (run.end - run.start) / 1000,
        "peak_kmh_per_s": round(run.peak * run.direction / KMH, 2),
        "speed_before_kmh": round(series.at(run.start) / KMH, 2),
        "speed_after_kmh": round(series.at(run.end) / KMH, 2),
        "source": series.source.name.lower(),
    }
    lat, lon = _place(series, int(report["time"]), time_ms)
    late = bool(report["received"] - time_ms > LATE_AFTER_MS)
    speed = round(series.at(time_ms) / KMH, 2)
    return Event(int(report["unit"]), time_ms, TYPES[run.direction], 0, lat, lon, speed, details, glitch, late, time_ms)


def _judged(series: Series, limits: HarshLimits) -> Iterator[Event]:
    runs = {direction: series.runs(direction, limits.of(direction)) for direction in TYPES}
    for direction in TYPES:
        others = [run for run in runs[-direction] if run.end - run.start <= MAX_RUN_MS]
        for run in runs[direction]:
            first = bisect_left(others, run.start - SETTLING_MS, key=lambda other: other.end)
            last = bisect_right(others, run.end + SETTLING_MS, key=lambda other: other.start)
            if first + FLAPPING_RUNS <= last and others[first + FLAPPING_RUNS - 1].end <= run.start:
                continue
            suspect = Suspect(run, series, limits.of(direction), others[first:last])
            yield _event(series, run, glitch_reason(suspect))


def find_harsh(reports: Reports, limits: HarshLimits) -> Iterator[Event]:
    """Events and glitches one by one, for reports of any number of units that are in order with no time twice."""
    seen = set()
    for source, samples in best_speeds(reports).items():
        steep = limits.steep(np.diff(samples.speed), np.diff(samples.time)) & (np.diff(samples.unit) == 0)
        units = distinct(samples.unit[1:][steep])
        firsts, lasts = (samples.unit.searchsorted(units + more).tolist() for more in (0, 1))
        for own in map(slice, firsts, lasts):
            for event in _judged(Series(source, samples.take(own), reports), limits):
                if event.key not in seen:
                    seen.add(event.key)
                    yield event


def harsh_events(reports: Reports, limits: HarshLimits) -> list[Event]:
    return sorted(find_harsh(reports, limits), key=lambda event: event.key)
