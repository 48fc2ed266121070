"""The parameters that these routes share: a span of time, and whose driving is meant."""

import math
from dataclasses import dataclass
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import Depends, Query

from console.access import device_for, units_asked
from console.context import Ctx, Viewer
from schemas.errors import InputError
from schemas.events import HARSH_TYPES, EventType
from schemas.quality import Interval, Scope, interval_of
from storage.quality import settings
from storage.quality.lists import Box

_TYPES = {kind.label: kind for kind in EventType}
_BOUND = "RFC 3339, or a day of the fleet's time zone, which is included."
_Name = Annotated[str | None, Query(max_length=1000, pattern=r"^[^\x00]*$")]


@dataclass(frozen=True, slots=True)
class Asked:
    start: str | None
    end: str | None
    zone: ZoneInfo
    # When the shift of a driver who asks began.
    shift_ms: int | None

    def interval(self, usual_ms: int | None = None) -> Interval:
        asked = interval_of(self.start, self.end, self.zone, usual_ms)
        return Interval(*(max(time_ms, self.shift_ms or 0) for time_ms in asked))


async def _period(
    context: Ctx,
    person: Viewer,
    start: Annotated[str | None, Query(alias="from", description=_BOUND)] = None,
    end: Annotated[str | None, Query(alias="to", description=_BOUND)] = None,
) -> Asked:
    async with context.database.connection() as connection:
        return Asked(start, end, await settings.zone(connection), person.since_ms)


async def _scope(
    context: Ctx, person: Viewer, device: _Name = None, driver: _Name = None, group: _Name = None
) -> Scope:
    async with context.database.connection() as connection:
        units = await units_asked(connection, person, device)
    return Scope(units, driver or None, group or None, person.since_ms)


async def _unit(id: str, context: Ctx, person: Viewer) -> int:
    async with context.database.connection() as connection:
        return (await device_for(connection, person, id)).unit


def types_named(given: list[str] | None, usual: tuple[EventType, ...] = HARSH_TYPES) -> tuple[EventType, ...]:
    labels = [label for text in given or () for label in text.split(",") if label]
    if unknown := [label for label in labels if label not in _TYPES]:
        raise InputError(f"type: {unknown[0]!r:.60} is not one of {', '.join(_TYPES)}")
    return tuple(_TYPES[label] for label in labels) or usual


async def _box(bbox: Annotated[str | None, Query(description="West, south, east and north.")] = None) -> Box | None:
    if not bbox:
        return None
    try:
        west, south, east, north = numbers = [float(number) for number in bbox.split(",")]
        if not all(map(math.isfinite, numbers)) or south > north:
            raise ValueError
    except ValueError:
        raise InputError("bbox: expected west,south,east,north in degrees, such as -58.5,-34.7,-58.3,-34.5") from None
    if east - west >= 360:
        return Box(-180, south, 181, north)
    # A map that was dragged round the world gives longitudes beyond 180.
    west, east = (lon if abs(lon) <= 180 else (lon + 180) % 360 - 180 for lon in (west, east))
    return Box(west, south, east, north)


When = Annotated[Asked, Depends(_period)]
Whose = Annotated[Scope, Depends(_scope)]
Unit = Annotated[int, Depends(_unit)]
Where = Annotated[Box | None, Depends(_box)]
Types = Annotated[list[str] | None, Query(alias="type", description=f"Any of {', '.join(_TYPES)}.")]
MinKm = Annotated[float, Query(ge=0, le=1e9, description="Leaves out those that drove less.")]
