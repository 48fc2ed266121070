"""Routes for trackers that knock and are not registered."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Response
from pydantic import ValidationError

from console import paging
from console.context import ADMINS, READERS, Ctx
from console.device_forms import with_secrets
from schemas.addresses import split_address
from schemas.devices import DeviceSpec
from schemas.errors import InputError, explain
from schemas.trackers import options_of
from storage import devices, trackers

router = APIRouter(prefix="/trackers/unknown", tags=["trackers"])


@router.get("", dependencies=[READERS])
async def list_unknown_trackers(context: Ctx, page: paging.Paged) -> Response:
    """The last thousand. `registered_as` is set if the id is that of a device of another protocol."""
    [after] = page.after(paging.whole(64)) or [0]
    async with context.database.connection() as connection:
        rows = await trackers.unknown_page(connection, after, page.fetch)
    return page.answer(rows, lambda row: [row["number"]], lambda row: paging.with_times(row, "first_seen", "last_seen"))


@router.post("/{number}/adopt", status_code=201, dependencies=[ADMINS])
async def adopt_tracker(
    number: Annotated[int, Path(ge=1, lt=2**63)],
    context: Ctx,
    response: Response,
    details: Annotated[dict[str, Any] | None, Body(description="Any fields of `POST /devices`.")] = None,
) -> dict[str, Any]:
    """Registers it under the id and protocol that it came with. One that states no id is known by its address."""
    async with context.database.transaction() as connection:
        seen = await trackers.take_unknown(connection, number)
        fields = {"id": seen["id"], "protocol": seen["protocol"]}
        if "source_address" in options_of(seen["protocol"]) and seen["id"] == split_address(seen["address"])[0]:
            fields["source_address"] = seen["id"]
        try:
            spec = DeviceSpec.model_validate(fields | (details or {}))
        except ValidationError as error:
            raise InputError(explain(error.errors())) from None
        [device] = await devices.register(connection, [spec])
    await context.devices_changed()
    response.headers["Cache-Control"] = "no-store"
    return with_secrets(device, context.master, context.tokens)


@router.delete("/{number}", status_code=204, dependencies=[ADMINS])
async def forget_tracker(number: Annotated[int, Path(ge=1, lt=2**63)], context: Ctx) -> None:
    """It is listed again if it knocks again."""
    async with context.database.connection() as connection:
        await trackers.take_unknown(connection, number)
