"""Why a run of harsh seconds may be the receiver's doing and not the driver's. Speeds are in 0.01 km/h."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from processors.dropouts import MOVING_KMH, WITNESS_MS, ZERO, is_dropout, position_leaps
from processors.series import FALL, KMH, RISE, Run, Series
from processors.speed import Source

# Road tyres can't shed speed faster than about 1.3 g, nor gain it faster than about 1 g.
MAX_CREDIBLE_KMH_PER_S = {FALL: 45, RISE: 35}
# Doppler noise, which matters only in steps much shorter than a second.
NOISE_KMH = 5
# No vehicle has the speed to brake, or the power to accelerate, at a harsh rate for this long.
MAX_RUN_MS = 30_000
# A receiver's filter takes about this long to settle after it was thrown off.
SETTLING_MS = 10_000


@dataclass(frozen=True, slots=True)
class Suspect:
    """A run, with the runs in the other direction that end or start within `SETTLING_MS` of it."""

    run: Run
    series: Series
    limit: int
    opposite: list[Run]


def _size(series: Series, run: Run) -> float:
    return abs(series.at(run.end) - series.at(run.start))


def _too_long(suspect: Suspect) -> bool:
    return suspect.run.end - suspect.run.start > MAX_RUN_MS


def _not_measured(suspect: Suspect) -> bool:
    """The receiver itself said that it was guessing."""
    series = suspect.series
    return series.source != Source.OBD and any(map(series.estimated, series.around(suspect.run)))


def _beyond_tyres(series: Series, run: Run) -> bool:
    most = MAX_CREDIBLE_KMH_PER_S[run.direction] * KMH
    if run.peak > most:
        return True
    for index in series.around(run)[1:]:
        # A fast logger may repeat a slower receiver's value; the change then took as long as it was held.
        since = index - 1
        while (
            series.linked(since)
            and series.speed[since - 1] == series.speed[since]
            and series.time[index] - series.time[since] < 1000
        ):
            since -= 1
        seconds = (series.time[index] - series.time[since]) / 1000
        change = (series.speed[index] - series.speed[index - 1]) * run.direction
        if seconds < 1 and change > most * seconds + NOISE_KMH * KMH * (1 - seconds):
            return True
    return False


def _impossible(suspect: Suspect) -> bool:
    return _beyond_tyres(suspect.series, suspect.run)


def _beside_impossible(suspect: Suspect) -> bool:
    """The way into, or back from, a speed that the vehicle never had: beyond both changes the speed is as it was."""
    series, run = suspect.series, suspect.run
    for other in suspect.opposite:
        if not _beyond_tyres(series, other):
            continue
        if other.start < run.start:
            inner, outer, beyond = run.start, run.end, (other.start - 4000, other.start)
        else:
            inner, outer, beyond = run.end, run.start, (other.end, other.end + 4000)
        speeds = series.speed[series.index(beyond[0] - 1) + 1 : series.index(beyond[1]) + 1]
        level = float(np.median(speeds[speeds > ZERO])) if (speeds > ZERO).any() else 0
        # Zeros may be a dropout and not a standstill, so only a change nearly all the way counts as a return to them.
        if abs(series.at(outer) - level) < abs(series.at(inner) - level) * (1 if level else 0.25):
            return True
    return False


def _dropout(suspect: Suspect) -> bool:
    return is_dropout(suspect.series, suspect.run, suspect.limit)


def _stale(suspect: Suspect) -> bool:
    """A receiver that repeats its last fix, speed and all, catches up with a jump in both."""
    series, first = suspect.series, suspect.series.around(suspect.run)[0]
    since_ms = int(series.time[first]) - WITNESS_MS
    return bool(series.speed[first] >= MOVING_KMH * KMH) and position_leaps(series, first + 1, since_ms)


def _contradicted(suspect: Suspect) -> bool:
    """The speed goes away and comes back, while the fixes around it are as far apart as if it never had."""
    series = suspect.series
    for other in suspect.opposite:
        out, back = sorted((suspect.run, other), key=lambda run: run.start)
        if max(run.end - run.start for run in (out, back)) > 5000:
            continue
        speeds = series.at(out.start), series.at(back.end)
        if abs(speeds[0] - speeds[1]) > 0.15 * _size(series, out):
            continue
        before, after = series.fixes(out.start - WITNESS_MS, out.start), series.carrier_fix(series.around(back)[-1])
        if not before or after is None or after.time > back.end + WITNESS_MS:
            continue
        traced, during = series.metres(before[-1].time, after.time), series.metres(out.start, back.end)
        if traced is None or during is None:
            continue
        steady = traced - during + sum(speeds) / 2 * (back.end - out.start) / 360_000
        if abs(traced - steady) >= 10 and abs(before[-1].metres_to(after) - steady) < 0.3 * abs(traced - steady):
            return True
    return False


def _regained(series: Series, run: Run) -> bool:
    """Engines are weaker than brakes: speed that was really shed is not back within two seconds.

    Speed that was really gained can be, but hardly to just the level from before. OBD speed is taken at its word.
    """
    if series.source == Source.OBD or run.end - run.start >= 2000:
        return False
    was, tolerance = series.at(run.start), 0.15 * _size(series, run)
    later = [speed for by_ms in (1000, 2000) if (speed := series.later(run.end, by_ms)) is not None]
    return any(speed >= was - tolerance if run.direction == FALL else abs(speed - was) <= tolerance for speed in later)


def _spike(suspect: Suspect) -> bool:
    """A second or two at another speed. No foot goes from one pedal to the other and back so fast."""
    series, run = suspect.series, suspect.run
    if run.end - run.start >= 2000:
        return False
    if _regained(series, run) or any(
        0 <= run.start - other.end < 2000 and _regained(series, other) for other in suspect.opposite
    ):
        return True
    size = _size(series, run)
    for edge, way in ((run.start, -1), (run.end, 1)):
        speeds = [series.at(edge)]
        while len(speeds) < 3 and (speed := series.later(edge, way * 1000 * len(speeds))) is not None:
            speeds.append(speed)
        # How much of the run each of the two seconds beside it takes back.
        first, second, *_ = [*((b - a) * -run.direction * way for a, b in pairwise(speeds)), 0, 0]
        if first - max(second, 0) >= 0.7 * size:
            return True
        if abs(first) < size / 4 and 0.85 * size <= second <= size / 0.85:
            return True
    return False


def _jitter(suspect: Suspect) -> bool:
    """A speed worked out from positions shows each error twice, once each way. Only a calm one is trusted."""
    series, run = suspect.series, suspect.run
    if series.source != Source.POSITIONS:
        return False
    if series.later(run.start, -2000) is None or series.later(run.end, 2000) is None:
        return True
    # A vehicle goes on its way through a harsh second. A parked receiver's wander doubles back.
    fixes = series.fixes(run.start - 2000, run.end + 2000)
    if fixes and fixes[0].metres_to(fixes[-1]) < 0.8 * sum(a.metres_to(b) for a, b in pairwise(fixes)):
        return True
    speeds = series.speed[series.index(run.start - 1980) : series.index(run.end + 2020) + 1] * run.direction
    return bool((np.maximum.accumulate(speeds) - speeds).max() > suspect.limit / 4)


# The first that holds names the reason.
CHECKS: dict[str, Callable[[Suspect], bool]] = {
    "too_long": _too_long,
    "not_measured": _not_measured,
    "dropout": _dropout,
    "impossible_rate": _impossible,
    "spike": _spike,
    "stale_fix": _stale,
    "contradicted": _contradicted,
    "beside_impossible_rate": _beside_impossible,
    "position_jitter": _jitter,
}


def glitch_reason(suspect: Suspect) -> str | None:
    return next((reason for reason, holds in CHECKS.items() if holds(suspect)), None)
