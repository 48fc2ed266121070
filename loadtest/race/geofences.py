"""Rastro's zones as Traccar's geofences."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from schemas.files.speed_units import KMH_PER


class Geofence(NamedTuple):
    """`area` is Traccar's kind of WKT, which has the latitude first and knows circles."""

    name: str
    area: str
    attributes: dict[str, float]


def _points(positions: Sequence[Sequence[float]]) -> str:
    return ", ".join(f"{lat:.6f} {lon:.6f}" for lon, lat in positions)


def geofence(feature: dict[str, Any]) -> Geofence:
    """Of one of `random_zones`. Traccar has no dwell rule, so that is left out."""
    zone, coordinates = feature["properties"], feature["geometry"]["coordinates"]
    attributes = {"speedLimit": zone["speed_limit_kmh"] / KMH_PER["knots"]} if "speed_limit_kmh" in zone else {}
    match feature["geometry"]["type"]:
        case "Polygon":
            [ring] = coordinates
            area = f"POLYGON (({_points(ring)}))"
        case "Point":
            area = f"CIRCLE ({_points([coordinates])}, {zone['radius_m']})"
        case "LineString":
            area = f"LINESTRING ({_points(coordinates)})"
            attributes["polylineDistance"] = zone["width_m"] / 2
        case other:
            raise ValueError(f"a {other} has no geofence")
    return Geofence(zone["name"], area, attributes)
