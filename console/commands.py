"""Routes for commands to vehicles."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, HTTPException, Path, Response

from console import paging
from console.context import READERS, Ctx, Operator
from console.paging import with_times
from schemas.commands import Order
from schemas.errors import Conflict
from schemas.tokens import Role
from schemas.tracker_orders import why_not
from storage import commands, devices

router = APIRouter(tags=["commands"], dependencies=[READERS])

CommandId = Annotated[int, Path(ge=1, lt=2**31)]


def _shown(row: dict[str, Any]) -> dict[str, Any]:
    order = {name: value for name, value in row["spec"].items() if name != "expires_in_s"}
    own = {name: value for name, value in row.items() if name != "spec" and (name, value) != ("reply", None)}
    return with_times({**own, **order}, "created_at", "expires_at", "last_sent_at", "confirmed_at")


@router.post("/devices/{id}/commands", status_code=201)
async def queue_command(id: str, order: Annotated[Order, Body()], context: Ctx, person: Operator) -> dict[str, Any]:
    """It goes on the ack of the device's next frame, or at once to another maker's tracker that is connected."""
    if order.kind == "raw" and person.role != Role.ADMIN:
        raise HTTPException(403, "a raw command passes every safeguard, so it needs the role admin")
    async with context.database.transaction() as connection:
        device = await devices.get(connection, id)
        if device.revoked_at is not None:
            raise Conflict(f'device "{id}" is revoked, so no command can reach it')
        if reason := why_not(order, device.protocol, device.io_map):
            raise Conflict(f'device "{id}" cannot take this command: {reason}')
        queued = await commands.get(connection, await commands.queue(connection, device.unit, order, person.name))
    await context.devices_changed()
    return _shown(queued)


@router.get("/commands")
async def list_commands(context: Ctx, page: paging.Paged, device: str | None = None) -> Response:
    [after] = page.after(paging.whole(32)) or [0]
    async with context.database.connection() as connection:
        unit = (await devices.get(connection, device)).unit if device else None
        return page.answer(await commands.page(connection, unit, after, page.fetch), lambda row: [row["id"]], _shown)


@router.get("/devices/{id}/commands")
async def list_device_commands(id: str, context: Ctx, page: paging.Paged) -> Response:
    return await list_commands(context, page, id)


@router.get("/commands/{id}")
async def get_command(id: CommandId, context: Ctx) -> dict[str, Any]:
    """With its log: who queued or cancelled it, each time it was sent, and the answer."""
    async with context.database.connection() as connection:
        shown = _shown(await commands.get(connection, id))
        return {**shown, "log": [with_times(step, "time") for step in await commands.log(connection, id)]}


@router.delete("/commands/{id}")
async def cancel_command(id: CommandId, context: Ctx, person: Operator) -> dict[str, Any]:
    """It is sent no more. One that was delivered may have run, and then still shows as confirmed later."""
    async with context.database.transaction() as connection:
        await commands.cancel(connection, id, person.name)
        cancelled = await commands.get(connection, id)
    await context.devices_changed()
    return _shown(cancelled)
