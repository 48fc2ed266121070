"""Routes for the live map."""

import asyncio
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from console.access import units_of
from console.context import READERS, Ctx, Viewer
from console.dispatch.clusters import cluster
from console.dispatch.fields import Filter, Words, as_json
from console.dispatch.live_fleet import Live, by_size
from console.dispatch.outlines import Outlines
from console.dispatch.positions import Positions
from console.dispatch.viewport import Grid, Shown, Zoom, zoom_to_fit
from schemas.times import now_ms, rfc3339
from storage.database import Database
from storage.dispatch import fleet, places

router = APIRouter(prefix="/map", tags=["map"])

MAX_FOUND = 1000
MAX_PLACES = 500
# Making an object costs about as much as this many rows of array work.
ROWS_PER_OBJECT = 15


async def described(database: Database, positions: Positions, units: list[int]) -> list[dict[str, Any]]:
    if not units:
        return []
    async with database.connection() as connection:
        labels = await fleet.labels(connection, units)
    fixes = await by_size(len(units) * ROWS_PER_OBJECT, positions.shown, units, now_ms())
    return [label | fix for label, fix in zip(labels, fixes, strict=True)]


@router.get("")
async def live_map(
    context: Ctx, person: Viewer, live: Live, view: Shown, zoom: Zoom = None, group: Filter = None
) -> Response:
    """Every vehicle in the viewport, once: by itself in `vehicles`, or counted in one of the `clusters`."""
    async with context.database.connection() as connection:
        among = await units_of(connection, person), await fleet.units_in_group(connection, group)
    positions, grid = (await live.current()).since(person.since_ms), Grid(view, zoom)
    found = await by_size(len(positions.time), lambda: cluster(positions, positions.located(*among), grid))
    vehicles = await described(context.database, positions, found.singles.tolist())
    summary = {"time": rfc3339(now_ms()), "zoom": grid.zoom, "total": found.total}
    return as_json({**summary, "clusters": found.clusters, "vehicles": vehicles})


@router.get("/vehicles")
async def find_vehicles(
    context: Ctx,
    person: Viewer,
    live: Live,
    view: Shown,
    q: Words = None,
    group: Filter = None,
    limit: Annotated[int, Query(ge=1, description=f"At most {MAX_FOUND:,} are given.")] = 20,
) -> Response:
    """By id, name, plate or driver, the best match first. With a cluster's `bounds` as `bbox`, its vehicles."""
    async with context.database.connection() as connection:
        among = await units_of(connection, person), await fleet.units_in_group(connection, group)
        signed_in: dict[int, str] = {}
        if q and (like := await asyncio.to_thread(live.roster.drivers_like, q, *await fleet.driver_names(connection))):
            numbers, driven = await fleet.driven_by(connection, list(like))
            signed_in = {unit: like[number] for number, unit in zip(numbers, driven, strict=True)}
    positions = (await live.current()).since(person.since_ms)

    def find() -> tuple[list[int], int]:
        if view.is_world():
            units = np.flatnonzero(positions.serving(*among))
        else:
            units = positions.located(*among)
            lat, lon = positions.lat[units], positions.lon[units]
            units = units[view.touches(lon, lat, lon, lat)]
        return live.roster.find(q or "", units.tolist(), signed_in, min(limit, MAX_FOUND))

    units, total = await asyncio.to_thread(find)
    return as_json({"items": await described(context.database, positions, units), "total": total})


@router.get("/zones", dependencies=[READERS])
async def zones_in_view(request: Request, context: Ctx, view: Shown, zoom: Zoom = None) -> Response:
    """For drawing only: outlines are simplified for the zoom, and run on past 180 degrees."""
    state = request.app.state
    if not hasattr(state, "outlines"):
        state.outlines = Outlines(context.database)
    drawn = await state.outlines.in_view(view, zoom_to_fit(view) if zoom is None else zoom)
    return Response(drawn, media_type="application/json")


@router.get("/places", dependencies=[READERS])
async def places_in_view(context: Ctx, view: Shown, category: Filter = None) -> Response:
    """With `more`, they are a sample from all over the viewport."""
    async with context.database.connection() as connection:
        box = view.west, view.south, view.east, view.north
        found = await places.within(connection, box, category, MAX_PLACES + 1)
    return as_json({"items": found[:MAX_PLACES], "more": len(found) > MAX_PLACES})
