"""Routes for the registry."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from console import paging
from console.access import device_for, is_staff, units_of
from console.context import ADMINS, OPERATORS, Ctx, Viewer
from console.device_forms import public, with_secrets
from console.fleet_preview import preview
from console.uploads import AS_BODY, Uploaded
from schemas.devices import DEFAULT_OVERLAP_S, DeviceDetails, DeviceSpec, Text
from schemas.files.fleet import read_fleet
from schemas.times import rfc3339
from schemas.tokens import Person
from storage import devices
from storage.accounts import sight

router = APIRouter(prefix="/devices", tags=["devices"])


class Rotation(BaseModel):
    model_config = ConfigDict(extra="forbid")

    overlap_s: Annotated[float, Field(ge=0, le=366 * 86_400, description="How long the key before stays good.")] = (
        DEFAULT_OVERLAP_S
    )
    reinstate: Annotated[bool, Field(description="Needed for a revoked device. Its old key stays dead.")] = False


def _for(person: Person, device: devices.Device) -> dict[str, Any]:
    """A source address is all that some trackers are known by, so it stays with the staff, as their names do."""
    return public(device if is_staff(person) else device._replace(source_address=None, emergency_by=None))


@router.post("", status_code=201, dependencies=[ADMINS])
async def register_device(spec: DeviceSpec, context: Ctx, response: Response) -> dict[str, Any]:
    """Answers with the device's `key` and `token`. No route shows them again."""
    async with context.database.transaction() as connection:
        [device] = await devices.register(connection, [spec])
    await context.devices_changed()
    response.headers["Cache-Control"] = "no-store"
    return with_secrets(device, context.master, context.tokens)


@router.post("/import", dependencies=[ADMINS], openapi_extra=AS_BODY)
async def import_devices(
    file: Uploaded, context: Ctx, response: Response, encoding: str | None = None, dry_run: bool = False
) -> dict[str, Any]:
    """A CSV file as the body. Answers with the new devices and their keys; known ids are left as they are.

    With `dry_run` nothing is stored, and the answer has the `errors` and the sound `items`, each with its `line`.
    """
    if dry_run:
        return await preview(context.database, file, encoding)
    specs = await asyncio.to_thread(read_fleet, file, "the file", encoding)
    async with context.database.transaction() as connection:
        new = await devices.register(connection, specs, skip_known=True)
    await context.devices_changed()
    items = await asyncio.to_thread(lambda: [with_secrets(device, context.master, context.tokens) for device in new])
    response.headers["Cache-Control"] = "no-store"
    return {"created": len(new), "known": len(specs) - len(new), "items": items}


@router.get("")
async def list_devices(
    context: Ctx, person: Viewer, page: paging.Paged, group: Annotated[Text | None, Query()] = None
) -> Response:
    [after] = page.after(paging.text) or [""]
    async with context.database.connection() as connection:
        if (own := await units_of(connection, person)) is None:
            found = await devices.page(connection, after, page.fetch, group)
        else:
            ids = [row["id"] for row in await sight.ids(connection, own, after, group)][: page.fetch]
            found = sorted((await devices.by_ids(connection, ids)).values(), key=lambda device: device.id)
    return page.answer(found, lambda device: [device.id], lambda device: _for(person, device))


@router.get("/{id}")
async def get_device(id: str, context: Ctx, person: Viewer) -> dict[str, Any]:
    """With its last hello, if it sent one."""
    async with context.database.connection() as connection:
        device = await device_for(connection, person, id)
        hello = await devices.greeting(connection, device.unit)
    if hello:
        hello = {
            "time": rfc3339(hello["time"]) if hello["time"] else None,
            "firmware": hello["firmware"],
            "avl_id": hello["avl_id"].hex(),
            "avl_id_matches": hello["avl_id"] == device.avl_id,
        }
    return {**_for(person, device), "hello": hello}


@router.patch("/{id}", dependencies=[OPERATORS])
async def change_device(id: str, details: DeviceDetails, context: Ctx) -> dict[str, Any]:
    """Changes the fields that are sent; null clears one. The keys stay the same."""
    async with context.database.transaction() as connection:
        return public(await devices.update(connection, id, details.model_dump(exclude_unset=True)))


@router.post("/{id}/revoke", dependencies=[ADMINS])
@router.delete("/{id}", dependencies=[ADMINS])
async def revoke_device(id: str, context: Ctx) -> dict[str, Any]:
    """Its keys and tokens stop working. The device and its history stay."""
    async with context.database.transaction() as connection:
        device = await devices.revoke(connection, id)
    await context.devices_changed()
    return public(device)


@router.post("/{id}/rotate", dependencies=[ADMINS])
async def rotate_key(id: str, context: Ctx, response: Response, rotation: Rotation | None = None) -> dict[str, Any]:
    """Answers with the new `key` and `token`."""
    rotation = rotation or Rotation()
    async with context.database.transaction() as connection:
        device = await devices.rotate(connection, id, rotation.overlap_s, reinstate=rotation.reinstate)
    await context.devices_changed()
    response.headers["Cache-Control"] = "no-store"
    return with_secrets(device, context.master, context.tokens)
