"""Routes for units that run the reference firmware: roll-outs, the black box, and codes for handhelds."""

import secrets
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from console.context import ADMINS, OPERATORS, READERS, Admin, Ctx
from console.paging import with_times
from console.uploads import AS_BODY, Uploaded
from schemas import service_codes
from schemas.alarms import RowId
from schemas.bodies import NO_U8
from schemas.devices import Text
from schemas.errors import Conflict, InputError
from schemas.questions import AXES, COUNTS_PER_G, Channel, Piece
from schemas.signing import checked
from schemas.times import now_ms, rfc3339, to_ms
from storage import black_box, devices, firmware

router = APIRouter(tags=["firmware"])

# Two days of unbroken driving.
MAX_PIECES = 3000


class RolloutSpec(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    version: RowId
    group: Annotated[Text | None, Field(description="Null is the whole fleet.")]


def dated(row: dict[str, Any]) -> dict[str, Any]:
    return with_times(row, "published_at", "started_at", "stopped_at", "asked_at")


@router.post("/firmware/import", status_code=201, openapi_extra=AS_BODY)
async def publish_image(person: Admin, file: Uploaded, context: Ctx) -> dict[str, Any]:
    """A signed image as the body. No unit gets it until it is rolled out."""
    async with context.database.transaction() as connection:
        return dated(await firmware.publish(connection, checked(file), file, person.name))


@router.get("/firmware", dependencies=[READERS])
async def list_images(context: Ctx) -> dict[str, Any]:
    async with context.database.connection() as connection:
        return {"items": [dated(row) for row in await firmware.images(connection)], "next": None}


@router.post("/firmware/rollouts", status_code=201)
async def start_rollout(spec: RolloutSpec, context: Ctx, person: Admin) -> dict[str, Any]:
    """Units learn of it at their daily check, or on the command `check_update`."""
    async with context.database.transaction() as connection:
        return dated(await firmware.start_rollout(connection, spec.version, spec.group, person.name))


@router.get("/firmware/rollouts", dependencies=[READERS])
async def list_rollouts(context: Ctx) -> dict[str, Any]:
    """Each with how many `devices` it is for, and how many of those have `updated` or `failed`."""
    async with context.database.connection() as connection:
        return {"items": [dated(row) for row in await firmware.rollouts(connection)], "next": None}


@router.delete("/firmware/rollouts/{id}", dependencies=[ADMINS])
async def stop_rollout(id: Annotated[RowId, Path()], context: Ctx) -> dict[str, Any]:
    """Downloads under way stop too. Units that have it keep it."""
    async with context.database.transaction() as connection:
        return dated(await firmware.stop_rollout(connection, id))


@router.get("/devices/{id}/firmware", dependencies=[READERS])
async def get_standing(id: str, context: Ctx) -> dict[str, Any]:
    """The version that the unit last said it is `running`, the last that `failed` on it, and what it is `offered`."""
    async with context.database.connection() as connection:
        return dated(await firmware.standing(connection, (await devices.get(connection, id)).unit))


def _series(piece: Piece) -> dict[str, Any]:
    when = {"time": rfc3339(piece.time_ms), "step_ms": piece.step / 1000}
    if piece.channel == Channel.SPEEDS:
        return {**when, "kmh": [None if speed == NO_U8 else speed for speed in piece.samples]}
    return {**when, "g": [[round(n / COUNTS_PER_G, 4) for n in axes] for axes in AXES.iter_unpack(piece.samples)]}


@router.get("/devices/{id}/black-box", dependencies=[READERS])
async def get_black_box(
    id: str, context: Ctx, start: Annotated[datetime, Query(alias="from")], end: Annotated[datetime, Query(alias="to")]
) -> dict[str, Any]:
    """The pieces that touch this span. `complete` once the unit has answered a command `black_box` that covers it."""
    start_ms, end_ms = to_ms(start), to_ms(end)
    if start_ms > end_ms:
        raise InputError("from is later than to")
    async with context.database.connection() as connection:
        unit = (await devices.get(connection, id)).unit
        pieces = await black_box.touching(connection, unit, start_ms, end_ms, MAX_PIECES + 1)
    if len(pieces) > MAX_PIECES:
        raise InputError(f"this span has over {MAX_PIECES} pieces; ask for a day at a time")
    ends = [piece for piece in pieces if piece.channel == Channel.END]
    return {
        "complete": any(piece.time_ms <= start_ms and end_ms < piece.end_ms + 1000 for piece in ends),
        "speeds": [_series(piece) for piece in pieces if piece.channel == Channel.SPEEDS],
        "acceleration": [_series(piece) for piece in pieces if piece.channel == Channel.ACCELERATION],
    }


@router.post("/devices/{id}/service-codes", status_code=201, dependencies=[OPERATORS])
async def issue_service_code(
    id: str, context: Ctx, response: Response, hours: Annotated[float, Query(gt=0, le=168)] = 8
) -> dict[str, Any]:
    """A code that opens one session of a handheld with this unit."""
    async with context.database.connection() as connection:
        device = await devices.get(connection, id)
    if device.revoked_at is not None:
        raise Conflict(f'device "{id}" is revoked')
    expires_s = now_ms() // 1000 + round(hours * 3600)
    key = context.master.unit_key(device.avl_id, device.epoch)
    response.headers["Cache-Control"] = "no-store"
    return {"code": service_codes.issue(key, expires_s, secrets.randbits(16)), "expires_at": rfc3339(expires_s * 1000)}
