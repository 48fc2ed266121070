"""Which fixes to believe, and how far a vehicle went."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.geodesy import haversine_m
from processors.headway import AROUND_MS, DRIFT_M, JITTER_M, STANDING_KMH, WIDE_MS, Course
from processors.speed import report_speeds
from schemas.bodies import NO_I32, NO_U16
from schemas.reports import Floats, Ints, Mask, Reports, raw, run_starts
from schemas.times import FOREVER_MS, NEVER_MS

# A fix that admits to a larger error says nothing about a street or a yard.
MAX_ACCURACY_M = 100
# A fix is checked against the two before it, if they are no older than this.
CONTEXT_MS = 300_000
# Beyond this a straight line between two fixes is no longer the road that was taken.
MAX_LEG_MS = 120_000
MAX_CREDIBLE_KMH = 300
# A standing receiver's speed stays under this.
ROLLING_KMH = 10
# After a longer silence nothing is known of the way. It lets a tracker report once an hour.
MAX_GAP_MS = 70 * 60_000
# A vehicle that turns back makes no progress, but is this far from where it was and will be.
TURN_M = 60
STRAIGHT_STRIDES = 6
# So long before and after a drive the vehicle is not yet parked, and a slow stride counts.
SHUNT_BEFORE_MS = 60_000
SHUNT_AFTER_MS = 120_000
# A lone fix between these distances from its neighbours may be a reflection, however long they are apart.
SPIKE_M = 50
MAX_REFLECTION_M = 500

# `speed` is in km/h and NaN when unknown; `accuracy` is in metres and 0 when unknown.
FIX = np.dtype(
    [(name, "i8") for name in ("unit", "time", "received")]
    + [(name, "f8") for name in ("lat", "lon", "speed", "accuracy")]
)
Fixes = NDArray[np.void]


def instants(unit: NDArray[Any], time: NDArray[Any]) -> Ints:
    """One number that sorts by unit and then by time, for units numbered below a million."""
    key: Ints = (unit.astype(np.int64) << 43) + time
    return key


def usable_fixes(reports: Reports) -> Fixes:
    accuracy = np.where(reports["accuracy"] == NO_U16, 0, reports["accuracy"]) / 10
    usable = (reports["lat"] != NO_I32) & (accuracy <= MAX_ACCURACY_M)
    speed = report_speeds(reports)
    fixes = np.empty(len(reports), FIX)
    for name in ("unit", "time", "received"):
        fixes[name] = reports[name]
    fixes["lat"], fixes["lon"] = reports["lat"] / 1e7, reports["lon"] / 1e7
    fixes["speed"], fixes["accuracy"] = np.where(speed == NO_U16, np.nan, speed / 100), accuracy
    return fixes if usable.all() else fixes.compress(usable)


def two_before(fixes: Fixes, last: Fixes, second_last: Fixes) -> tuple[Fixes, Fixes]:
    """The two predecessors of each fix, given those of each unit's first."""
    starts = run_starts(fixes["unit"])
    one, two = np.empty_like(fixes), np.empty_like(fixes)
    raw(one)[1:] = raw(fixes)[:-1]
    raw(one)[starts] = raw(last)
    raw(two)[1:] = raw(one)[:-1]
    raw(two)[starts] = raw(second_last)
    return one, two


def no_fixes(count: int) -> Fixes:
    """Stand-ins for predecessors that do not exist: too old to count."""
    fixes = np.zeros(count, FIX)
    fixes["time"] = NEVER_MS
    return fixes


def _metres(start: Fixes, end: Fixes) -> Floats:
    return haversine_m(start["lat"], start["lon"], end["lat"], end["lon"])


def _possible(start: Fixes, end: Fixes, metres: Floats) -> Mask:
    possible: Mask = metres <= 100 + (end["time"] - start["time"]) / 1000 * MAX_CREDIBLE_KMH / 3.6
    return possible


def _agree(start: Fixes, end: Fixes, metres: Floats) -> Mask:
    """Whether the distance fits the speeds that the two fixes state."""
    seconds = (end["time"] - start["time"]) / 1000
    kmh = np.maximum(start["speed"], end["speed"])
    # Speeding up and slowing down again at 4 m/s² adds the square of the seconds.
    reach = np.where(kmh < STANDING_KMH, 50, 100) + 1.5 * seconds * kmh / 3.6 + seconds**2
    agree: Mask = _possible(start, end, metres) & ~(metres > reach)
    return agree


@dataclass(frozen=True, slots=True)
class Legs:
    """Believed fixes, each with where it came from. With no known way there, `start` is `end`."""

    start: Fixes
    end: Fixes
    metres: Floats

    def __len__(self) -> int:
        return len(self.end)

    @property
    def ms(self) -> Ints:
        ms: Ints = self.end["time"] - self.start["time"]
        return ms


def legs_of(fixes: Fixes, last: Fixes, second_last: Fixes) -> Legs:
    """`last` and `second_last` are the two usable fixes before each.

    A fix that agrees with neither, while they agree with each other, is a reflection and is left out. If the vehicle
    really is there (it was towed, say), the next fix is believed. So no verdict waits for a later report.
    """
    start, metres = raw(last).copy().view(FIX), _metres(last, fixes)
    odd = np.flatnonzero((fixes["time"] - last["time"] <= CONTEXT_MS) & ~_agree(last, fixes, metres))
    keep = np.ones(len(fixes), bool)
    if len(odd):
        here, one, two = fixes[odd], last[odd], second_last[odd]
        known = here["time"] - two["time"] <= CONTEXT_MS
        from_one, from_two = metres[odd], _metres(two, here)
        follows_one, follows_two = _possible(one, here, from_one), known & _agree(two, here, from_two)
        keep[odd] = follows_two | ~(known & _agree(two, one, _metres(two, one)))
        start[odd] = np.where(follows_two, two, np.where(follows_one, one, here))
        metres[odd] = np.where(follows_two, from_two, np.where(follows_one, from_one, 0))
    lost = fixes["time"] - start["time"] > MAX_LEG_MS
    if lost.any():
        start[lost], metres[lost] = fixes[lost], 0
    if keep.all():
        return Legs(start, fixes, metres)
    return Legs(start.compress(keep), fixes.compress(keep), metres[keep])


def whole_legs(fixes: Fixes) -> Legs:
    """For fixes in order that have nothing before them."""
    none = no_fixes(int(run_starts(fixes["unit"]).sum()))
    return legs_of(fixes, *two_before(fixes, none, none))


@dataclass(frozen=True, slots=True)
class Strides:
    """For each believed fix: the index of the fix that it came from, and the metres that count, 0 for none.

    Those that are not `driven` are the inching and shunting beside a drive. A `spike` is a false fix after all.
    """

    start: Ints
    metres: Floats
    driven: Mask
    spike: Mask


def _spikes(fixes: Fixes, before: Ints, after: Ints, came: Floats) -> Mask:
    """Fixes that lie far out on their own, when the vehicle had no time or no speed to go there and back."""
    goes = np.where(after > np.arange(len(fixes)), came[after], 0)
    at = np.flatnonzero(np.minimum(came, goes) > SPIKE_M)
    at = at[_metres(fixes.take(before[at]), fixes.take(after[at])) < np.minimum(came, goes)[at] / 2]
    one, here, next_one = fixes[before[at]], fixes[at], fixes[after[at]]
    seconds = (next_one["time"] - one["time"]) / 1000
    kmh = np.maximum(np.maximum(one["speed"], next_one["speed"]), here["speed"])
    unexplained = np.where(
        np.isnan(kmh), came[at] > 2 * came[before[at]], came[at] + goes[at] > 2 * kmh / 3.6 * seconds
    )
    brief = (seconds * 1000 <= MAX_LEG_MS) | ((came[at] < MAX_REFLECTION_M) & ~(kmh >= ROLLING_KMH))
    spike = np.zeros(len(fixes), bool)
    spike[at] = (unexplained & brief) | ~_agree(here, next_one, goes[at])
    return spike


def _straight(fixes: Fixes, metres: Floats, spike: Mask) -> Mask:
    """The strides that end a run in one direction, which neither jitter nor one jump makes."""
    key = instants(fixes["unit"], fixes["time"])
    back = np.flatnonzero((key[STRAIGHT_STRIDES:] - key[:-STRAIGHT_STRIDES] <= CONTEXT_MS) & ~spike[:-STRAIGHT_STRIDES])
    at = back + STRAIGHT_STRIDES
    run = metres[back + np.arange(1, STRAIGHT_STRIDES + 1)[:, None]]
    crawl = STANDING_KMH * (key[at] - key[back]) / 3600
    least = np.maximum(np.maximum(0.9 * run.sum(axis=0), 2 * run.max(axis=0)), crawl.clip(DRIFT_M / 2))
    straight = np.zeros(len(fixes), bool)
    straight[at] = _metres(fixes.take(back), fixes.take(at)) > least
    return straight


def _beside(fixes: Fixes, driven: Mask) -> Mask:
    key = instants(fixes["unit"], fixes["time"])
    times = key[driven]
    beside: Mask = times.searchsorted(key - SHUNT_AFTER_MS) < times.searchsorted(key + SHUNT_BEFORE_MS, "right")
    return beside


def strides_of(fixes: Fixes, peak_kmh: Floats, switched_off: Mask) -> Strides:
    """The travel between believed fixes. `peak_kmh` is the top of the speeds that came with each, NaN for none."""
    own, first = np.arange(len(fixes)), run_starts(fixes["unit"])
    since_ms = np.where(first, FOREVER_MS, np.diff(fixes["time"], prepend=0))
    before, after = own - (since_ms <= MAX_GAP_MS), own + np.roll(since_ms <= CONTEXT_MS, -1)
    previous = fixes.take(before)
    metres = _metres(previous, fixes)
    next_agrees = _agree(previous, fixes, metres)[after] & (after > own)
    spike = _spikes(fixes, before, after, metres)
    start = np.where(spike[before], before[before], before)
    origin = fixes.take(start)
    metres[spike[before]] = _metres(origin[spike[before]], fixes[spike[before]])
    ms, agree = fixes["time"] - origin["time"], _agree(origin, fixes, metres)

    rolling = np.minimum(origin["speed"], fixes["speed"]) >= ROLLING_KMH
    # A track that jumps aside and runs on from there went as far as its speeds say.
    jumped = rolling & ~agree & next_agrees & (ms <= MAX_LEG_MS)
    metres = np.where(jumped, (origin["speed"] + fixes["speed"]) / 2 * ms / 3600, metres)
    course = Course(fixes, instants(fixes["unit"], fixes["time"]), start, spike)
    straight = _straight(fixes, metres, spike)
    metres = np.where(course.smoothed & ~jumped, course.metres, metres)
    pace = metres * 3600 / np.maximum(ms, 1)
    stated = np.fmax(np.fmax(origin["speed"], fixes["speed"]), peak_kmh)
    error = origin["accuracy"] + fixes["accuracy"]
    near, wide = course.headway(AROUND_MS), course.headway(WIDE_MS)
    turning = np.maximum(near.behind, near.ahead) > TURN_M + error
    progress = near.across > near.jitter
    # In a queue each move is within jitter, and only minutes show that they add up.
    queuing = (wide.across > np.maximum(1.3 * wide.jitter, TURN_M)) & (pace < 2 * ROLLING_KMH)
    queuing &= np.minimum(wide.behind, wide.ahead) > DRIFT_M + error
    # Smoothed scatter curves too, so there the speeds have to agree; those of a standing receiver flicker.
    sustained = course.share(fixes["speed"] >= STANDING_KMH) > 0.9
    circling = (course.steered(ms) & (sustained | ~course.smoothed)) | (sustained & (near.across > DRIFT_M))
    # A receiver that wanders also gets far from its mean place, or runs straight, but only by chance.
    wavering = course.wavering() | (course.smoothed & (pace < 2 * ROLLING_KMH))
    under_way = (near.across > near.jitter * (1 + wavering)) | ((turning | straight) & ~wavering) | queuing | circling
    # Where both fixes say that they stand: a drive between two reports, or a receiver that has lost its speed.
    runs_on = (straight | (agree & progress & (near.behind > TURN_M))) & (near.ahead > TURN_M)
    inching = queuing & np.where(ms < AROUND_MS, stated >= STANDING_KMH / 2, metres > DRIFT_M)
    unseen = (runs_on & (pace > 2 * ROLLING_KMH)) | (agree & (metres > 2 * JITTER_M + error))
    driven = inching | np.select(
        [rolling, stated >= STANDING_KMH, np.isnan(stated)],
        [True, under_way, under_way & ((pace >= STANDING_KMH) | (metres > JITTER_M))],
        unseen,
    )
    credible = ~spike & (metres > 0) & (ms <= MAX_GAP_MS) & _possible(origin, fixes, metres)
    credible &= ~(switched_off & switched_off[start] & ~(stated >= ROLLING_KMH) & (metres < MAX_REFLECTION_M))
    driven &= credible
    shunted = credible & (stated != 0) & (pace < np.fmax(ROLLING_KMH, 1.5 * stated)) & _beside(fixes, driven)
    shunted &= (stated >= STANDING_KMH) | (near.across > DRIFT_M / 2) | ~wavering
    return Strides(start, np.where(driven | shunted, metres, 0), driven, spike)


def distance_km(legs: Legs) -> float:
    """Along believed fixes, by their places and speeds alone."""
    return float(strides_of(legs.end, legs.end["speed"], np.zeros(len(legs), bool)).metres.sum()) / 1000
