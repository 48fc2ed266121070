"""Checks a GeoJSON geometry and brings it to the form that a `ZoneSpec` holds."""

from dataclasses import dataclass, field
from typing import Any

import shapely

from schemas.errors import InputError
from schemas.files.crossings import check_crossings
from schemas.files.numbers import number
from schemas.files.text import quoted

MAX_VERTICES = 200_000
MAX_NESTING = 10
_QUICK_TO_VALIDATE = 5_000

Position = list[float]
Line = list[Position]


@dataclass(slots=True)
class Shapes:
    """The parts of one geometry, by kind."""

    polygons: list[list[Line]] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    points: list[Position] = field(default_factory=list)
    repaired: bool = False
    vertices: int = 0


def read_geometry(geometry: object) -> Shapes:
    shapes = Shapes()
    _add(shapes, geometry, 0)
    return shapes


def as_geojson(kind: str, parts: list[Any]) -> dict[str, Any]:
    if len(parts) == 1:
        return {"type": kind, "coordinates": parts[0]}
    return {"type": f"Multi{kind}", "coordinates": parts}


def _add(shapes: Shapes, geometry: object, depth: int) -> None:
    if geometry is None:
        return
    if not isinstance(geometry, dict) or depth > MAX_NESTING:
        raise InputError('the geometry is not a GeoJSON object with "type" and "coordinates"')
    kind = str(geometry.get("type")).strip().lower()
    if kind == "geometrycollection":
        for member in _list(geometry.get("geometries")):
            _add(shapes, member, depth + 1)
        return
    if kind.removeprefix("multi") not in ("point", "linestring", "polygon"):
        raise InputError(
            f"the geometry type is {quoted(geometry.get('type'))}; use a Polygon, a Point with radius_m "
            "or a LineString with width_m"
        )
    coordinates = _list(geometry.get("coordinates"))
    for part in coordinates if kind.startswith("multi") else [coordinates]:
        if part == []:
            continue
        if kind.endswith("point"):
            shapes.points.extend(_line(shapes, [part]))
        elif kind.endswith("polygon"):
            _add_polygon(shapes, [_ring(_line(shapes, ring)) for ring in _list(part)])
        elif len(line := _line(shapes, part)) >= 2:
            shapes.lines.append(line)
        else:
            raise InputError("a line needs at least 2 different points")


def _list(value: object) -> list[Any]:
    if not isinstance(value, list | tuple):
        raise InputError(f"found {quoted(value)} where the geometry needs a list; check its brackets")
    return list(value)


def _line(shapes: Shapes, positions: object) -> Line:
    line: Line = []
    for written in _list(positions):
        shapes.vertices += 1
        if shapes.vertices > MAX_VERTICES:
            raise InputError(f"the geometry has more than {MAX_VERTICES:,} points; simplify it")
        position = _position(written)
        if not line or position != line[-1]:
            line.append(position)
    return line


def _position(written: object) -> Position:
    values = [number(v.strip()) if isinstance(v, str) else v for v in _list(written)[:2]]
    numbers = [v for v in values if isinstance(v, int | float) and not isinstance(v, bool)]
    if len(numbers) != 2:
        raise InputError(f"{quoted(written)} is not a position, expected [longitude, latitude]")
    lon, lat = numbers
    if not (abs(lon) <= 540 and abs(lat) <= 540):
        raise InputError(
            f"{quoted(written)} is not in degrees; if the file is projected, export it in WGS 84 (EPSG:4326)"
        )
    if abs(lat) > 90:
        raise InputError(f"latitude {lat:g} is beyond 90 degrees; positions are longitude first, then latitude")
    return [_wrapped(lon), float(lat)]


def _wrapped(lon: float) -> float:
    # Web maps count on past 180 degrees when they are dragged across it.
    return float(lon) if abs(lon) <= 180 else round((lon + 180.0) % 360 - 180, 10)


def _ring(line: Line) -> Line:
    ring = line if line[:1] == line[-1:] else [*line, line[0]]
    if len(ring) < 4:
        raise InputError("a polygon needs at least 3 different corners")
    return ring


def _unwrapped(ring: Line, near_lon: float) -> Line:
    """The ring with longitudes that run on across the antimeridian."""
    result = []
    for lon, lat in ring:
        near_lon = lon + 360 * round((near_lon - lon) / 360)
        result.append([near_lon, lat])
    return result


def _add_polygon(shapes: Shapes, rings: list[Line]) -> None:
    shell = _unwrapped(rings[0], rings[0][0][0])
    if shell[0] != shell[-1]:
        raise InputError("the polygon goes all the way round the Earth; split it into an east and a west part")
    middle = (min(lon for lon, _ in shell) + max(lon for lon, _ in shell)) / 2
    holes = [_unwrapped(hole, middle) for hole in rings[1:]]
    polygon = shapely.Polygon(shell, holes)
    # Even to find the first fault of a large scribble takes minutes.
    if checked := sum(map(len, rings)) > _QUICK_TO_VALIDATE:
        check_crossings([shell, *holes])
    if polygon.is_valid:
        shapes.polygons.append(rings)
        return
    if not checked:
        check_crossings([shell, *holes])
    mended = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    parts = [part for part in shapely.get_parts(mended) if isinstance(part, shapely.Polygon) and part.area]
    if not parts:
        raise InputError("the polygon encloses no area (an edge takes the shorter way round the Earth)")
    shapes.repaired = True
    for part in parts:
        outlines = (part.exterior, *part.interiors)
        shapes.polygons.append([[[_wrapped(p[0]), p[1]] for p in ring.coords] for ring in outlines])
