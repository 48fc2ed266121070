"""Which traffic lights a vehicle is heading for, and when it is due at each. Pure."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from processors.geodesy import EARTH_RADIUS_M, wrapped
from processors.track import MAX_ACCURACY_M
from schemas.bodies import NO_I32, NO_U16
from schemas.lights import Approach, Light
from schemas.reports import Reports

M_PER_DEGREE = math.radians(EARTH_RADIUS_M)
# Slower than a walk, a receiver's heading is noise.
MIN_SPEED_KMH = 5
# How far to the side of the vehicle's line a light may stand: a wide street, and more with distance for the error
# of the heading. The most is under a city block, so that the next street's lights are left alone.
ASIDE_M, ASIDE_PER_M, MAX_ASIDE_M = 25, 0.1, 70
# A heading worked out from two fixes needs them further apart than a receiver scatters.
MIN_STEP_M = 10


class Motion(NamedTuple):
    unit: int
    time_ms: int
    lat: float
    lon: float
    speed_kmh: float
    heading_deg: float


def _east_north_m(lat: float, lon: float, to_lat: float, to_lon: float) -> tuple[float, float]:
    return wrapped(to_lon - lon) * M_PER_DEGREE * math.cos(math.radians(lat)), (to_lat - lat) * M_PER_DEGREE


def motion_of(unit: int, recent: Reports) -> Motion | None:
    """At the last of one vehicle's reports. A speed or heading that it lacks comes from the fix before."""
    usable = (recent["lat"] != NO_I32) & ((recent["accuracy"] == NO_U16) | (recent["accuracy"] <= MAX_ACCURACY_M * 10))
    if not len(recent) or not usable[-1]:
        return None
    *before, last = recent.take(usable).rows[-2:]
    lat, lon, time_ms = int(last["lat"]) / 1e7, int(last["lon"]) / 1e7, int(last["time"])
    speed = None if last["speed"] == NO_U16 else int(last["speed"]) / 100
    heading = None if last["heading"] == NO_U16 else int(last["heading"]) / 10
    for fix in before:
        east, north = _east_north_m(int(fix["lat"]) / 1e7, int(fix["lon"]) / 1e7, lat, lon)
        if (step_m := math.hypot(east, north)) >= MIN_STEP_M:
            speed = step_m * 3600 / (time_ms - int(fix["time"])) if speed is None else speed
            heading = math.degrees(math.atan2(east, north)) % 360 if heading is None else heading
    if speed is None or heading is None or speed < MIN_SPEED_KMH:
        return None
    return Motion(unit, time_ms, lat, lon, speed, heading)


def approaches(motion: Motion, lights: Sequence[Light], lead_s: float, now_ms: int) -> Iterator[Approach]:
    """The lights ahead that it is due at within their lead time, and has not passed since its report."""
    sin, cos = math.sin(math.radians(motion.heading_deg)), math.cos(math.radians(motion.heading_deg))
    age_s = max(now_ms - motion.time_ms, 0) / 1000
    for light in lights:
        east, north = _east_north_m(motion.lat, motion.lon, light.lat, light.lon)
        ahead_m, aside_m = east * sin + north * cos, abs(east * cos - north * sin)
        due_in_s = ahead_m * 3.6 / motion.speed_kmh
        in_line = aside_m <= min(ASIDE_M + ASIDE_PER_M * ahead_m, MAX_ASIDE_M)
        if in_line and age_s < due_in_s <= (light.lead_s or lead_s):
            yield Approach(motion.unit, light.id, motion.time_ms, round(math.hypot(east, north), 1), round(due_in_s, 1))
