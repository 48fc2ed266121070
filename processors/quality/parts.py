"""Adds steps and events up into parts: quarter hours, cut again where the driver changes or a trip begins."""

from collections.abc import Sequence

import numpy as np

from processors.quality.speeding import over_limit
from processors.quality.steps import Steps, steps_of
from processors.speed import report_speeds
from processors.track import ROLLING_KMH, instants
from processors.zone_state import ZoneState
from schemas.bodies import NO_I32, NO_U16
from schemas.events import EventType
from schemas.quality import PART, QUARTER_MS, STOP_MS, Parts
from schemas.reports import Floats, Ints, Mask, Reports, run_ends, run_starts, spread
from storage.quality.evidence import Evidence
from storage.reports import Span

_TIME_BITS = 2**43 - 1
_COUNTED = {"braking": EventType.HARSH_BRAKING, "acceleration": EventType.HARSH_ACCELERATION}


def _is_over(evidence: Evidence, key: Ints) -> Mask:
    changes = np.zeros(len(key) + 1, np.int64)
    for number, stored in evidence.states.items():
        for interval in over_limit([(time_ms, ZoneState.from_json(state)) for time_ms, state in stored]):
            first, last = key.searchsorted(instants(np.array(number), np.minimum(interval, _TIME_BITS)), "right")
            changes[first] += 1
            changes[last] -= 1
    over: Mask = changes.cumsum()[:-1] > 0
    return over


def _trip_starts(reports: Reports, steps: Steps) -> Ints:
    """The reports after which a trip begins."""
    row = np.flatnonzero(steps["driving_ms"])
    opens = run_starts(reports["unit"][row])
    opens[1:] |= (steps["until"] - steps["driving_ms"])[row[1:]] - steps["until"][row[:-1]] >= STOP_MS
    return row[opens] - 1


def _degrees(reports: Reports, name: str, row: Ints) -> Floats:
    return np.where(reports[name][row] == NO_I32, np.nan, reports[name][row] / 1e7)


def _empty_parts(spans: Sequence[Span], evidence: Evidence, more_cuts: Ints) -> Parts:
    starts, ends = (np.array([span[side] for span in spans]) for side in (1, 2))
    quarters = (ends - starts) // QUARTER_MS
    cuts = instants(np.repeat(np.arange(len(spans)), quarters), spread(starts // QUARTER_MS, quarters) * QUARTER_MS)
    shifts = np.array([(-1, 0, -1), *evidence.shifts])
    shift_keys = instants(shifts[:, 0], shifts[:, 1].clip(0))
    cuts = np.unique(np.concatenate([cuts, shift_keys[1:], more_cuts]))
    number, time = cuts >> 43, cuts & _TIME_BITS
    inside = (time >= starts[number]) & (time < ends[number])
    parts = np.zeros(int(inside.sum()), PART)
    parts["unit"], parts["time"] = number[inside], time[inside]
    parts["quarter"] = parts["time"] // QUARTER_MS * QUARTER_MS
    shift = shifts[shift_keys.searchsorted(cuts[inside], "right") - 1]
    parts["driver"] = np.where(shift[:, 0] == parts["unit"], shift[:, 2], -1)
    parts["top"] = parts["started"] = parts["ended"] = -1
    return parts


def parts_of(spans: Sequence[Span], evidence: Evidence, cuts: Sequence[int] = ()) -> Parts:
    """`spans` are of whole quarters, and are also cut at the times in `cuts`. `unit` is the index of the span."""
    reports = evidence.reports
    steps = steps_of(reports, [event for event in evidence.events if event.glitch])
    key = instants(reports["unit"], reports["time"])
    asked = instants(np.repeat(np.arange(len(spans)), len(cuts)), np.tile(np.array(cuts, np.int64), len(spans)))
    parts = _empty_parts(spans, evidence, np.append(key[_trip_starts(reports, steps)], asked))
    part_keys = instants(parts["unit"], parts["time"])
    ends = instants(parts["unit"], parts["quarter"] + QUARTER_MS)

    def placed(keys: Ints) -> tuple[Ints, Ints]:
        """The indexes of those that lie in a part, and of their parts."""
        part = part_keys.searchsorted(keys) - 1
        within = np.flatnonzero((part >= 0) & (keys <= ends[part]))
        return within, part[within]

    for name, kind in _COUNTED.items():
        found = np.array([e.key[:2] for e in evidence.events if e.type == kind and not e.glitch], np.int64)
        parts[name] = np.bincount(placed(instants(*found.reshape(-1, 2).T))[1], minlength=len(parts))
    row, part = placed(key)
    # The rule keeps its state while speeds are unknown, which is no evidence of speeding.
    known = report_speeds(reports) != NO_U16
    own, over = steps[row], (_is_over(evidence, key) & known & known[steps["origin"]])[row]
    values = {name: own[name] for name in ("distance_mm", "judged_mm", "driving_ms", "idle_ms")}
    values |= {"over_mm": own["distance_mm"] * over, "over_ms": own["driving_ms"] * over, "reports": np.ones(len(row))}
    for name, value in values.items():
        parts[name] = np.bincount(part, value, len(parts))
    driving = own["driving_ms"] > 0
    np.maximum.at(parts["top"], part, np.where(driving | (own["top"] >= ROLLING_KMH * 100), own["top"], -1))

    row, part = row[driving], part[driving]
    first, last = row[run_starts(part)], row[run_ends(part)]
    part = part[run_starts(part)]
    parts["started"][part], parts["ended"][part] = (steps["until"] - steps["driving_ms"])[first], steps["until"][last]
    for name in ("lat", "lon"):
        parts[f"start_{name}"] = parts[f"end_{name}"] = np.nan
        parts[f"start_{name}"][part] = _degrees(reports, name, steps["origin"][first])
        parts[f"end_{name}"][part] = _degrees(reports, name, last)
    return parts
