"""Ends a live stream or a long export, of any route, when its reader may no longer see the same things."""

import asyncio
import contextlib
import logging

from fastapi import HTTPException, Request
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from console.context import identify, is_api
from schemas.errors import Unavailable
from schemas.tokens import Person

CHECK_EVERY_S = 1

log = logging.getLogger(__name__)


def _rights(person: Person) -> tuple[object, ...]:
    return person.role, person.revision, person.driver, person.unit, person.since_ms


async def _has_lapsed(request: Request) -> bool:
    """While the database is away nothing new can be read either, so a stream waits for it."""
    with contextlib.suppress(Unavailable):
        try:
            return _rights(await identify(request)) != _rights(request.state.person)
        except HTTPException:
            return True
    return False


class _Watch:
    """Of one answer."""

    def __init__(self, request: Request, send: Send, limit: asyncio.Timeout) -> None:
        self._request, self._send, self._limit = request, send, limit
        self.is_live = self._lapsed = False
        self._timer: asyncio.Task[None] | None = None

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.is_live = Headers(raw=message["headers"]).get("content-type", "").startswith("text/event-stream")
        elif message.get("more_body") and hasattr(self._request.state, "person"):
            self._timer = self._timer or asyncio.create_task(self._keep_checking())
            if self.is_live:
                await self._check()
        if not self._lapsed:
            await self._send(message)

    async def _check(self) -> None:
        if await _has_lapsed(self._request) and not self._lapsed:
            self._lapsed = True
            self._limit.reschedule(0)

    async def _keep_checking(self) -> None:
        while not self._lapsed:
            await asyncio.sleep(CHECK_EVERY_S)
            await self._check()

    def stop(self) -> bool:
        """Whether the answer was cut short."""
        if self._timer:
            self._timer.cancel()
        return self._lapsed


class StreamGuard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not is_api(scope):
            await self._app(scope, receive, send)
            return
        limit = asyncio.timeout(None)
        watch = _Watch(Request(scope), send, limit)
        try:
            async with limit:
                await self._app(scope, receive, watch.send)
        except TimeoutError:
            if not limit.expired():
                raise
        finally:
            cut_short = watch.stop()
        if cut_short and watch.is_live:
            await send({"type": "http.response.body"})
        elif cut_short:
            # It is left unfinished, which breaks its connection: half a file must not pass for a whole one.
            log.info("export_broken_off", extra={"path": scope["path"], "cause": "its reader's rights changed"})
