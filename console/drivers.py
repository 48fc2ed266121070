"""Routes for drivers, and for who drives which vehicle."""

import asyncio
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Response
from pydantic import BaseModel, ConfigDict, Field

from console import paging
from console.access import device_for
from console.context import OPERATORS, READERS, Context, Ctx, Viewer
from schemas.drivers import DriverDetails, DriverSpec, peppered
from schemas.errors import InputError
from schemas.passwords import hash_password
from schemas.times import now_ms, to_ms
from storage import devices, drivers
from storage.database import Connection

router = APIRouter(tags=["drivers"])


class Assignment(BaseModel):
    model_config = ConfigDict(extra="forbid")

    driver: Annotated[str | None, Field(description="A driver's id, or null for nobody.")]
    since: Annotated[datetime | None, Field(description="Now, unless it is given.")] = None


def _shown(row: dict[str, Any]) -> dict[str, Any]:
    return paging.with_times({name: value for name, value in row.items() if name != "number"}, "created_at", "since")


async def _set_pin(connection: Connection, context: Context, number: int, details: DriverDetails) -> None:
    if "pin" in details.model_fields_set:
        hashed = await asyncio.to_thread(hash_password, peppered(context.master, details.pin)) if details.pin else None
        await drivers.set_pin(connection, number, hashed)


async def _driver_of(connection: Connection, unit: int) -> dict[str, Any]:
    found = (await drivers.signed_in(connection, [unit])).get(unit)
    return {"driver": _shown(found) if found else None}


@router.post("/drivers", status_code=201, dependencies=[OPERATORS])
async def add_driver(spec: DriverSpec, context: Ctx) -> dict[str, Any]:
    async with context.database.transaction() as connection:
        await _set_pin(connection, context, await drivers.add(connection, spec.id, dict(spec)), spec)
        return _shown(await drivers.get(connection, spec.id))


@router.get("/drivers", dependencies=[READERS])
async def list_drivers(context: Ctx, page: paging.Paged) -> Response:
    """`device` is the vehicle that the driver is signed in to."""
    [after] = page.after(paging.text) or [""]
    async with context.database.connection() as connection:
        return page.answer(await drivers.page(connection, after, page.fetch), lambda row: [row["id"]], _shown)


@router.get("/drivers/{id}", dependencies=[READERS])
async def get_driver(id: str, context: Ctx) -> dict[str, Any]:
    async with context.database.connection() as connection:
        return _shown(await drivers.get(connection, id))


@router.patch("/drivers/{id}", dependencies=[OPERATORS])
async def change_driver(id: str, details: DriverDetails, context: Ctx) -> dict[str, Any]:
    """Changes the fields that are sent; null clears one."""
    async with context.database.transaction() as connection:
        number = (await drivers.get(connection, id))["number"]
        await drivers.update(connection, number, details.model_dump(exclude_unset=True))
        await _set_pin(connection, context, number, details)
        return _shown(await drivers.get(connection, id))


@router.delete("/drivers/{id}", dependencies=[OPERATORS])
async def disable_driver(id: str, context: Ctx) -> dict[str, Any]:
    """The driver can sign in no more. The history stays."""
    return await change_driver(id, DriverDetails(disabled=True), context)


@router.get("/devices/{id}/driver")
async def get_vehicle_driver(id: str, context: Ctx, person: Viewer) -> dict[str, Any]:
    """Who is signed in now, or null."""
    async with context.database.connection() as connection:
        return await _driver_of(connection, (await device_for(connection, person, id)).unit)


@router.put("/devices/{id}/driver", dependencies=[OPERATORS])
async def assign_driver(id: str, assignment: Assignment, context: Ctx) -> dict[str, Any]:
    """For a vehicle with no keypad, or to correct the past. It holds until the vehicle's next sign-in or sign-out."""
    since_ms = now_ms() if assignment.since is None else to_ms(assignment.since)
    if not 0 <= since_ms <= now_ms() + 60_000:
        raise InputError("since: expected a time after 1970 that is not in the future")
    async with context.database.transaction() as connection:
        unit = (await devices.get(connection, id)).unit
        number = None if assignment.driver is None else (await drivers.get(connection, assignment.driver))["number"]
        await drivers.start_shift(connection, unit, since_ms, number)
        return await _driver_of(connection, unit)
