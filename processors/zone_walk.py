"""The zone rules over a batch: arrays tell which legs can matter, and only those are looked at one by one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from processors.track import Legs
from processors.zone_index import Marks, ZoneIndex, mark
from processors.zone_rules import Fix, Leg, advance, are_clear
from processors.zone_state import ZoneState
from schemas.events import Event
from schemas.reports import Floats, Ints, distinct
from schemas.times import FOREVER_MS, NEVER_MS


class Vehicle(NamedTuple):
    group: str | None = None
    speed_limit_kmh: float | None = None


_ANY_VEHICLE = Vehicle()


class Change(NamedTuple):
    """A vehicle's state from one fix on."""

    unit: int
    time_ms: int
    state: ZoneState


@dataclass(slots=True)
class Findings:
    events: list[Event] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)


def calm(state: ZoneState, index: ZoneIndex) -> tuple[int, int]:
    """A state in brief: the mark of its zones, and the time until which staying in them changes nothing."""
    total, until = 0, NEVER_MS if state.speeding else FOREVER_MS
    for zone_id, entered in state.inside.items():
        if zone_id not in index.zones:
            return 0, NEVER_MS
        total += index.marks[zone_id]
        if entered is not None:
            until = min(until, entered + 1000 * (index.zones[zone_id].spec.dwell_s or 0))
    return total % 2**64, until


class Walk:
    """`group_codes` and `own_limits` (infinite for none) are by leg."""

    def __init__(self, legs: Legs, index: ZoneIndex, group_codes: Ints, own_limits: Floats) -> None:
        self._legs, self._index = legs, index
        self._touches = touches = index.touches(legs, group_codes)
        self._marks: Marks = np.zeros(len(legs), np.uint64)
        np.add.at(self._marks, touches.leg, mark(touches.zone_id))
        speed = legs.end["speed"]
        self._notable = speed > own_limits
        self._notable[touches.leg[~touches.inside | (speed[touches.leg] > touches.speed_limit)]] = True

    def restless(self, marks: Marks, calm_until: Ints) -> list[int]:
        """The units with a leg that may change something, given each leg's unit's `calm` before the batch."""
        end = self._legs.end
        units: list[int] = distinct(
            end["unit"][self._notable | (self._marks != marks) | (end["time"] >= calm_until)]
        ).tolist()
        return units

    def run(self, states: Mapping[int, ZoneState], vehicles: Mapping[int, Vehicle]) -> Findings:
        """Moves each of `states` on, in place, through its unit's legs."""
        found, legs, touches = Findings(), self._legs, self._touches
        if not states:
            return found
        units, times = legs.end["unit"].copy(), legs.end["time"].tolist()
        wanted = np.array(list(states), np.int64)
        firsts, lasts = units.searchsorted(wanted).tolist(), units.searchsorted(wanted, "right").tolist()
        marks, notable = self._marks.tolist(), self._notable.tolist()
        first_touch = touches.leg.searchsorted(np.arange(len(legs) + 1)).tolist()
        inside, zone_ids = touches.inside.tolist(), touches.zone_id.tolist()
        clear = self._clear(
            [(at, state) for at, last, state in zip(firsts, lasts, states.values(), strict=True) if at < last]
        )
        for (unit, state), first, last in zip(states.items(), firsts, lasts, strict=True):
            brief = None
            for at in range(first, last):
                if not notable[at]:
                    brief = brief or calm(state, self._index)
                    if marks[at] == brief[0] and times[at] < brief[1]:
                        continue
                before, own = state.copy(), range(first_touch[at], first_touch[at + 1])
                leg = Leg(
                    Fix._make(legs.start.item(at)),
                    Fix._make(legs.end.item(at)),
                    legs.metres.item(at),
                    touches.lines[at].tolist(),
                    [zone_ids[touch] for touch in own if inside[touch]],
                    [zone_ids[touch] for touch in own if not inside[touch]],
                    clear.get(at, {}),
                )
                found.events += advance(state, leg, self._index.zones, *vehicles.get(unit, _ANY_VEHICLE))
                if state != before:
                    found.changes.append(Change(unit, times[at], state.copy()))
                    brief = None
        return found

    def _clear(self, first_legs: list[tuple[int, ZoneState]]) -> dict[int, dict[int, bool]]:
        """By leg and zone, for the zones that a leg runs through and those that a unit's first leg may leave."""
        touches, zones = self._touches, self._index.zones
        held, crossed = (
            set(zip(touches.leg[own].tolist(), touches.zone_id[own].tolist(), strict=True))
            for own in (touches.inside, ~touches.inside)
        )
        pairs = list(crossed | {(at, i) for at, state in first_legs for i in state.inside if i in zones} - held)
        found: dict[int, dict[int, bool]] = {}
        if pairs:
            at = np.array([own for own, _ in pairs])
            end, shapes = self._legs.end[at], np.array([zones[i].shape for _, i in pairs], object)
            verdicts = are_clear(shapes, touches.lines[at, 1], end["lat"], end["speed"], end["accuracy"])
            for (own, zone_id), verdict in zip(pairs, verdicts.tolist(), strict=True):
                found.setdefault(own, {})[zone_id] = verdict
        return found


def walk_all(
    legs: Legs, index: ZoneIndex, states: Mapping[int, ZoneState], vehicles: Mapping[int, Vehicle]
) -> Findings:
    """For a few vehicles whose states are at hand."""
    units, position = np.unique(legs.end["unit"], return_inverse=True)
    own = [vehicles.get(unit, Vehicle()) for unit in units.tolist()]
    codes = np.array([index.group_codes.get(vehicle.group or "", 0) for vehicle in own], np.int64)
    limits = np.array([vehicle.speed_limit_kmh or np.inf for vehicle in own], float)
    return Walk(legs, index, codes[position], limits[position]).run(states, vehicles)
