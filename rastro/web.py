"""The HTTP shell that every process has: health, metrics, limits, and errors as answers."""

import contextlib
import logging
import os
import socket
from collections.abc import Awaitable, Callable, Iterator, Sequence
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    REGISTRY,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
    multiprocess,
)
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from console.accounts.streams import StreamGuard
from console.accounts.trail import AuditTrail
from rastro.request_limits import MAX_JSON_BYTES as MAX_JSON_BYTES
from rastro.request_limits import BoundedHeads, JsonBodies
from rastro.request_rate import RequestRate
from schemas.errors import Conflict, InputError, NotFound, TooLarge, Unavailable, explain
from storage.database import Unstorable

_STATUS: dict[type[Exception], int] = {NotFound: 404, Conflict: 409, TooLarge: 413}

# Raises `Unavailable` while the process cannot do its job.
ReadyCheck = Callable[[], Awaitable[None]]

log = logging.getLogger(__name__)


class PrivateAnswers:
    """No cache may keep what the API answers one person, unless the route says so."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith("/api/"):
            await self._app(scope, receive, send)
            return
        begun = False

        async def marked(message: Message) -> None:
            nonlocal begun
            if message["type"] == "http.response.start":
                begun, headers = True, MutableHeaders(scope=message)
                headers.setdefault("Cache-Control", "no-store")
                headers.setdefault("X-Content-Type-Options", "nosniff")
            await send(message)

        try:
            await self._app(scope, receive, marked)
        except Unavailable as error:
            # From the audit trail, which is outside the routes' error handlers.
            if begun:
                raise
            await (await _answer(Request(scope), error))(scope, receive, marked)


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, Unavailable):
        return JSONResponse({"detail": "storage is not available; try again"}, 503, {"Retry-After": "2"})
    detail = explain(error.errors()) if isinstance(error, RequestValidationError) else str(error)
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, _STATUS.get(type(error), 422))


async def _answer_unstorable(request: Request, error: Exception) -> Response:
    """For what a route's own checks let through. The error's text may have the value, so it is not logged."""
    log.warning("value_unstorable", extra={"route": request.scope["route"].path, "error": type(error).__name__})
    return await _answer(request, InputError("a value is out of range, or has a character that cannot be stored"))


def _metrics() -> bytes:
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    ProcessCollector(registry=registry)
    return generate_latest(registry)


def make_app(checks: Sequence[ReadyCheck], api_requests_per_s: float | None = None) -> FastAPI:
    app = FastAPI(title="Rastro", version=version("rastro-avl"), redoc_url=None)
    # From the inside out.
    for layer in (StreamGuard, AuditTrail, JsonBodies):
        app.add_middleware(layer)
    if api_requests_per_s:
        app.add_middleware(RequestRate, per_s=api_requests_per_s)
    app.add_middleware(PrivateAnswers)
    for kind in (InputError, RequestValidationError, Unavailable, ClientDisconnect):
        app.add_exception_handler(kind, _answer)
    app.add_exception_handler(Unstorable, _answer_unstorable)

    @app.get("/healthz", tags=["service"])
    async def healthz() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @app.get("/readyz", tags=["service"])
    async def readyz() -> dict[str, str]:
        """503 while the process cannot do its job."""
        for check in checks:
            await check()
        return {"status": "ready"}

    @app.get("/metrics", tags=["service"], response_class=Response)
    async def metrics() -> Response:
        return Response(_metrics(), media_type=CONTENT_TYPE_LATEST)

    return app


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family, backlog=2048)


class WebServer(uvicorn.Server):
    def __init__(self, app: FastAPI) -> None:
        super().__init__(
            uvicorn.Config(
                app,
                http=BoundedHeads,
                ws="none",
                lifespan="off",
                log_config=None,
                access_log=False,
                # Longer than the time between two reports, so that a device keeps its connection.
                timeout_keep_alive=65,
                timeout_graceful_shutdown=20,
            )
        )

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The service takes the signals, and stops its parts in order."""
        yield
