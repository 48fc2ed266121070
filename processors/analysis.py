"""The service's rules over one whole drive, with no database."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processors.harsh import HarshLimits, harsh_events
from processors.quality.steps import steps_of
from processors.speed import MAX_STEP_MS, best_speeds
from processors.track import usable_fixes, whole_legs
from processors.zone_index import Zone, ZoneIndex
from processors.zone_shapes import plane_shape
from processors.zone_state import ZoneState
from processors.zone_walk import Vehicle, walk_all
from schemas.bodies import NO_I32
from schemas.events import Event
from schemas.reports import Reports
from schemas.zones import ZoneSpec


@dataclass(frozen=True, slots=True)
class Analysis:
    """An event's `zone` counts from 1 in the list of zones that was given."""

    positions: int
    positions_not_believed: int
    distance_km: float
    max_speed_kmh: float | None
    # The share of the time in which speeds were dense enough to show a harsh second.
    judged_share: float
    events: list[Event]
    glitches: list[Event]
    driving_s: float = 0
    idle_s: float = 0


def analyse(reports: Reports, limits: HarshLimits, zones: Sequence[ZoneSpec], vehicle: Vehicle) -> Analysis:
    """`reports` are of unit 0, in order, with no time twice."""
    legs = whole_legs(usable_fixes(reports))
    index = ZoneIndex({number: Zone(spec, plane_shape(spec)) for number, spec in enumerate(zones, 1)})
    found = harsh_events(reports, limits) + walk_all(legs, index, {0: ZoneState()}, {0: vehicle}).events
    found.sort(key=lambda event: event.key)
    glitches = [event for event in found if event.glitch]

    speeds = best_speeds(reports)
    gaps = np.diff(np.unique(np.concatenate([reports["time"][:0], *(s.time for s in speeds.values())])))
    duration_ms = int(reports["time"][-1] - reports["time"][0])
    steps = steps_of(reports, glitches)
    top = int(steps["top"].max())
    positions = int((reports["lat"] != NO_I32).sum())
    return Analysis(
        positions,
        positions - len(legs),
        int(steps["distance_mm"].sum()) / 1e6,
        None if top < 0 else top / 100,
        min(int(gaps[gaps <= MAX_STEP_MS].sum()) / duration_ms, 1) if duration_ms else 0,
        [event for event in found if not event.glitch],
        glitches,
        int(steps["driving_ms"].sum()) / 1000,
        int(steps["idle_ms"].sum()) / 1000,
    )
