"""Routes for traffic lights, their switch orders, and vehicles that an operator marks as in an emergency."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from console import paging
from console.context import ADMINS, OPERATORS, READERS, Ctx, Operator
from console.device_forms import emergency_mark
from processors.targets import check_address
from schemas.addresses import split_address
from schemas.lights import Light, LightSpec
from schemas.times import now_ms
from storage import devices, lights

router = APIRouter(tags=["traffic lights"], dependencies=[READERS])

LightId = Annotated[int, Path(ge=1, lt=2**31)]


class Mark(BaseModel):
    model_config = ConfigDict(extra="forbid")

    for_s: Annotated[float, Field(gt=0, le=86_400, description="It ends by itself, in case it is forgotten.")] = 3600


async def _save(context: Ctx, spec: LightSpec, light_id: int | None) -> dict[str, Any]:
    check_address(split_address(spec.address)[0])
    async with context.database.transaction() as connection:
        return (await lights.save(connection, spec, light_id))._asdict()


@router.post("/traffic-lights", status_code=201, dependencies=[ADMINS])
async def register_light(spec: LightSpec, context: Ctx) -> dict[str, Any]:
    return await _save(context, spec, None)


@router.get("/traffic-lights")
async def list_lights(context: Ctx, page: paging.Paged) -> Response:
    [after] = page.after(paging.whole(32)) or [0]
    async with context.database.connection() as connection:
        found = await lights.page(connection, after, page.fetch)
    return page.answer(found, lambda light: [light.id], Light._asdict)


@router.get("/traffic-lights/orders")
async def list_light_orders(
    context: Ctx,
    page: paging.TimePaged,
    device: str | None = None,
    light_id: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
) -> Response:
    """One for each approach of a vehicle in an emergency, by the time of the report that called for it."""
    async with context.database.connection() as connection:
        unit = (await devices.get(connection, device)).unit if device else None
        rows = await lights.orders(connection, page.window(paging.whole(64)), unit, light_id)

    def shown(row: dict[str, Any]) -> dict[str, Any]:
        own = {name: value for name, value in row.items() if name != "unit"}
        return paging.with_times(own, "time", "last_sent_at", "confirmed_at")

    return page.answer(rows, lambda row: [row["time"], row["id"]], shown)


@router.get("/traffic-lights/{id}")
async def get_light(id: LightId, context: Ctx) -> dict[str, Any]:
    async with context.database.connection() as connection:
        return (await lights.get(connection, id))._asdict()


@router.put("/traffic-lights/{id}", dependencies=[ADMINS])
async def replace_light(id: LightId, spec: LightSpec, context: Ctx) -> dict[str, Any]:
    return await _save(context, spec, id)


@router.delete("/traffic-lights/{id}", dependencies=[ADMINS])
async def delete_light(id: LightId, context: Ctx) -> dict[str, Any]:
    """Its orders stay on record."""
    async with context.database.transaction() as connection:
        return (await lights.delete(connection, id))._asdict()


@router.put("/devices/{id}/emergency")
async def mark_emergency(id: str, context: Ctx, person: Operator, mark: Mark | None = None) -> dict[str, Any]:
    """Traffic lights give way to it, whatever its protocol."""
    until_ms = now_ms() + round((mark or Mark()).for_s * 1000)
    async with context.database.transaction() as connection:
        device = await devices.mark_emergency(connection, id, until_ms, person.name)
    return {"device": id, "emergency": emergency_mark(device)}


@router.delete("/devices/{id}/emergency", dependencies=[OPERATORS])
async def end_emergency(id: str, context: Ctx) -> dict[str, Any]:
    """Ends an operator's mark. An emergency that the vehicle itself reports goes on."""
    async with context.database.transaction() as connection:
        await devices.mark_emergency(connection, id, None, None)
    return {"device": id, "emergency": None}
