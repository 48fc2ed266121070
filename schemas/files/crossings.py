"""Refuses a scribble. Mending or widening an outline takes time and memory for each place where it crosses itself."""

from collections.abc import Sequence

import numpy as np
import shapely

from schemas.errors import InputError

MAX_CROSSINGS = 50_000
# Pairs of edges whose bounding boxes meet. A border has one or two for each edge.
MAX_CLOSE_PAIRS = 5_000_000
_MOST_PAIRS_AT_ONCE = 1_000_000
_ADVICE = "put its points in order, or simplify it"


def check_crossings(paths: Sequence[Sequence[Sequence[float]]]) -> None:
    count = sum(len(path) - 1 for path in paths)
    if count * (count - 1) // 2 <= MAX_CROSSINGS:
        return
    ends = [np.stack([points[:-1], points[1:]], axis=1) for points in map(np.array, paths)]
    edges = np.asarray(shapely.linestrings(np.concatenate(ends)))
    tree, step = shapely.STRtree(edges), max(1, _MOST_PAIRS_AT_ONCE // count)
    crossings = close = 0
    for first in range(0, count, step):
        own, other = tree.query(edges[first : first + step])
        # An edge meets itself and the next one.
        later = other > own + first + 1
        close += int(later.sum())
        crossings += int(shapely.intersects(edges[own[later] + first], edges[other[later]]).sum())
        if crossings > MAX_CROSSINGS:
            raise InputError(f"the outline crosses itself over {MAX_CROSSINGS:,} times; {_ADVICE}")
        if close > MAX_CLOSE_PAIRS:
            raise InputError(f"the outline has over {MAX_CLOSE_PAIRS:,} pairs of edges side by side; {_ADVICE}")
