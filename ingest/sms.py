"""Texts that an SMS gateway hands on: a unit's alarm frame in base64, or a person's question."""

import base64
import binascii
import hmac
import re
from collections.abc import Awaitable, Callable
from typing import Annotated, Any
from urllib.parse import parse_qsl
from xml.sax.saxutils import escape

import orjson
from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ingest.door import Opened, is_urgent, open_frame, weight_of
from ingest.http import store_or_refuse
from ingest.intake import Intake
from ingest.metrics import ACKED, REFUSED, Refusal
from ingest.registry import Registry
from schemas.errors import InputError
from schemas.limited import read_at_most
from schemas.times import now_ms

MAX_BODY_BYTES = 16_384
# What gateways call the two fields, in lower case.
SENDER_NAMES = ("from", "msisdn", "sender", "originator", "phone", "phonenumber")
TEXT_NAMES = ("text", "body", "message", "content")

# Takes the sender's number and the text, and gives the reply, if any.
AnswerText = Callable[[str, str], Awaitable[str | None]]

_FRAME = re.compile(r"RASTRO ([A-Za-z0-9+/ ]{54,})=*")
_bearer = HTTPBearer(scheme_name="SMS secret", auto_error=False)


def read_message(query: str, body: bytes) -> dict[str, str]:
    """The fields of a query string, a form or JSON, by their names in lower case."""
    pairs: list[tuple[str, Any]] = list(parse_qsl(query))
    if body.lstrip()[:1] == b"{":
        try:
            whole = orjson.loads(body)
        except orjson.JSONDecodeError as error:
            raise InputError(f"the body is not JSON: {error}") from None
        for part in (whole, whole.get("payload")):
            pairs += part.items() if isinstance(part, dict) else ()
    else:
        pairs += parse_qsl(body.decode(errors="replace"))
    return {name.lower(): str(value).replace("\0", "") for name, value in pairs if isinstance(value, str | int)}


def frame_in(text: str) -> bytes | None:
    """Some gateways turn + into a space, or add words of their own before the text."""
    if not (match := _FRAME.search(text)):
        return None
    try:
        return base64.b64decode(match[1].replace(" ", "+") + "==")
    except binascii.Error:
        return b""


def _field(message: dict[str, str], names: tuple[str, ...]) -> str:
    for name in names:
        if name in message:
            return message[name].strip()
    raise InputError(f"the message has none of the fields {', '.join(names)}")


def _reply(request: Request, message: dict[str, str], reply: str | None, stored: bool) -> Response:
    """In the form that has the gateway text it back."""
    if "messagesid" in message:
        inner = f"<Message>{escape(reply)}</Message>" if reply else ""
        return Response(f"<Response>{inner}</Response>", media_type="text/xml")
    if "json" in request.headers.get("content-type", ""):
        return Response(orjson.dumps({"stored": stored, "reply": reply}), media_type="application/json")
    return Response(reply or "", headers={"X-Content-Type-Options": "nosniff"}, media_type="text/plain")


def sms_routes(registry: Registry, intake: Intake, own_secret: str | None, answer_text: AnswerText) -> APIRouter:
    async def from_the_gateway(
        bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
        secret: Annotated[str, Query(description="For a gateway that cannot send a header.")] = "",
    ) -> None:
        given = [text.encode(errors="replace") for text in (secret, bearer.credentials if bearer else "")]
        if not (own_secret and any(hmac.compare_digest(text, own_secret.encode()) for text in given)):
            REFUSED[Refusal.BAD_TOKEN].inc()
            raise HTTPException(401, "give RASTRO_SMS_SECRET, as a bearer token or as ?secret=; without it this is off")

    router = APIRouter(prefix="/ingest/v1", tags=["ingest"], dependencies=[Depends(from_the_gateway)])

    async def store(frame: bytes) -> bool:
        opened = open_frame(registry, frame, now_ms()) if is_urgent(frame) else Refusal.UNKNOWN_KIND
        if not isinstance(opened, Opened):
            # Still 200: the gateway did its part, and sending it again would not help.
            REFUSED[opened].inc()
            return False
        await store_or_refuse(intake.alarms, [opened], weight_of(opened))
        ACKED.labels("sms").inc()
        return True

    @router.get("/sms", response_class=Response)
    @router.post("/sms", response_class=Response)
    async def take_sms(request: Request) -> Response:
        """A text, with `from` and `text` in the query, a form or JSON. 503 asks the gateway to send it again."""
        message = read_message(request.url.query, await read_at_most(request.stream(), MAX_BODY_BYTES))
        text = _field(message, TEXT_NAMES)
        if (frame := frame_in(text)) is not None:
            return _reply(request, message, None, await store(frame))
        return _reply(request, message, await answer_text(_field(message, SENDER_NAMES), text), False)

    return router
