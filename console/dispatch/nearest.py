"""Routes for the nearest vehicles to a place, and the nearest place to a vehicle."""

import asyncio
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from console.context import READERS, Ctx, Operator
from console.dispatch import messages
from console.dispatch.fields import Blankable, Filter, Lat, Lon, as_json, point_of
from console.dispatch.live_fleet import Live
from console.dispatch.live_map import described
from console.dispatch.places import with_distance
from console.dispatch.positions import Positions
from processors.geodesy import haversine_m
from schemas.alarms import RowId
from schemas.devices import Text
from schemas.errors import Conflict, InputError, NotFound
from schemas.files.text import quoted
from schemas.times import now_ms, rfc3339
from storage import devices, queries
from storage.database import Connection
from storage.dispatch import fleet, places, tasks

router = APIRouter(tags=["dispatch"])

FRESH_S = 600
MAX_CHOSEN = 1000


def _closest(positions: Positions, units: Any, point: places.Point, limit: int) -> list[int]:
    metres = haversine_m(*point, positions.lat[units], positions.lon[units])
    near = np.flatnonzero(metres <= np.partition(metres, limit)[limit]) if len(units) > limit else slice(None)
    return [int(unit) for unit in units[near][np.argsort(metres[near], kind="stable")[:limit]]]


def _obstacle(device: devices.Device, vehicle: dict[str, Any]) -> str:
    if device.revoked_at is not None:
        return "revoked"
    return "busy" if vehicle["task"] else "no_position" if vehicle["time"] is None else "stale"


@router.get("/dispatch/nearest", dependencies=[READERS])
async def nearest_vehicles(
    context: Ctx,
    live: Live,
    lat: Lat = None,
    lon: Lon = None,
    place_id: Annotated[Blankable[RowId], Query()] = None,
    group: Filter = None,
    device: Annotated[list[str] | None, Query(max_length=MAX_CHOSEN, description="Only these; repeat it.")] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_CHOSEN)] = 10,
    max_age_s: Annotated[int, Query(ge=1, le=366 * 86_400, description="An older fix is stale.")] = FRESH_S,
) -> Response:
    """The available ones, by haversine distance. `unavailable` has those of the chosen that are not, with a reason."""
    point = point_of(lat, lon)
    async with context.database.connection() as connection:
        if place_id and not point:
            place = await places.get(connection, place_id)
            point = place["lat"], place["lon"]
        elif place_id or not point:
            raise InputError("give either lat and lon, or place_id")
        chosen = await _chosen(connection, [given for given in device or () if given])
        in_group, busy = await fleet.units_in_group(connection, group), await tasks.busy_units(connection)
    positions = await live.current()

    def find() -> tuple[list[int], int, list[int]]:
        units = positions.located(in_group, chosen or None)
        units = units[(positions.time[units] >= now_ms() - max_age_s * 1000) & ~np.isin(units, busy)]
        left = np.array(list(chosen), np.int64)
        return _closest(positions, units, point, limit), len(units), left[~np.isin(left, units)].tolist()

    best, available, left_out = await asyncio.to_thread(find)
    shown = await described(context.database, positions, best + left_out)
    shown = [v | {"distance_m": None} if v["time"] is None else with_distance(v, point) for v in shown]
    unavailable = [
        vehicle | {"reason": "other_group" if group and vehicle["group"] != group else _obstacle(chosen[unit], vehicle)}
        for unit, vehicle in zip(left_out, shown[len(best) :], strict=True)
    ]
    found = {"items": shown[: len(best)], "available": available, "unavailable": unavailable}
    return as_json({"lat": point[0], "lon": point[1], **found})


async def _chosen(connection: Connection, ids: list[str]) -> dict[int, devices.Device]:
    """By unit. A value that is no id may be several with commas between."""
    known = await devices.by_ids(connection, ids)
    ids = [part for given in ids for part in ([given] if given in known else map(str.strip, given.split(","))) if part]
    if len(ids) > MAX_CHOSEN:
        raise InputError(f"device: choose at most {MAX_CHOSEN:,}, or give a group")
    known |= await devices.by_ids(connection, [given for given in ids if given not in known])
    if unknown := [given for given in ids if given not in known]:
        raise NotFound(f"no device has the id {quoted(unknown[0])}")
    return {known[given].unit: known[given] for given in ids}


class PlaceWanted(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    category: Blankable[Text] = None
    q: Annotated[Blankable[Text], Field(description="Words that a suitable place must have.")] = None
    place_id: Annotated[RowId | None, Field(description="This very place.")] = None


async def _suitable(connection: Connection, wanted: PlaceWanted, near: places.Point) -> dict[str, Any]:
    if found := await places.search(connection, wanted.q, wanted.category, near, 1, best_match_first=False):
        return found[0]
    if wanted.q:
        raise NotFound(f"no place{' of that category' if wanted.category else ''} has the words {quoted(wanted.q)}")
    known = ", ".join(quoted(category["name"]) for category in (await places.categories(connection))[:20])
    raise NotFound(f"no place has the category {quoted(wanted.category)}; there are {known or 'none yet'}")


@router.post("/devices/{id}/send-place", status_code=201)
async def send_place(id: str, wanted: PlaceWanted, context: Ctx, person: Operator) -> dict[str, Any]:
    """Sends the device the suitable place that is nearest to its last fix, as a `route` command."""
    if bool(wanted.place_id) == bool(wanted.category or wanted.q):
        raise InputError('give a category, such as {"category": "hospital"}, or q, or both; or else a place_id')
    async with context.database.transaction() as connection:
        device = await devices.get(connection, id)
        fixes = await queries.latest_positions(connection, "", 1, unit=device.unit)
        near = (fixes[0]["lat"], fixes[0]["lon"]) if fixes else None
        if wanted.place_id:
            place = await places.get(connection, wanted.place_id)
        elif near:
            place = await _suitable(connection, wanted, near)
        else:
            raise Conflict(f'device "{id}" has reported no position, so no place is nearest; give a place_id')
        order = messages.about_place(place)
        command = await messages.send(connection, device, order, person.name)
    await context.devices_changed()
    return {
        "place": with_distance(place, near),
        "from": {"lat": near[0], "lon": near[1], "time": rfc3339(fixes[0]["time"])} if near else None,
        "command": {"id": command, "state": "queued", **order.model_dump(exclude={"expires_in_s"})},
    }
