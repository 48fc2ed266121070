"""The HTTP receiver: binary frames, and JSON under a device's token."""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ingest.commands import Mailbox
from ingest.decode import Item
from ingest.door import Opened, is_urgent, open_frame, seal_acks, weight_of
from ingest.intake import Intake, Lane
from ingest.json_reports import JsonAlarm, JsonResult, Position, read_upload
from ingest.metrics import ACKED, REFUSED, Refusal
from ingest.questions import Questions
from ingest.registry import Credential, Registry, sender
from schemas.errors import InputError, TooLarge, Unavailable
from schemas.frame import MAX_FRAME_BYTES, MIN_FRAME_BYTES, Kind
from schemas.limited import read_at_most
from schemas.times import now_ms
from schemas.tokens import TokenError, Tokens

MAX_JSON_BYTES = 4 * 2**20
# Larger bodies are read in a thread, so that they don't hold up other devices' alarms.
INLINE_JSON_BYTES = 64 * 2**10
STORE_WITHIN_S = 30
# Frames of reports, or single alarms.
PIECE = 40

# One answer for all that is not authentic, so that it does not tell which devices exist.
_NOT_AUTHENTIC = (401, "the frame or token is not that of a registered device's current key")
_ANSWERS = {
    Refusal.TOO_SHORT: (400, f"a frame has at least {MIN_FRAME_BYTES} bytes"),
    Refusal.TOO_LONG: (413, f"a frame has at most {MAX_FRAME_BYTES} bytes, and JSON at most {MAX_JSON_BYTES}"),
    Refusal.UNKNOWN_VERSION: (400, "the frame's version is unknown"),
    Refusal.UNKNOWN_KIND: (400, "the frame's kind is not one that a device sends"),
    Refusal.OVERLOAD: (503, "the service is overloaded; send again"),
    Refusal.STORE_FAILED: (503, "the data could not be stored; send again"),
}
_BINARY = {"content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}
_UPLOAD = {
    "type": "object",
    "properties": {
        "positions": {"type": "array", "items": Position.model_json_schema()},
        "alarms": {"type": "array", "items": JsonAlarm.model_json_schema()},
        "results": {"type": "array", "items": JsonResult.model_json_schema()},
    },
}
_bearer = HTTPBearer(scheme_name="Device token", auto_error=False)


def refuse(reason: Refusal, detail: str | None = None) -> HTTPException:
    REFUSED[reason].inc()
    status, usual = _ANSWERS.get(reason, _NOT_AUTHENTIC)
    headers = {503: {"Retry-After": "2"}, 401: {"WWW-Authenticate": "Bearer"}}.get(status)
    return HTTPException(status, detail or usual, headers)


async def _body(request: Request, limit: int) -> bytes:
    try:
        return await read_at_most(request.stream(), limit)
    except TooLarge:
        raise refuse(Refusal.TOO_LONG) from None


async def store_or_refuse(lane: Lane, items: Sequence[Item], weight: int) -> bool:
    """Whether something was set aside."""
    if lane.room <= 0:
        raise refuse(Refusal.OVERLOAD)
    with contextlib.suppress(TimeoutError):
        outcomes = await asyncio.wait_for(lane.submit(items, weight), STORE_WITHIN_S)
        if None not in outcomes:
            return any(outcomes)
    raise refuse(Refusal.STORE_FAILED)


def ingest_routes(
    registry: Registry, intake: Intake, mailbox: Mailbox, tokens: Tokens, questions: Questions | None = None
) -> APIRouter:
    router = APIRouter(prefix="/ingest/v1", tags=["ingest"])

    async def unit_of(bearer: HTTPAuthorizationCredentials | None) -> int:
        if bearer is None:
            raise refuse(Refusal.BAD_TOKEN, "send the device's token as 'Authorization: Bearer TOKEN'")
        try:
            hardware_id, epoch = tokens.device_of(bearer.credentials)
        except TokenError as error:
            raise refuse(Refusal.BAD_TOKEN, str(error)) from None
        credential = registry.credential(sender(epoch, hardware_id), now_ms())
        if not isinstance(credential, Credential):
            # We signed this token, so it may be newer than our copy of the registry.
            with contextlib.suppress(Unavailable):
                await registry.refresh()
            credential = registry.credential(sender(epoch, hardware_id), now_ms())
        if not isinstance(credential, Credential):
            raise refuse(credential, "the token's device is revoked or unknown, or its key was rotated")
        return credential.unit

    @router.post("/frames", response_class=Response, openapi_extra={"requestBody": _BINARY}, responses={200: _BINARY})
    async def post_frame(request: Request) -> Response:
        """One binary frame. The answer is its binary ack."""
        frame = await _body(request, MAX_FRAME_BYTES)
        opened = open_frame(registry, frame, now_ms())
        if not isinstance(opened, Opened):
            raise refuse(opened)
        if opened.kind == Kind.QUESTION:
            if not (questions and (answering := questions.take(opened))):
                raise refuse(Refusal.OVERLOAD)
            return Response(await answering, media_type="application/octet-stream")
        set_aside = await store_or_refuse(
            intake.alarms if is_urgent(frame) else intake.positions, [opened], weight_of(opened)
        )
        ACKED.labels("http").inc()
        [ack] = seal_acks([(opened, set_aside, mailbox.for_ack(opened.unit, [opened]))])
        return Response(ack, media_type="application/octet-stream")

    @router.post("/positions", openapi_extra={"requestBody": {"content": {"application/json": {"schema": _UPLOAD}}}})
    async def post_positions(
        request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
    ) -> dict[str, Any]:
        """Answers once everything is durable. Entries that can never be stored are listed in `set_aside`."""
        unit = await unit_of(bearer)
        upload = (await _body(request, MAX_JSON_BYTES), unit, now_ms(), intake.window)
        try:
            small = len(upload[0]) <= INLINE_JSON_BYTES
            alarms, positions = read_upload(*upload) if small else await asyncio.to_thread(read_upload, *upload)
        except InputError:
            REFUSED[Refusal.BAD_JSON].inc()
            raise
        for lane, part in ((intake.alarms, alarms), (intake.positions, positions)):
            # A piece at a time, so that other devices get their turn in between.
            for at in range(0, len(part.items), PIECE):
                piece = part.items[at : at + PIECE]
                await store_or_refuse(
                    lane, piece, sum(weight_of(item) if isinstance(item, Opened) else 1 for item in piece)
                )
        faults = alarms.faults + positions.faults
        malformed = [f"{fault['entry']}: {fault['detail']}" for fault in faults if fault["reason"] == "malformed"]
        if positions.refusal or (malformed and not alarms.accepted + positions.accepted):
            REFUSED[Refusal.BAD_JSON].inc()
            raise InputError(positions.refusal or "; ".join(malformed[:10]))
        ACKED.labels("http").inc()
        commands = [waiting.for_json() for waiting in mailbox.for_ack(unit, positions.items)]
        return {"positions": positions.accepted, "alarms": alarms.accepted, "set_aside": faults, "commands": commands}

    return router
