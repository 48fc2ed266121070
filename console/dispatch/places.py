"""Routes for places."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from console import paging
from console.context import OPERATORS, READERS, Ctx
from console.dispatch.fields import Blankable, Filter, Lat, Lon, PathId, Words, point_of
from console.uploads import AS_BODY, Uploaded
from processors.geodesy import haversine_m
from schemas.devices import Text
from schemas.errors import InputError
from schemas.files.places import PlaceOptions, read_places
from schemas.places import MAX_KEYWORDS, Latitude, Longitude, Place
from storage.dispatch import places

router = APIRouter(prefix="/places", tags=["places"])

DEFAULT_PAGE, MAX_PAGE = 50, 1000


class PlaceChange(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    name: Text | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    address: Blankable[Text] = None
    category: Blankable[Text] = None
    keywords: Annotated[list[Text], Field(max_length=MAX_KEYWORDS)] | None = None


class NewPlace(PlaceChange):
    name: Text
    lat: Latitude
    lon: Longitude


def _place(fields: dict[str, Any]) -> Place:
    if missing := [name for name in ("name", "lat", "lon") if fields[name] is None]:
        raise InputError(f"{missing[0]}: a place cannot be without it")
    keywords = tuple(dict.fromkeys(fields["keywords"] or ()))
    return Place(fields["name"], fields["lat"], fields["lon"], fields["address"], fields["category"], keywords)


def with_distance(place: dict[str, Any], point: places.Point | None) -> dict[str, Any]:
    return {**place, "distance_m": round(float(haversine_m(*point, place["lat"], place["lon"])))} if point else place


@router.post("/import", dependencies=[OPERATORS], openapi_extra=AS_BODY)
async def import_places(
    file: Uploaded,
    context: Ctx,
    category: Annotated[Blankable[Text], Query(description="For the places that have none.")] = None,
    name_field: Filter = None,
    encoding: Filter = None,
    replace: Annotated[bool, Query(description="Delete stored places of these categories that it lacks.")] = False,
) -> dict[str, int]:
    """A CSV, GeoJSON, KML, KMZ or GPX file as the body: all of it or none. Importing it twice changes nothing."""
    read = await asyncio.to_thread(read_places, file, "the file", PlaceOptions(category, name_field, encoding))
    async with context.database.transaction() as connection:
        done = await places.import_places(connection, read, replace=replace)
    return {"imported": len(read), **done._asdict()}


@router.post("", status_code=201, dependencies=[OPERATORS])
async def create_place(place: NewPlace, context: Ctx) -> dict[str, Any]:
    async with context.database.connection() as connection:
        return await places.create(connection, _place(place.model_dump()))


@router.get("", dependencies=[READERS])
async def find_places(
    context: Ctx,
    q: Words = None,
    category: Filter = None,
    lat: Lat = None,
    lon: Lon = None,
    limit: Annotated[int, Query(ge=1, description=f"A page has at most {MAX_PAGE:,} items.")] = DEFAULT_PAGE,
    cursor: str | None = None,
) -> Response:
    """The best matches first; among equals the nearest to `lat` and `lon`, or by name."""
    page, near = paging.Paging(min(limit, MAX_PAGE), cursor), point_of(lat, lon)
    [offset] = page.after(lambda value: paging.whole(32)(value) and value >= 0) or [0]
    async with context.database.connection() as connection:
        found = await places.search(connection, q, category, near, page.fetch, offset)
    return page.answer(found, paging.by_offset(found, offset), lambda place: with_distance(place, near))


@router.get("/categories", dependencies=[READERS])
async def list_categories(context: Ctx) -> dict[str, Any]:
    async with context.database.connection() as connection:
        return {"items": await places.categories(connection), "next": None}


@router.get("/{id}", dependencies=[READERS])
async def get_place(id: PathId, context: Ctx) -> dict[str, Any]:
    async with context.database.connection() as connection:
        return await places.get(connection, id)


@router.patch("/{id}", dependencies=[OPERATORS])
async def change_place(id: PathId, change: PlaceChange, context: Ctx) -> dict[str, Any]:
    """Changes the fields that are sent; null clears one."""
    async with context.database.transaction() as connection:
        stored = await places.get(connection, id, lock=True)
        return await places.change(connection, id, _place(stored | change.model_dump(exclude_unset=True)))


@router.delete("/{id}", status_code=204, dependencies=[OPERATORS])
async def delete_place(id: PathId, context: Ctx) -> None:
    """Its tasks keep their destination."""
    async with context.database.connection() as connection:
        await places.delete(connection, id)
