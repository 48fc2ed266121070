"""What a writer remembers of each unit, so that a report which follows on from the last needs no query.

All of it can be rebuilt from the database, and may be forgotten at any time.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.dropouts import ZERO
from processors.harsh import OPEN_AT_ZERO_MS, OPEN_MS, HarshLimits
from processors.speed import MAX_STEP_MS, MEASURED, Samples, Source, earlier, measured, speedless
from processors.track import FIX, Legs, legs_of, no_fixes, two_before, usable_fixes
from processors.zone_index import ZoneIndex
from processors.zone_state import ZoneState
from processors.zone_walk import calm
from schemas.bodies import NO_I32, NO_U16
from schemas.reports import Ints, Reports, raw, run_ends, run_starts
from schemas.times import FOREVER_MS, NEVER_MS
from storage.journal import LANES
from storage.reports import Noted, Span

# How much of a unit's past `recall` needs: more than any steep step can leave open.
RECALL_MS = OPEN_AT_ZERO_MS + 4000

_UNIT = np.dtype(
    [
        ("known", "?"),
        ("newest", "i8"),
        ("noted", "i8"),
        ("noted_fix", "i8"),
        # Until when new samples can still change the verdict on a steep step.
        ("open_until", "i8"),
        ("sample_time", "i8", len(MEASURED)),
        ("sample_speed", "i8", len(MEASURED)),
        # By source: the last steep step to zero, and the first sample above zero after it.
        ("zero_time", "i8", len(MEASURED)),
        ("moved_time", "i8", len(MEASURED)),
        ("zones_mark", "u8"),
        ("calm_until", "i8"),
    ],
    align=True,
)


class Memory:
    """Columns indexed by unit."""

    def __init__(self) -> None:
        self._units = np.zeros(0, _UNIT)
        self._last_fix = np.zeros(0, FIX)
        self._second_last_fix = np.zeros(0, FIX)
        self._states: dict[int, ZoneState] = {}

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self._units[column]

    def make_room(self, unit: int) -> None:
        if unit >= len(self._units):
            more = unit + unit // 4 + 1 - len(self._units)
            self._units = np.concatenate([self._units, np.zeros(more, _UNIT)], dtype=_UNIT)
            self._last_fix = np.concatenate([self._last_fix, no_fixes(more)])
            self._second_last_fix = np.concatenate([self._second_last_fix, no_fixes(more)])

    def forget(self, units: Ints) -> None:
        self["known"][units[units < len(self._units)]] = False

    def forget_lanes(self, lanes: Ints) -> None:
        for lane in lanes.tolist():
            self["known"][lane::LANES] = False

    def recall(self, units: Ints, tails: Reports, noted: Mapping[int, Noted], limits: HarshLimits) -> None:
        """Starts these units afresh from their last stored reports."""
        for column in ("newest", "noted", "noted_fix", "open_until", "sample_time", "zero_time", "moved_time"):
            self[column][units] = NEVER_MS
        self._last_fix[units] = self._second_last_fix[units] = no_fixes(len(units))
        self["noted"][list(noted)] = [own.report_ms for own in noted.values()]
        self["noted_fix"][list(noted)] = [own.fix_ms or NEVER_MS for own in noted.values()]
        self["known"][units] = True
        if len(tails):
            self.follow_speeds(tails, limits)
            self.follow_track(tails)
            unseen = self["newest"][units] - RECALL_MS + OPEN_AT_ZERO_MS
            self["open_until"][units] = np.maximum(self["open_until"][units], unseen)

    def due_to_note(self, new: Reports) -> dict[int, Noted]:
        """Every 10 to 25 minutes, by unit, so that a fleet that started together is not noted together."""
        lasts = {}
        for column, rows in (("noted", slice(None)), ("noted_fix", new["lat"] != NO_I32)):
            unit, time = new["unit"][rows], new["time"][rows]
            lasts[column] = unit[run_ends(unit)], time[run_ends(unit)]
        due = np.union1d(*(u[t > self[column][u] + 600_000 + u % 900 * 1000] for column, (u, t) in lasts.items()))
        if not len(due):
            return {}
        for column, (unit, time) in lasts.items():
            own = np.isin(unit, due)
            np.maximum.at(self[column], unit[own], time[own])
        times = zip(due.tolist(), self["noted"][due].tolist(), self["noted_fix"][due].tolist(), strict=True)
        return {unit: Noted(report, None if fix == NEVER_MS else fix) for unit, report, fix in times}

    def state(self, unit: int) -> ZoneState:
        return self._states.get(unit) or ZoneState()

    def keep_states(self, states: Mapping[int, ZoneState], index: ZoneIndex) -> None:
        self._states.update(states)
        briefs = [calm(state, index) for state in states.values()]
        self["zones_mark"][list(states)] = [brief[0] for brief in briefs]
        self["calm_until"][list(states)] = [brief[1] for brief in briefs]

    def rules_changed(self) -> None:
        """Each unit's next fix is looked at in full."""
        self["calm_until"][:] = NEVER_MS

    def follow_speeds(self, reports: Reports, limits: HarshLimits) -> list[Span]:
        """Takes in reports that are newer than all before; returns where they may bear on a harsh event."""
        unit, time = reports["unit"], reports["time"]
        starts, ends = run_starts(unit), run_ends(unit)
        units = unit[starts]
        before = self._units.take(units)
        reach = time.copy()
        # Speeds worked out from positions are rare, and are always judged in full.
        steep_rows = speedless(reports) & (time - earlier(time, starts, self["newest"][units]) <= MAX_STEP_MS)
        np.maximum.at(self["open_until"], unit[steep_rows], time[steep_rows] + OPEN_AT_ZERO_MS)
        for source in MEASURED:
            last_time, last_speed = self["sample_time"][:, source], self["sample_speed"][:, source]
            samples = measured(reports, source, last_time)
            if not len(samples):
                continue
            np.minimum.at(reach, samples.row, samples.time)
            known = samples.take(samples.speed != NO_U16)
            first = run_starts(known.unit)
            # After an unknown last sample the step before is unknown too, and is taken as the steepest.
            change = known.speed - earlier(known.speed, first, last_speed[known.unit[first]])
            step_ms = known.time - earlier(known.time, first, last_time[known.unit[first]])
            steep = known.take(limits.steep(change, step_ms))
            steep_rows[steep.row] = True
            np.maximum.at(self["open_until"], steep.unit, steep.time + OPEN_MS)
            self._follow_zeros(source, known, steep.take(steep.speed <= ZERO))
            last = samples.take(run_ends(samples.unit))
            last_time[last.unit], last_speed[last.unit] = last.time, last.speed
        self["newest"][units] = time[ends]
        first_rows = np.flatnonzero(starts)
        since = np.minimum.reduceat(reach, first_rows) - MAX_STEP_MS
        touched = np.logical_or.reduceat(steep_rows, first_rows) | (since <= self._open_until(before, units))
        return [Span(*s) for s in zip(*(a[touched].tolist() for a in (units, since, time[ends])), strict=True)]

    def _follow_zeros(self, source: Source, known: Samples, to_zero: Samples) -> None:
        zero_time, moved_time = self["zero_time"][:, source], self["moved_time"][:, source]
        np.maximum.at(zero_time, to_zero.unit, to_zero.time)
        moved_time[to_zero.unit] = FOREVER_MS
        waiting = known.take(np.flatnonzero(moved_time[known.unit] == FOREVER_MS))
        moved = waiting.take((waiting.speed > ZERO) & (waiting.time > zero_time[waiting.unit]))
        np.minimum.at(moved_time, moved.unit, moved.time)

    def _open_until(self, before: NDArray[np.void], units: Ints) -> Ints:
        """Until when samples could change a verdict, for units as they were `before` the newest ones.

        A step to zero is settled soon after the vehicle is seen to move, unless a better source may hide that sample.
        """
        until: Ints = before["open_until"]
        better = np.full(len(units), NEVER_MS)
        for source in MEASURED:
            zero = before["zero_time"][:, source]
            moved = np.where(better < zero - MAX_STEP_MS, before["moved_time"][:, source], FOREVER_MS)
            until = np.maximum(until, np.minimum(zero + OPEN_AT_ZERO_MS - OPEN_MS, moved) + OPEN_MS)
            better = np.maximum(better, self["sample_time"][units, source])
        return until

    def follow_track(self, reports: Reports) -> Legs:
        """Takes in reports that are newer than all before; returns their legs."""
        fixes = usable_fixes(reports)
        ends = run_ends(fixes["unit"])
        units = fixes["unit"][ends]
        one, two = two_before(fixes, self._last_fix.take(units), self._second_last_fix.take(units))
        raw(self._last_fix)[units], raw(self._second_last_fix)[units] = raw(fixes)[ends], raw(one)[ends]
        return legs_of(fixes, one, two)
