"""Rules out most legs before any geometry is made of them: those whose box lies in cells that no zone's box reaches."""

import math

import numpy as np

from schemas.reports import Floats, Ints, Mask

CELLS_PER_ZONE, MOST_ALONG_A_SIDE = 400, 2000


class Grid:
    """`bounds` has a row for each zone: least x and y, then greatest."""

    def __init__(self, bounds: Floats) -> None:
        bounds = bounds[~np.isnan(bounds).any(axis=1)]
        self._side = side = min(math.isqrt(CELLS_PER_ZONE * len(bounds)) + 1, MOST_ALONG_A_SIDE)
        whole = bounds if len(bounds) else np.zeros((1, 4))
        self._origin: Floats = whole[:, :2].min(axis=0)
        self._per_metre = side / (whole[:, 2:].max(axis=0) - self._origin + 1)
        # A rim of empty cells stands for all that is outside.
        edges = np.zeros((side + 3, side + 3), np.int32)
        first, beyond = self._cells(bounds[:, :2]), self._cells(bounds[:, 2:]) + 1
        for x, y, sign in ((first, first, 1), (first, beyond, -1), (beyond, first, -1), (beyond, beyond, 1)):
            np.add.at(edges, (x[:, 0], y[:, 1]), sign)
        taken = edges.cumsum(0, out=edges).cumsum(1, out=edges) > 0
        # For each corner between cells, how many taken cells are below and to the left of it.
        self._sums = np.pad(taken, (1, 0)).cumsum(0, np.int32).cumsum(1, np.int32)

    def _cells(self, points: Floats) -> Ints:
        cells: Ints = ((points - self._origin) * self._per_metre + 1).clip(0, self._side + 1).astype(np.int64)
        return cells

    def may_touch(self, start: Floats, end: Floats) -> Mask:
        """For legs between these points. It is never wrongly false."""
        one, other, sums = self._cells(start), self._cells(end), self._sums
        (west, south), (east, north) = np.minimum(one, other).T, np.maximum(one, other).T + 1
        may: Mask = sums[east, north] + sums[west, south] > sums[west, north] + sums[east, south]
        return may
