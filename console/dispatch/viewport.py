"""The part of the world that a map shows, and the grid of squares that is laid over it."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from fastapi import Depends, Query

from schemas.errors import InputError
from schemas.files.text import quoted
from schemas.reports import Floats, Ints, Mask

# Where Web Mercator's square ends. What is nearer a pole is drawn at the edge.
EDGE_LAT = 85.0511287798
MAX_ZOOM = 24
# A square is a quarter of a 256-pixel tile across. A 4K screen has about 2,000.
LEVELS_BELOW_TILE = 2
MAX_SQUARES = 2500


@dataclass(frozen=True, slots=True)
class Viewport:
    """`west` is from -180 up to 180, and `east` is up to 360 degrees more than that."""

    west: float = -180
    south: float = -90
    east: float = 180
    north: float = 90

    @classmethod
    def parse(cls, bbox: str) -> Self:
        try:
            west, south, east, north = edges = [float(part) for part in bbox.split(",")]
        except ValueError:
            raise InputError(f"bbox is {quoted(bbox)}, expected west,south,east,north in degrees") from None
        if not all(abs(edge) <= 1e6 for edge in edges):
            raise InputError(f"bbox is {quoted(bbox)}, which is not in degrees")
        if south > north:
            raise InputError(f"bbox: south ({south:g}) is above north ({north:g}); give west,south,east,north")
        south, north = (min(max(lat, -90), 90) for lat in (south, north))
        if east - west >= 360:
            return cls(-180, south, 180, north)
        if east < west:
            east += 360 * math.ceil((west - east) / 360)
        turns = 360 * math.floor((west + 180) / 360)
        return cls(west - turns, south, east - turns, north)

    def is_world(self) -> bool:
        return self == Viewport()

    def touches(self, west: Any, south: Any, east: Any, north: Any) -> Mask:
        """For arrays of boxes, whose longitudes may run on past 180. A point is a box too."""
        # Half of the last digit of a position, so that a cluster's own bounds hold all of its vehicles.
        slack = 5e-8
        start = (west - self.west + slack) % 360
        across = (start <= self.east - self.west + 2 * slack) | (start + (east - west) >= 360)
        touching: Mask = across & (north >= self.south - slack) & (south <= self.north + slack)
        return touching


async def _viewport(
    bbox: Annotated[str | None, Query(description="west,south,east,north in degrees; the world if left out.")] = None,
) -> Viewport:
    return Viewport.parse(bbox) if bbox else Viewport()


Shown = Annotated[Viewport, Depends(_viewport)]
Zoom = Annotated[float | None, Query(ge=0, le=MAX_ZOOM, description="As of 256-pixel tiles; by default to fit.")]


def _down(lat: Any) -> Floats:
    """The share of the map's height that is north of a latitude."""
    share: Floats = 0.5 - np.arcsinh(np.tan(np.radians(np.clip(lat, -EDGE_LAT, EDGE_LAT)))) / (2 * np.pi)
    return share


def zoom_to_fit(view: Viewport) -> int:
    """On a screen of about 1,000 pixels."""
    span = max((view.east - view.west) / 360, float(_down(view.south) - _down(view.north)), 2.0**-MAX_ZOOM)
    return min(int(math.log2(4 / span)), MAX_ZOOM)


class Grid:
    """The squares that a viewport touches. They are fixed to the world, so that panning moves no vehicle to another."""

    def __init__(self, view: Viewport, zoom: float | None) -> None:
        top, bottom = float(_down(view.north)), float(_down(view.south))
        width, height = (view.east - view.west) / 360, bottom - top
        self.zoom = zoom_to_fit(view) if zoom is None else int(zoom)
        while True:
            self._side = 2 ** (self.zoom + LEVELS_BELOW_TILE)
            if (width * self._side + 2) * (height * self._side + 2) <= MAX_SQUARES:
                break
            self.zoom -= 1
        self._left, right = (int((lon + 180) / 360 * self._side) for lon in (view.west, view.east))
        self._top, last = (min(int(share * self._side), self._side - 1) for share in (top, bottom))
        self._columns, self._rows = min(right - self._left + 1, self._side), last - self._top + 1
        self.size = self._columns * self._rows

    def place(self, lat: Floats, lon: Floats) -> tuple[Ints, Ints]:
        """The indexes of the points that are in a square, and the number of each one's square."""
        column = np.minimum(((lon + 180) * (self._side / 360)).astype(np.int64), self._side - 1)
        column = (column - self._left) & (self._side - 1)
        near = np.flatnonzero(column < self._columns)
        row = np.minimum((_down(lat[near]) * self._side).astype(np.int64), self._side - 1) - self._top
        inside = (row >= 0) & (row < self._rows)
        return near[inside], row[inside] * self._columns + column[near[inside]]

    def name(self, square: int) -> str:
        """The same in every viewport."""
        row, column = divmod(square, self._columns)
        return f"{self.zoom}/{(self._left + column) % self._side}/{self._top + row}"
