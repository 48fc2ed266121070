"""What each report adds to a vehicle's totals. It all counts at the report's own time, so any two spans add up."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from processors.headway import STANDING_KMH, WIDE_MS
from processors.quality import speeds
from processors.speed import Samples, report_speeds
from processors.track import (
    CONTEXT_MS,
    MAX_GAP_MS,
    MAX_LEG_MS,
    ROLLING_KMH,
    SHUNT_BEFORE_MS,
    Strides,
    instants,
    strides_of,
    usable_fixes,
    whole_legs,
)
from schemas.bodies import NO_I32, NO_U16, Flag
from schemas.events import Event
from schemas.quality import STOP_MS
from schemas.reports import Floats, Ints, Mask, Reports, run_starts
from schemas.times import FOREVER_MS

# A step depends on the reports within these times of it, and on so many usable fixes beyond them within `REACH_MS`.
LOOKS_BACK_MS = STOP_MS + WIDE_MS
LOOKS_AHEAD_MS = SHUNT_BEFORE_MS + WIDE_MS
FIXES_BACK = 20
FIXES_AHEAD = 4
REACH_MS = MAX_GAP_MS + 30 * 60_000
# A report changes no step that is earlier by more than this.
CHANGES_BACK_MS = CONTEXT_MS + LOOKS_AHEAD_MS
# Of a long silence, only as much is driving as its distance takes at this speed.
SLOWEST_DRIVE_KMH = 15

# The vehicle drove for `driving_ms` up to `until`, from the place of the step at `origin`. `top` is -1 if unknown.
# It is `placed` if its fix is believed.
STEP = np.dtype(
    [(name, "i8") for name in ("distance_mm", "judged_mm", "driving_ms", "idle_ms", "top", "until", "origin")]
    + [("placed", "?")],
    align=True,
)
Steps = NDArray[np.void]


def _last_before(marked: Mask, unit: Ints) -> tuple[Ints, Mask]:
    """For each row the nearest earlier one that is marked, and whether its unit has one."""
    last = np.append(-1, np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1)))[:-1]
    return last, (last >= 0) & (unit[last] == unit)


def _travel(reports: Reports, kmh: Floats, top: Ints, since_ms: Ints) -> tuple[Strides, Mask]:
    """A stride for each report, and which reports have a believed fix."""
    unit, time = reports["unit"], reports["time"]
    fixes = whole_legs(usable_fixes(reports)).end
    row = instants(unit, time).searchsorted(instants(fixes["unit"], fixes["time"]))
    switched_off = reports["flags"][row] & Flag.IGNITION_OFF.value != 0
    strides = strides_of(fixes, np.where(top[row] < 0, np.nan, top[row] / 100), switched_off)
    origin, metres, placed = np.arange(len(reports)) - 1, np.zeros(len(reports)), np.zeros(len(reports), bool)
    origin[row], metres[row], placed[row] = row[strides.start], strides.metres, True

    # With no fix that a line could be drawn from, the speeds tell the distance.
    last_fix, has_fix = _last_before(placed, unit)
    blind = np.flatnonzero(~placed & ~(has_fix & (time - time[last_fix] <= MAX_GAP_MS)) & (since_ms <= MAX_LEG_MS))
    was, now = kmh[blind - 1], kmh[blind]
    poor_fix = reports["lat"][blind] != NO_I32
    moving = np.where(poor_fix, np.minimum(was, now) >= ROLLING_KMH, np.maximum(was, now) >= STANDING_KMH)
    metres[blind] = np.where(moving, (was + now) / 2 * since_ms[blind] / 3600, 0)
    driven = metres > 0
    driven[row] = strides.driven
    spike = np.zeros(len(reports), bool)
    spike[row] = strides.spike
    return Strides(origin.clip(0), metres, driven, spike), placed


def _idle_ms(reports: Reports, standing_ms: Ints, driving: Mask) -> Ints:
    """Standing with the engine on. Where a device does not say, a pause counts once the vehicle drives on."""
    flags, time = reports["flags"], reports["time"]
    off = flags & Flag.IGNITION_OFF.value != 0
    on = (flags & Flag.IGNITION_ON.value != 0) & ~off
    idle = standing_ms * np.roll(on, 1) * ~off
    unsaid = np.cumsum(standing_ms * np.roll(~on & ~off, 1))
    last, drove = _last_before(driving, reports["unit"])
    total: Ints = idle + np.where(driving & drove & (time - time[last] <= STOP_MS), unsaid - unsaid[last], 0)
    return total


def steps_of(reports: Reports, glitches: Sequence[Event]) -> Steps:
    """One for each report. Reports are in order, with no time twice."""
    steps, count = np.zeros(len(reports), STEP), len(reports)
    if not count:
        return steps
    unit, time = reports["unit"].astype(np.int64), reports["time"]
    since_ms = np.where(run_starts(unit), FOREVER_MS, np.diff(time, prepend=0))
    own_speed = report_speeds(reports)
    kmh = np.where(own_speed == NO_U16, np.nan, own_speed / 100)
    sources = speeds.known_speeds(reports)
    series = speeds.one_series(count, sources)
    strides, placed = _travel(reports, kmh, speeds.tops(count, series), since_ms)
    origin, metres, driving = strides.start, strides.metres, strides.driven

    ms = time - time[origin]
    steps["origin"], steps["distance_mm"] = origin, np.rint(metres * 1000)
    steps["placed"] = placed & ~strides.spike
    needed_ms = np.maximum(metres * 3600 / SLOWEST_DRIVE_KMH, 1000)
    steps["driving_ms"] = np.where(ms > MAX_LEG_MS, np.minimum(ms, needed_ms), ms) * driving
    drove_first = (kmh[origin] >= STANDING_KMH) & ~(kmh >= STANDING_KMH)
    steps["until"] = np.where(drove_first, time[origin] + steps["driving_ms"], time)
    dense = np.cumsum(speeds.dense_ms(reports, sources))
    steps["judged_mm"] = np.rint(steps["distance_mm"] * np.minimum((dense - dense[origin]) / np.maximum(ms, 1), 1))
    standing = ~driving & np.where(placed, ~(kmh >= ROLLING_KMH), kmh < STANDING_KMH) & (since_ms <= STOP_MS)
    steps["idle_ms"] = _idle_ms(reports, since_ms * standing, driving)

    paced = np.flatnonzero(steps["placed"] & np.isnan(kmh) & (ms >= 1000))
    paces = Samples(paced, unit[paced], time[paced], np.rint(metres[paced] * 360_000 / ms[paced]).astype(np.int64))
    series = speeds.one_series(count, [series, paces])
    steps["top"] = speeds.tops(count, series.take(speeds.believed(series, glitches)))
    return steps
