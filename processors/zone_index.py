"""Which zones the legs of a batch touch, found for the whole batch at once."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from processors.geodesy import wrapped
from processors.track import Legs
from processors.zone_grid import Grid
from processors.zone_shapes import to_plane
from schemas.reports import Floats, Ints, Mask
from schemas.zones import ZoneSpec

Marks = NDArray[np.uint64]


@dataclass(frozen=True, slots=True)
class Zone:
    spec: ZoneSpec
    shape: BaseGeometry


def mark(zone_ids: Ints) -> Marks:
    """Well-mixed 64 bits for each id, so that one sum stands for a set of zones."""
    mixed: Marks = zone_ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@dataclass(frozen=True, slots=True)
class Touches:
    """One entry, in leg order, for each zone that a leg ends `inside` or else runs through."""

    leg: Ints
    zone_id: Ints
    inside: Mask
    speed_limit: Floats
    # For each leg, in the plane: [[x, y] of its start, [x, y] of its end].
    lines: Floats


class ZoneIndex:
    def __init__(self, zones: Mapping[int, Zone]) -> None:
        self.zones = dict(zones)
        specs = [zone.spec for zone in zones.values()]
        self.group_codes = {group: code for code, group in enumerate({s.group for s in specs if s.group}, 1)}
        self.marks: dict[int, int] = dict(zip(zones, mark(np.array(list(zones), np.int64)).tolist(), strict=True))
        self._ids = np.array(list(zones), np.int64)
        self._groups = np.array([self.group_codes.get(s.group or "", 0) for s in specs], np.int64)
        self._limits = np.array([s.speed_limit_kmh or np.inf for s in specs], float)
        self._shapes = np.array([zone.shape for zone in zones.values()], object)
        shapely.prepare(self._shapes)
        self._tree = shapely.STRtree(self._shapes)
        self._grid = Grid(shapely.bounds(self._shapes))

    def touches(self, legs: Legs, group_codes: Ints) -> Touches:
        """`group_codes` has, for each leg, its vehicle's code from `self.group_codes`, or 0."""
        if not self.zones:
            none = np.zeros(0, np.int64)
            return Touches(none, none, np.zeros(0, bool), np.zeros(0), np.zeros((len(legs), 2, 2)))
        start, end = legs.start, legs.end
        lines = np.empty((len(legs), 2, 2))
        lines[:, 0, 0], lines[:, 0, 1] = to_plane(start["lat"], end["lon"] + wrapped(start["lon"] - end["lon"]))
        lines[:, 1, 0], lines[:, 1, 1] = to_plane(end["lat"], end["lon"])
        near = np.flatnonzero(self._grid.may_touch(lines[:, 0], lines[:, 1]))
        drawn = np.empty(len(legs), object)
        drawn[near] = shapely.linestrings(lines[near])
        found, zone = self._tree.query(drawn[near])
        leg = near[found]
        if self.group_codes:
            applies = (self._groups[zone] == 0) | (self._groups[zone] == group_codes[leg])
            leg, zone = leg[applies], zone[applies]
        inside = shapely.intersects_xy(self._shapes[zone], lines[leg, 1, 0], lines[leg, 1, 1])
        touched = inside.copy()
        maybe = np.flatnonzero(~inside & (legs.metres[leg] > 0) & (legs.ms[leg] > 1))
        touched[maybe] = shapely.intersects(self._shapes[zone[maybe]], drawn[leg[maybe]])
        zone = zone[touched]
        return Touches(leg[touched], self._ids[zone], inside[touched], self._limits[zone], lines)
