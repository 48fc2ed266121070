"""What the speeds that came with each report say: their top, and how much of the time they cover at 1 Hz."""

from collections.abc import Sequence

import numpy as np

from processors.glitches import SETTLING_MS
from processors.headway import AROUND_MS
from processors.speed import MAX_STEP_MS, MEASURED, Samples, measured
from processors.track import MAX_CREDIBLE_KMH, instants
from schemas.bodies import NO_U16
from schemas.events import Event, EventType
from schemas.reports import Ints, Mask, Reports, run_starts

# A speed that stands above both its neighbours by this, and by so much more for each second to them, never was.
LONE_KMH = 15
LONE_KMH_PER_S = 8
# Glitches that are a rise to a speed which the vehicle did not have.
_CRESTS = ("spike", "impossible_rate", "contradicted")


def known_speeds(reports: Reports) -> list[Samples]:
    """One for each source that measures, best first."""
    return [(samples := measured(reports, source)).take(samples.speed != NO_U16) for source in MEASURED]


def dense_ms(reports: Reports, sources: Sequence[Samples]) -> Ints:
    """For each report, the time that its speeds cover closely enough to show a harsh second.

    Positions alone do not count: they show only the clearest harsh events, and no speeding.
    """
    covered = np.zeros(len(reports), np.int64)
    for samples in sources:
        step = np.diff(samples.time)
        dense = (step <= MAX_STEP_MS) & (np.diff(samples.unit) == 0)
        covered = np.maximum(covered, np.bincount(samples.row[1:], step * dense, len(reports)).astype(np.int64))
    return covered


def one_series(count: int, sources: Sequence[Samples]) -> Samples:
    """For each of `count` reports, the speeds of the first source that it has."""
    taken, chosen = np.zeros(count, bool), []
    for samples in sources:
        own = samples.take(~taken[samples.row]) if taken.any() else samples
        taken[own.row] = True
        if len(own):
            chosen.append(own)
    if len(chosen) < 2:
        return chosen[0] if chosen else sources[0]
    joined = Samples(*(np.concatenate([getattr(part, name) for part in chosen]) for name in Samples.__slots__))
    return joined.take(np.argsort(joined.row, kind="stable"))


def believed(samples: Samples, glitches: Sequence[Event]) -> Mask:
    """False for the crests of glitches, and for lone peaks where speeds are too sparse to be judged as glitches."""
    change, ms = np.diff(samples.speed), abs(np.diff(samples.time))
    leap = (abs(change) > 100 * LONE_KMH + ms * LONE_KMH_PER_S // 10) & (ms <= AROUND_MS) & (np.diff(samples.unit) == 0)
    kept: Mask = samples.speed <= MAX_CREDIBLE_KMH * 100
    kept[1:-1] &= ~((leap & (change > 0))[:-1] & (leap & (change < 0))[1:])
    crests = [g for g in glitches if g.type == EventType.HARSH_ACCELERATION and g.glitch in _CRESTS]
    if crests:
        key = instants(samples.unit, samples.time)
        order = np.argsort(key, kind="stable")
        key = key[order]
        for glitch in crests:
            start = instants(np.array(glitch.unit), np.array(glitch.time_ms))
            near = order[slice(*key.searchsorted([start, start + SETTLING_MS]))]
            kept[near] &= samples.speed[near] < 50 * (
                glitch.details["speed_before_kmh"] + glitch.details["speed_after_kmh"]
            )
    return kept


def tops(count: int, samples: Samples) -> Ints:
    """For each of `count` reports, in hundredths of km/h; -1 where it has no speed."""
    top = np.full(count, -1, np.int64)
    starts = np.flatnonzero(run_starts(samples.row))
    top[samples.row[starts]] = np.maximum.reduceat(samples.speed, starts)
    return top
