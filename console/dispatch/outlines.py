"""The zones of a viewport, with no more detail than a map can draw."""

import asyncio
from typing import Any, NamedTuple

import numpy as np
import orjson
import shapely
from shapely.geometry.base import BaseGeometry

from console.dispatch.viewport import EDGE_LAT, Viewport
from processors.geodesy import EARTH_RADIUS_M, wrapped
from schemas.reports import Floats
from storage.database import Database
from storage.dispatch import fleet

MAX_ZONES = 1000
MAX_POINTS = 50_000
ZONES_AT_ONCE = 500
_METRES_PER_DEGREE = np.radians(EARTH_RADIUS_M)


class _Outline(NamedTuple):
    details: dict[str, Any]
    # Its longitudes run on past 180, as a map needs them to.
    shape: BaseGeometry
    box: tuple[float, float, float, float]


def _continued(coordinates: list[Any], near_lon: float) -> Any:
    """Nested lists of positions, with each edge the shorter way round, unless it is drawn from -180 to 180."""
    if not isinstance(coordinates[0], list):
        return [near_lon + wrapped(coordinates[0] - near_lon), coordinates[1]]
    if isinstance(coordinates[0][0], list):
        return [_continued(part, near_lon) for part in coordinates]
    path = np.array(coordinates, float)
    if (abs(np.diff(path[:, 0])) != 360).all():
        path[:, 0] = np.unwrap(path[:, 0], period=360)
        path[:, 0] += 360 * round((near_lon - path[:, 0].mean()) / 360)
    return path


def _outline(row: dict[str, Any]) -> _Outline:
    details = {name: value for name, value in row.items() if name not in ("geometry", "version")}
    geometry = orjson.loads(row["geometry"])
    first = geometry["coordinates"]
    while isinstance(first[0], list) and isinstance(first[0][0], list):
        first = first[0]
    near_lon = float(np.unwrap(np.array(first, float, ndmin=2)[:, 0], period=360).mean())
    shape = shapely.geometry.shape({**geometry, "coordinates": _continued(geometry["coordinates"], near_lon)})
    west, south, east, north = shape.bounds
    up = (row["radius_m"] or (row["width_m"] or 0) / 2) / _METRES_PER_DEGREE
    across = up / np.cos(np.radians(min(max(-south, north) + up, EDGE_LAT)))
    return _Outline(details, shape, (west - across, south - up, east + across, north + up))


def _drawn(outlines: list[_Outline], boxes: Floats, view: Viewport, zoom: float) -> bytes:
    touching = np.flatnonzero(view.touches(*boxes.T))
    sizes = (boxes[touching, 2:] - boxes[touching, :2]).sum(axis=1)
    chosen = [outlines[index] for index in touching[np.argsort(-sizes, kind="stable")[:MAX_ZONES]]]
    pixel_deg = 360 / 256 / 2**zoom * np.cos(np.radians(min(abs(view.south + view.north) / 2, EDGE_LAT)))
    shapes = np.array([outline.shape for outline in chosen], object)
    for pixels in (0.5, 2, 8):
        simple = shapely.simplify(shapes, pixels * pixel_deg, preserve_topology=False)
        # What is under a pixel across would vanish.
        simple = np.where(shapely.is_empty(simple), shapely.envelope(shapes), simple)
        points = shapely.get_num_coordinates(simple)
        if points.sum() <= MAX_POINTS:
            break
    room, items = MAX_POINTS, []
    for outline, shape, count in zip(chosen, simple, points, strict=True):
        if count <= room:
            room -= count
            items.append({**outline.details, "geometry": orjson.Fragment(shapely.to_geojson(shape))})
    return orjson.dumps({"items": items, "total": len(touching)})


class Outlines:
    """This process's copy of the zones."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._one_at_a_time = asyncio.Lock()
        self._read_to = fleet.START
        self._by_id: dict[int, _Outline] = {}
        self._listed: tuple[list[_Outline], Floats] | None = None

    async def in_view(self, view: Viewport, zoom: float) -> bytes:
        """As JSON, the largest first."""
        async with self._one_at_a_time:
            while True:
                async with self._database.connection() as connection:
                    rows = await fleet.zones_after(connection, self._read_to, ZONES_AT_ONCE)
                if not rows:
                    return await asyncio.to_thread(self._answer, view, zoom)
                await asyncio.to_thread(self._take_in, rows)
                self._read_to = rows[-1]["version"], rows[-1]["id"]

    def _take_in(self, rows: list[dict[str, Any]]) -> None:
        self._listed = None
        for row in rows:
            if row["geometry"] is None:
                self._by_id.pop(row["id"], None)
            else:
                self._by_id[row["id"]] = _outline(row)

    def _answer(self, view: Viewport, zoom: float) -> bytes:
        if self._listed is None:
            outlines = [self._by_id[zone] for zone in sorted(self._by_id)]
            self._listed = outlines, np.array([outline.box for outline in outlines], float).reshape(-1, 4)
        return _drawn(*self._listed, view, zoom)
