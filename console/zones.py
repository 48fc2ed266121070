"""Routes for zones. A change applies from the next batch of reports."""

import asyncio
import dataclasses
from dataclasses import asdict, replace
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from console import paging
from console.context import OPERATORS, READERS, Ctx
from console.uploads import AS_BODY, Uploaded
from processors.zone_shapes import check_new
from schemas.devices import Text
from schemas.files.zones import ZoneFile, ZoneOptions, read_zones, zone_from_feature
from schemas.zones import ZoneSpec
from storage import zones
from storage.database import Connection

router = APIRouter(prefix="/zones", tags=["zones"])

# One zone may be megabytes, so a page is not read in one go.
ZONES_AT_ONCE = 20

ZoneId = Annotated[int, Path(ge=1, lt=2**31)]
Metres = Annotated[float, Field(gt=0, le=1_000_000)]


class ZoneRules(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    group: Annotated[Text | None, Field(description="Only this group's devices; all if null.")] = None
    speed_limit_kmh: Annotated[float, Field(gt=0, le=500)] | None = None
    dwell_s: Annotated[int, Field(gt=0, le=366 * 86_400)] | None = None
    radius_m: Annotated[Metres | None, Field(description="Makes a point a circle.")] = None
    width_m: Annotated[Metres | None, Field(description="Makes a line a corridor.")] = None


class ZoneChange(ZoneRules):
    name: Text | None = None
    geometry: Annotated[dict[str, Any] | None, Field(description="A GeoJSON geometry.")] = None


class NewZone(ZoneRules):
    name: Text
    geometry: Annotated[dict[str, Any], Field(description="A GeoJSON geometry.")]


class ImportOptions(ZoneRules):
    """The rules apply to each zone of the file that does not have its own."""

    name_field: str | None = None
    encoding: str | None = None
    replace: Annotated[bool, Field(description="A zone takes the place of a stored one of its name.")] = False


def _shown(zone: zones.StoredZone) -> dict[str, Any]:
    # Not `asdict`, which copies every point.
    return {"id": zone.id, **{field.name: getattr(zone.spec, field.name) for field in dataclasses.fields(zone.spec)}}


async def _written_page(connection: Connection, after_id: int, most: int) -> list[tuple[int, bytes]]:
    """Ids and JSON, up to and with the first zone that a page has no room for."""
    found, size = list[tuple[int, bytes]](), 0
    while batch := await zones.page(connection, after_id, min(ZONES_AT_ONCE, most - len(found))):
        for zone in batch:
            found.append((zone.id, orjson.dumps(_shown(zone))))
            if size >= paging.MAX_PAGE_BYTES:
                return found
            size += len(found[-1][1])
        after_id = batch[-1].id
    return found


def _checked(fields: dict[str, Any]) -> ZoneSpec:
    properties = {name: fields.get(name) for name in ("name", *ZoneRules.model_fields)}
    spec = zone_from_feature({"type": "Feature", "geometry": fields["geometry"], "properties": properties})
    check_new([spec])
    return replace(spec, properties=fields.get("properties", {}))


def _read(file: bytes, options: ImportOptions) -> ZoneFile:
    read = read_zones(
        file,
        "the file",
        ZoneOptions(
            name_field=options.name_field, radius_m=options.radius_m, width_m=options.width_m, encoding=options.encoding
        ),
    )
    check_new(read.zones)
    rules = options.model_dump(include={"group", "speed_limit_kmh", "dwell_s"})
    specs = [replace(z, **{name: getattr(z, name) or value for name, value in rules.items()}) for z in read.zones]
    return replace(read, zones=specs)


@router.post("/import", dependencies=[OPERATORS], openapi_extra=AS_BODY)
async def import_zones(file: Uploaded, context: Ctx, options: Annotated[ImportOptions, Query()]) -> dict[str, Any]:
    """A GeoJSON, KML or KMZ file as the body: all of it or none. Importing a file twice changes nothing."""
    read = await asyncio.to_thread(_read, file, options)
    async with context.database.transaction() as connection:
        done = await zones.import_zones(connection, read.zones, replace=options.replace)
    return {
        "imported": len(read.zones),
        "created": done.created,
        "updated": done.updated,
        "deleted": done.deleted,
        "items": [{"id": zone_id, "name": spec.name} for zone_id, spec in zip(done.ids, read.zones, strict=True)],
        "notes": read.notes,
    }


@router.post("", status_code=201, dependencies=[OPERATORS])
async def create_zone(zone: NewZone, context: Ctx) -> dict[str, Any]:
    spec = await asyncio.to_thread(_checked, zone.model_dump())
    async with context.database.transaction() as connection:
        [zone_id] = (await zones.import_zones(connection, [spec])).ids
    return _shown(zones.StoredZone(zone_id, spec))


@router.get("", dependencies=[READERS])
async def list_zones(context: Ctx, page: paging.Paged) -> Response:
    [after] = page.after(paging.whole(32)) or [0]
    async with context.database.connection() as connection:
        found = await _written_page(connection, after, page.fetch)
    return page.answer(found, lambda zone: [zone[0]], lambda zone: orjson.Fragment(zone[1]))


@router.get("/{id}", dependencies=[READERS])
async def get_zone(id: ZoneId, context: Ctx) -> dict[str, Any]:
    async with context.database.connection() as connection:
        return _shown(await zones.get(connection, id))


@router.patch("/{id}", dependencies=[OPERATORS])
async def change_zone(id: ZoneId, change: ZoneChange, context: Ctx) -> dict[str, Any]:
    """Changes the fields that are sent; null clears a rule."""
    async with context.database.transaction() as connection:
        stored = await zones.get(connection, id, lock=True)
        sent = change.model_dump(exclude_unset=True)
        spec = await asyncio.to_thread(
            _checked, {**asdict(stored.spec), **sent, "name": change.name or stored.spec.name}
        )
        await zones.change(connection, id, spec)
    return _shown(zones.StoredZone(id, spec))


@router.delete("/{id}", status_code=204, dependencies=[OPERATORS])
async def delete_zone(id: ZoneId, context: Ctx) -> None:
    """Its events stay."""
    async with context.database.transaction() as connection:
        await zones.delete(connection, id)
