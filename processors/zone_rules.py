"""Enter, exit, dwell and overspeed, one leg of one vehicle at a time."""

import math
from collections.abc import Collection, Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import shapely

from processors.dropouts import MOVING_KMH
from processors.geodesy import between
from processors.zone_index import Zone
from processors.zone_state import Speeding, ZoneState
from schemas.events import LATE_AFTER_MS, Event, EventType
from schemas.times import rfc3339

# A vehicle has left only once it is this far out, plus the fix's own stated error. A standing receiver
# wanders further than a moving one, because reflections don't average out. An unknown speed may be standing.
EXIT_MARGIN_MOVING_M = 25
EXIT_MARGIN_STANDING_M = 60
# One fix over the limit may be noise; so may one fix under it.
SPEEDING_FOR_MS = 3000


class Fix(NamedTuple):
    """A row of `track.FIX`."""

    unit: int
    time: int
    received: int
    lat: float
    lon: float
    speed: float
    accuracy: float


class Leg(NamedTuple):
    start: Fix
    end: Fix
    metres: float
    line: list[list[float]]
    inside: Collection[int]
    crossed: Collection[int]
    # By zone id, where that was worked out for a whole batch: whether the leg ends clear of it.
    clear: Mapping[int, bool] = MappingProxyType({})

    def event(self, kind: EventType, zone_id: int, at_ms: int | None = None, **details: Any) -> Event:
        start, end = self.start, self.end
        lat, lon, speed = end.lat, end.lon, end.speed
        if at_ms is None or at_ms == end.time:
            at_ms = end.time
        else:
            share = (at_ms - start.time) / (end.time - start.time)
            lat, lon = between((start.lat, start.lon), (lat, lon), share)
            speed = round(start.speed + (speed - start.speed) * share, 2)
        late = end.received - at_ms > LATE_AFTER_MS
        known = None if math.isnan(speed) else speed
        return Event(end.unit, at_ms, kind, zone_id, lat, lon, known, details, None, late, end.time)


def are_clear(shapes: Any, points: Any, lat: Any, speed: Any, accuracy: Any) -> Any:
    """Whether fixes are beyond the exit margins of zones. Takes numbers or arrays; `points` are in the plane."""
    margin = np.where(speed >= MOVING_KMH, EXIT_MARGIN_MOVING_M, EXIT_MARGIN_STANDING_M) + accuracy
    return ~shapely.dwithin(shapes, shapely.points(points), margin / np.cos(np.radians(lat)))


def _clear_of(zone_id: int, zones: Mapping[int, Zone], leg: Leg) -> bool:
    if (known := leg.clear.get(zone_id)) is not None:
        return known
    return bool(are_clear(zones[zone_id].shape, leg.line[1], leg.end.lat, leg.end.speed, leg.end.accuracy))


def _crossing_times(zone: Zone, leg: Leg) -> tuple[int, int]:
    """When the straight line first and last touched a zone that neither end may lie in."""
    line = shapely.linestrings(leg.line)
    points = shapely.get_coordinates(shapely.intersection(line, zone.shape)).tolist() or leg.line
    shares = [math.dist(leg.line[0], point) / (math.dist(*leg.line) or 1) for point in points]
    start, end = leg.start.time, leg.end.time
    entered = min(max(start + round(min(shares) * (end - start)), start + 1), end - 1)
    return entered, min(max(start + round(max(shares) * (end - start)), entered + 1), end)


def _crossings(state: ZoneState, leg: Leg, zones: Mapping[int, Zone], ours: Collection[int]) -> Iterator[Event]:
    was_inside = list(state.inside)
    for zone_id in was_inside:
        if zone_id not in ours:
            del state.inside[zone_id]
            state.speeding.pop(zone_id, None)
        elif zone_id not in leg.inside and _clear_of(zone_id, zones, leg):
            del state.inside[zone_id]
            yield leg.event(EventType.ZONE_EXIT, zone_id)
    for zone_id in (*leg.inside, *leg.crossed):
        if zone_id in was_inside:
            continue
        zone = zones[zone_id]
        entered, left = (leg.end.time, None) if zone_id in leg.inside else _crossing_times(zone, leg)
        yield leg.event(EventType.ZONE_ENTER, zone_id, entered)
        if left is not None and _clear_of(zone_id, zones, leg):
            yield leg.event(EventType.ZONE_EXIT, zone_id, left)
        else:
            state.inside[zone_id] = entered if zone.spec.dwell_s else None


def _dwells(state: ZoneState, leg: Leg, zones: Mapping[int, Zone]) -> Iterator[Event]:
    for zone_id, entered in state.inside.items():
        dwell_s = zones[zone_id].spec.dwell_s
        if entered is not None and (not dwell_s or leg.end.time >= entered + dwell_s * 1000):
            state.inside[zone_id] = None
            if dwell_s:
                stay_s = (leg.end.time - entered) / 1000
                yield leg.event(EventType.ZONE_DWELL, zone_id, start=rfc3339(entered), duration_s=stay_s)


def _speeding(state: ZoneState, leg: Leg, zone_id: int, limit: float | None) -> Iterator[Event]:
    """`limit` is None once it no longer applies."""
    fix, now = leg.end, state.speeding.get(zone_id)
    if limit is not None and math.isnan(fix.speed):
        return
    if limit is not None and fix.speed > limit:
        since, peak = (now.since, max(now.peak_kmh, fix.speed)) if now else (fix.time, fix.speed)
        confirmed = now is not None and now.confirmed
        leg_ms = fix.time - leg.start.time
        # The distance covered is a second witness, and the only one that a sparse tracker has.
        covered = leg_ms >= SPEEDING_FOR_MS and leg.metres * 3600 / leg_ms > limit
        if not confirmed and (covered or fix.time - since >= SPEEDING_FOR_MS):
            confirmed = True
            yield leg.event(EventType.OVERSPEED, zone_id, start=rfc3339(since), limit_kmh=limit)
        state.speeding[zone_id] = Speeding(since, peak, confirmed)
    elif now is not None:
        ended = fix.time if now.under_since is None else now.under_since
        if now.confirmed and limit is not None and fix.time - ended < SPEEDING_FOR_MS:
            state.speeding[zone_id] = now._replace(under_since=ended)
            return
        del state.speeding[zone_id]
        if now.confirmed:
            details = {"start": rfc3339(now.since), "duration_s": (ended - now.since) / 1000}
            yield leg.event(EventType.OVERSPEED_END, zone_id, None, **details, peak_kmh=now.peak_kmh)


def advance(
    state: ZoneState, leg: Leg, zones: Mapping[int, Zone], group: str | None, own_limit_kmh: float | None
) -> list[Event]:
    """Moves `state` on by one leg. A zone that is gone, or is no longer the group's, is dropped silently."""
    ours = [i for i in state.inside if i in zones and zones[i].spec.group in (None, group)]
    events = [*_crossings(state, leg, zones, ours), *_dwells(state, leg, zones)]
    # A zone's limit binds only within its border, not in the margin around it.
    limits = {i: limit for i in leg.inside if (limit := zones[i].spec.speed_limit_kmh)}
    if own_limit_kmh:
        limits[0] = own_limit_kmh
    for zone_id in {*limits, *state.speeding}:
        events += _speeding(state, leg, zone_id, limits.get(zone_id))
    return events
