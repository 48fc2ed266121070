"""The zones of a viewport, with no more detail than a map can draw."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import orjson

from console.dispatch.viewport import EDGE_LAT, Viewport
from processors.geodesy import EARTH_RADIUS_M
from schemas.reports import Floats
from storage.database import Database
from storage.dispatch import fleet

MAX_ZONES = 1000
MAX_POINTS = 50_000
ZONES_AT_ONCE = 500
FEW_POINTS = 16
_METRES_PER_DEGREE = np.radians(EARTH_RADIUS_M)


class _Outline(NamedTuple):
    details: dict[str, Any]
    kind: str
    # As in GeoJSON, with an array for each innermost list of positions. Longitudes run on past 180.
    coordinates: Any
    box: tuple[float, float, float, float]


def _each(nested: Any, change: Callable[[Floats], Floats]) -> Any:
    """Changes each list of positions."""
    if isinstance(nested, list) and not isinstance(nested[0][0], int | float):
        return [_each(part, change) for part in nested]
    return change(np.asarray(nested, float))


def _paths(nested: Any) -> list[Floats]:
    return [path for part in nested for path in _paths(part)] if isinstance(nested, list) else [nested]


def _continued(path: Floats) -> Floats:
    """With each edge the shorter way round, unless one is drawn from -180 to 180."""
    if (abs(np.diff(path[:, 0])) != 360).all():
        path[:, 0] = np.unwrap(path[:, 0], period=360)
    return path


def _outline(row: dict[str, Any]) -> _Outline:
    details = {name: value for name, value in row.items() if name not in ("geometry", "version")}
    geometry = orjson.loads(row["geometry"])
    kind, written = geometry["type"], geometry["coordinates"]
    coordinates = _each([written] if kind == "Point" else written, _continued)
    first, *others = _paths(coordinates)
    middle = (first[:, 0].min() + first[:, 0].max()) / 2
    for path in others:
        path[:, 0] += 360 * round((middle - path[:, 0].mean()) / 360)
    points = np.concatenate([first, *others])
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    up = (row["radius_m"] or (row["width_m"] or 0) / 2) / _METRES_PER_DEGREE
    across = up / np.cos(np.radians(min(max(-south, north) + up, EDGE_LAT)))
    return _Outline(details, kind, coordinates, (west - across, south - up, east + across, north + up))


def _thinned(path: Floats, square_deg: float) -> Floats:
    """One point for each square that the path enters.

    Shapely's simplifying recurses, and on a long saw-toothed outline takes quadratic time and overflows the stack.
    """
    if len(path) <= FEW_POINTS:
        return path
    squares = np.floor(path / square_deg)
    kept = np.ones(len(path), bool)
    kept[1:-1] = (squares[1:-1] != squares[:-2]).any(axis=1)
    # Enough for a ring, however small.
    kept[:: len(path) // 4] |= kept.sum() < 5
    return path[kept]


def _drawn(outlines: list[_Outline], boxes: Floats, view: Viewport, zoom: float) -> bytes:
    touching = np.flatnonzero(view.touches(*boxes.T))
    sizes = (boxes[touching, 2:] - boxes[touching, :2]).sum(axis=1)
    chosen = [outlines[index] for index in touching[np.argsort(-sizes, kind="stable")[:MAX_ZONES]]]
    pixel_deg = 360 / 256 / 2**zoom * np.cos(np.radians(min(abs(view.south + view.north) / 2, EDGE_LAT)))
    shapes = [outline.coordinates for outline in chosen]
    for coarsening in range(8):
        shapes = [_each(shape, partial(_thinned, square_deg=2 * 4**coarsening * pixel_deg)) for shape in shapes]
        counts = [sum(map(len, _paths(shape))) for shape in shapes]
        if sum(counts) <= MAX_POINTS:
            break
    room, items = MAX_POINTS, []
    for outline, shape, count in zip(chosen, shapes, counts, strict=True):
        if count <= room:
            room -= count
            geometry = {"type": outline.kind, "coordinates": shape[0] if outline.kind == "Point" else shape}
            items.append({**outline.details, "geometry": geometry})
    return orjson.dumps({"items": items, "total": len(touching)}, option=orjson.OPT_SERIALIZE_NUMPY)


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
