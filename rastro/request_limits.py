"""How much of a request is read. FastAPI parses a JSON body before it checks the token, so the limits come first."""

from fastapi import HTTPException, Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from console.context import caller, is_api
from schemas.tokens import Role

MAX_HEAD_BYTES = 64 * 2**10
MAX_JSON_BYTES = 8 * 2**20
# Of anyone but operators and admins, who alone send zones, photos and long lists.
MAX_OTHERS_JSON_BYTES = 64 * 2**10
# Parsed, two bytes of JSON may take a hundred of memory, and each unknown field makes an error of its own.
MAX_JSON_FIELDS, MAX_JSON_ITEMS = 50_000, 1_000_000


class BoundedHeads(HttpToolsProtocol):
    """Uvicorn keeps a request's line and headers for as long as they go on."""

    _head_bytes = 0

    def data_received(self, data: bytes) -> None:
        self._head_bytes += len(data)
        super().data_received(data)
        if self._head_bytes > MAX_HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response(f"the request's line and headers are over the limit of {MAX_HEAD_BYTES:,} bytes")

    def on_headers_complete(self) -> None:
        self._head_bytes = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)


async def _largest_body(scope: Scope) -> int:
    """Raises 401 for a stranger, as the route would."""
    if not is_api(scope) or scope["path"] == "/api/v1/session":
        return MAX_OTHERS_JSON_BYTES
    person = await caller(Request(scope))
    return MAX_JSON_BYTES if person.role in (Role.ADMIN, Role.OPERATOR) else MAX_OTHERS_JSON_BYTES


class JsonBodies:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_ours = scope["type"] == "http" and scope["path"].startswith("/api/")
        # An import has its own limit. With another method, "import" is the id of a device or a driver.
        if not is_ours or (scope["method"] == "POST" and scope["path"].endswith("/import")):
            await self._app(scope, receive, send)
            return
        headers = MutableHeaders(scope=scope)
        # `curl -d` labels everything a form. A forged request has an origin, and cannot set a header.
        unforged = "origin" not in headers or "x-requested-with" in headers or "authorization" in headers
        if unforged and not headers.get("content-type", "").startswith("multipart/"):
            headers["content-type"] = "application/json"
        is_photo = scope["method"] == "PUT" and scope["path"].endswith("/photo")
        size = fields = items = 0

        async def counted() -> Message:
            nonlocal size, fields, items
            message = await receive()
            body = message.get("body", b"")
            size += len(body)
            if size > MAX_OTHERS_JSON_BYTES and size > (largest := await _largest_body(scope)):
                raise HTTPException(413, f"the body is larger than the limit of {largest:,} bytes")
            if not is_photo:
                fields += body.count(b":")
                items += body.count(b",") + body.count(b"[")
            if fields > MAX_JSON_FIELDS or items > MAX_JSON_ITEMS:
                raise HTTPException(413, f"the body has over {MAX_JSON_FIELDS:,} fields or {MAX_JSON_ITEMS:,} items")
            return message

        await self._app(scope, counted, send)
