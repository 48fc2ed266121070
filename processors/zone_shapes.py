"""Zones as plane shapes. The plane is Mercator's, in metres at the equator: it keeps circles round."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from processors.geodesy import EARTH_RADIUS_M
from schemas.errors import InputError
from schemas.reports import Floats
from schemas.zones import ZoneSpec

WORLD = 2 * np.pi * EARTH_RADIUS_M
MAX_LAT = 89.9
# GeoJSON edges are straight in degrees. Cut this short, they are straight in Mercator too, within a metre.
EDGE_DEG = 0.05
QUARTER_EDGES = 32
# In the plane, of new zones.
MAX_ZONE_POINTS, MAX_IMPORT_POINTS = 500_000, 20_000_000


def to_plane(lat: Any, lon: Any) -> tuple[Floats, Floats]:
    y = np.arcsinh(np.tan(np.radians(np.clip(lat, -MAX_LAT, MAX_LAT))))
    return np.radians(lon) * EARTH_RADIUS_M, y * EARTH_RADIUS_M


def _metre_at(y: float) -> float:
    """How long a metre is in the plane."""
    return float(np.cosh(y / EARTH_RADIUS_M))


def _path(coordinates: list[list[float]]) -> Floats:
    """Longitudes run on past 180 instead of jumping, except along an edge drawn from -180 to 180."""
    degrees = np.array(coordinates, float)[:, :2]
    steps = np.diff(degrees[:, 0])
    turns = np.where((abs(steps) > 180) & (abs(steps) < 360), -np.sign(steps), 0)
    if turns.sum() and (abs(steps) == 360).any():
        turns = np.where(abs(steps) > 180, -np.sign(steps), 0)
    degrees[1:, 0] += 360 * np.cumsum(turns)
    if abs(np.diff(degrees, axis=0)).max(initial=0) > EDGE_DEG:
        degrees = shapely.get_coordinates(shapely.segmentize(shapely.LineString(degrees), EDGE_DEG))
    return np.column_stack(to_plane(degrees[:, 1], degrees[:, 0]))


def _polygon(rings: list[list[list[float]]]) -> BaseGeometry:
    shell, *holes = map(_path, rings)
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    for hole in holes:
        hole[:, 0] -= WORLD * np.round((hole[0, 0] - middle) / WORLD)
    polygon = shapely.Polygon(shell, holes)
    if polygon.is_valid:
        return polygon
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def _circle(centre: list[float], radius_m: float) -> BaseGeometry:
    x, y = map(float, to_plane(centre[1], centre[0]))
    return shapely.Point(x, y).buffer(radius_m * _metre_at(y), quad_segs=QUARTER_EDGES)


def _corridor(line: list[list[float]], width_m: float) -> Iterator[BaseGeometry]:
    """In pieces, because the length of a metre changes along a long road."""
    path = _path(line)
    band = np.floor(np.log(np.cosh(path[:, 1] / EARTH_RADIUS_M)) / 0.005)
    cuts = [0, *(np.flatnonzero(np.diff(band[:-1])) + 1).tolist(), len(path) - 1]
    for first, last in pairwise(cuts):
        piece = path[first : last + 1]
        yield shapely.LineString(piece).buffer(width_m / 2 * _metre_at(float(piece[:, 1].mean())))


def _points_in_plane(zone: ZoneSpec) -> int:
    kind, coordinates = zone.geometry["type"], zone.geometry["coordinates"]
    members = coordinates if kind.startswith("Multi") else [coordinates]
    if kind.endswith("Point"):
        return 4 * QUARTER_EDGES * len(members)
    points = 0
    for path in [ring for rings in members for ring in rings] if kind.endswith("Polygon") else members:
        east, north = abs(np.diff(np.array(path, float)[:, :2], axis=0)).T
        east = np.where((east > 180) & (east < 360), 360 - east, east)
        points += int(np.ceil(np.hypot(east, north) / EDGE_DEG).sum())
    return points


def check_new(zones: Sequence[ZoneSpec]) -> None:
    """That they can be drawn. A long edge is cut into thousands, so a small file can make a huge shape."""
    total = 0
    for zone in zones:
        total += (points := _points_in_plane(zone))
        if points > MAX_ZONE_POINTS:
            raise InputError(
                f'zone "{zone.name}" takes over {MAX_ZONE_POINTS:,} points to draw, at one for each 5 km of outline '
                f"and {4 * QUARTER_EDGES} for a circle; check its coordinates, or split it"
            )
        if total > MAX_IMPORT_POINTS:
            raise InputError(f"the zones take over {MAX_IMPORT_POINTS:,} points to draw; import fewer at a time")
    for zone in zones:
        plane_shape(zone)


def plane_shape(zone: ZoneSpec) -> BaseGeometry:
    """A zone across the antimeridian appears on both edges of the plane."""
    kind, coordinates = zone.geometry["type"], zone.geometry["coordinates"]
    members = coordinates if kind.startswith("Multi") else [coordinates]
    if kind.endswith("Polygon"):
        parts = [_polygon(rings) for rings in members]
    elif kind.endswith("Point") and zone.radius_m:
        parts = [_circle(centre, zone.radius_m) for centre in members]
    elif kind.endswith("LineString") and zone.width_m:
        parts = [piece for line in members for piece in _corridor(line, zone.width_m)]
    else:
        raise InputError(f'zone "{zone.name}": a point needs radius_m, and a line needs width_m')
    parts = [part for part in parts if not part.is_empty]
    if not parts:
        raise InputError(f'zone "{zone.name}" has no area: its corners lie on one line')
    # The copies begin a little early, for legs and exit margins that reach over the edge.
    edge = 0.499 * WORLD
    parts += [translate(part, -WORLD) for part in parts if part.bounds[2] > edge] + [
        translate(part, WORLD) for part in parts if part.bounds[0] < -edge
    ]
    return parts[0] if len(parts) == 1 else shapely.union_all(parts)
