"""Which vehicles a map draws one by one, and which as a number."""

from typing import Any, NamedTuple

import numpy as np

from console.dispatch.positions import NO_ALARM, Positions
from console.dispatch.viewport import MAX_SQUARES, Grid
from schemas.reports import Ints

# Vehicles with a level 1 alarm that are kept out of clusters, the newest alarms first.
MAX_URGENT = 500
# From this zoom a square is a few dozen metres across, and a small cluster is drawn as its vehicles.
STREET_ZOOM, SMALL_CLUSTER = 17, 25


class Clustered(NamedTuple):
    singles: Ints
    clusters: list[dict[str, Any]]
    total: int


def cluster(positions: Positions, units: Ints, grid: Grid) -> Clustered:
    inside, squares = grid.place(positions.lat[units], positions.lon[units])
    units = units[inside]
    urgent = np.flatnonzero(positions.alarm_level[units] == 1)
    alone = np.zeros(len(units), bool)
    alone[urgent[np.argsort(-positions.alarm_id[units[urgent]])[:MAX_URGENT]]] = True
    counts = np.bincount(squares[~alone], minlength=grid.size)
    most = SMALL_CLUSTER if grid.zoom >= STREET_ZOOM else 1
    while most > 1 and counts[counts <= most].sum() > MAX_SQUARES:
        most -= 1
    alone |= counts[squares] <= most
    return Clustered(units[alone], _summed(positions, units[~alone], squares[~alone], grid), len(units))


def _summed(positions: Positions, units: Ints, squares: Ints, grid: Grid) -> list[dict[str, Any]]:
    """No square crosses 180 degrees, so plain means and bounds are right."""
    counts = np.bincount(squares, minlength=grid.size)
    used = np.flatnonzero(counts)

    def mean(values: Any) -> Any:
        return (np.bincount(squares, values, grid.size)[used] / counts[used]).round(7).tolist()

    def extreme(pick: np.ufunc, values: Any) -> Any:
        found = np.zeros(grid.size, values.dtype)
        found[squares] = values
        pick.at(found, squares, values)
        return found[used].tolist()

    lat, lon, level = positions.lat[units], positions.lon[units], positions.alarm_level[units]
    edges = [extreme(pick, values) for pick in (np.minimum, np.maximum) for values in (lon, lat)]
    columns = used.tolist(), counts[used].tolist(), mean(lat), mean(lon), extreme(np.minimum, level), *edges
    return [
        {
            "key": grid.name(square),
            "count": count,
            "lat": mean_lat,
            "lon": mean_lon,
            "bounds": bounds,
            "alarm_level": None if gravest == NO_ALARM else gravest,
        }
        for square, count, mean_lat, mean_lon, gravest, *bounds in zip(*columns, strict=True)
    ]
