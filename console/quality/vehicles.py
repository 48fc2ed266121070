"""Routes about one vehicle. Each answer holds every report that was stored before it was asked for."""

from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Query, Response

from console.context import VIEWERS, Ctx
from console.paging import TIME, Paged, whole
from console.quality import forms
from console.quality.asking import Unit, When
from processors.quality import catch_up
from processors.quality.answers import vehicle_figures, vehicle_outline
from schemas.quality import Scope
from schemas.times import rfc3339
from storage.quality import lists

router = APIRouter(prefix="/devices/{id}", dependencies=[VIEWERS])

HOUR_MS = 3_600_000
MOST_TRACK_EVENTS = 1000
Direction = Literal["asc", "desc"]


@router.get("/quality")
async def vehicle_quality(id: str, unit: Unit, when: When, context: Ctx) -> dict[str, Any]:
    """Distance, times, harsh events and the score, exact for any span. With no bounds, for all time."""
    interval = when.interval()
    found = await vehicle_figures(context.database, unit, interval)
    return {"device": id, **forms.span(interval), **forms.figures(found)}


@router.get("/trips")
async def vehicle_trips(unit: Unit, when: When, context: Ctx, page: Paged, order: Direction = "asc") -> Response:
    """Those that overlap the span, whole."""
    interval, wanted = when.interval(), lists.Page(page.fetch, page.after(TIME, whole(32)), order == "desc")
    scope = Scope([unit], shift_ms=when.shift_ms)
    await catch_up(context.database, unit)
    async with context.database.connection() as connection:
        return page.answer(await lists.trips(connection, scope, interval, wanted), forms.trip_key, forms.trip)


@router.get("/stops")
async def vehicle_stops(unit: Unit, when: When, context: Ctx, page: Paged, order: Direction = "asc") -> Response:
    """From the end of each trip to the start of the next. The last has no `ended`."""
    interval, wanted = when.interval(), lists.Page(page.fetch, page.after(TIME, whole(32)), order == "desc")
    scope = Scope([unit], shift_ms=when.shift_ms)
    await catch_up(context.database, unit)
    async with context.database.connection() as connection:
        return page.answer(await lists.stops(connection, scope, interval, wanted), forms.trip_key, forms.trip)


@router.get("/track")
async def vehicle_track(
    id: str, unit: Unit, when: When, context: Ctx, max_points: Annotated[int, Query(ge=2, le=10_000)] = 2000
) -> Response:
    """For a map and a speed chart; the last hour by default. Thinning keeps corners, stops and peaks."""
    interval = when.interval(HOUR_MS)
    outline, reported = await vehicle_outline(context.database, unit, interval, max_points)
    found = forms.figures(await vehicle_figures(context.database, unit, interval))
    async with context.database.connection() as connection:
        events = await lists.events(connection, lists.Search(Scope([unit]), interval), lists.Page(MOST_TRACK_EVENTS))
    points = outline.fixes[["time", "lat", "lon", "speed"]].tolist()
    answer = {
        "device": id,
        **forms.span(interval),
        **found,
        "duration_s": (reported.end - reported.start) / 1000 if reported else 0,
        "mean_speed_kmh": round(found["distance_km"] * 3600 / found["driving_s"], 1) if found["driving_s"] else None,
        "points": [{"time": rfc3339(time), "lat": lat, "lon": lon, "speed_kmh": kmh} for time, lat, lon, kmh in points],
        "speeds": [{"time": rfc3339(time), "speed_kmh": speed / 100} for time, speed in outline.speeds.tolist()],
        "events": [forms.event(event) for event in events],
    }
    return Response(orjson.dumps(answer), media_type="application/json")
