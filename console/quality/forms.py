"""How rollups, trips and events are shown."""

from typing import Any

from console.paging import with_times
from schemas.quality import END_OF_TIME_MS, Interval
from schemas.times import rfc3339
from storage.queries import NamedEvent


def span(interval: Interval) -> dict[str, str | None]:
    start, end = interval
    return {"from": rfc3339(start) if start > 0 else None, "to": rfc3339(end) if end < END_OF_TIME_MS else None}


def figures(row: dict[str, Any]) -> dict[str, Any]:
    """With what cost the points gathered in `points_lost`."""
    lost = {name.removeprefix("lost_"): value for name, value in row.items() if name.startswith("lost_")}
    rest = {name: value for name, value in row.items() if not name.startswith("lost_") and name != "total"}
    return with_times(rest, "hour") | {"points_lost": None if row["score"] is None else lost}


def trip(row: dict[str, Any]) -> dict[str, Any]:
    """Or a stop."""
    own = {"group" if name == "group_name" else name: value for name, value in row.items() if name != "unit"}
    return with_times(own, "started", "ended")


def trip_key(row: dict[str, Any]) -> list[int]:
    return [row["started"], row["unit"]]


def event(row: tuple[NamedEvent, str | None]) -> dict[str, Any]:
    named, driver = row
    return named.event.published(named.device, named.zone_name) | {"driver": driver}


def event_key(row: tuple[NamedEvent, str | None]) -> list[int]:
    unit, time_ms, kind, zone = row[0].event.key
    return [time_ms, unit, kind, zone]
