"""Writes every change and export to the audit log, whichever route made it."""

import contextlib
import logging
from collections.abc import Mapping
from typing import Any

import orjson
from fastapi import HTTPException, Request
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from console.context import READING, address_of, caller, is_api
from schemas.errors import Unavailable
from schemas.tokens import Person
from storage.accounts import audit
from storage.database import Database

# Of any other field only the name is kept, so a secret in a route yet to be written stays out.
_KEPT = {
    *("id", "name", "role", "user_id", "disabled", "vehicles", "driver", "device", "group", "plate", "type", "state"),
    *("days", "all", "from", "to", "format", "dry_run", "replace", "reinstate"),
}
_LARGEST_BODY_READ = 256 * 1024
_MOST_FIELDS = 50

log = logging.getLogger(__name__)


class _Unrecorded(Exception):
    """Gets past the route's own error handlers, which take the answer to have begun."""


def _object(body: bytes | bytearray) -> dict[str, Any]:
    with contextlib.suppress(ValueError):
        if len(body) <= _LARGEST_BODY_READ and isinstance(found := orjson.loads(body), dict):
            return found
    return {}


def _kept(fields: Mapping[str, Any]) -> dict[str, Any]:
    def flat(value: Any) -> bool:
        return not any(isinstance(part, dict | list) for part in (value if isinstance(value, list) else [value]))

    return {name: value for name, value in fields.items() if name in _KEPT and flat(value)}


def _entry(action: str, request: Request, person: Person) -> audit.Entry:
    who = (person.name, person.role, person.user, person.credential, address_of(request))
    query = _kept(request.query_params)
    return audit.Entry(action, *who, request.method, request.scope["path"], details={"query": query} if query else {})


class AuditTrail:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # Signing in makes its own entries.
        if not is_api(scope) or (scope["method"], scope["path"]) == ("POST", "/api/v1/session"):
            await self._app(scope, receive, send)
            return
        request = Request(scope)
        follow = self._read if request.method in READING else self._change
        await follow(request, request.app.state.console.database, receive, send)

    async def _read(self, request: Request, database: Database, receive: Receive, send: Send) -> None:
        """An export is in the log before its first byte leaves."""

        async def noted(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] == 200:
                saved = Headers(raw=message["headers"]).get("content-disposition", "").startswith("attachment")
                if saved and (person := getattr(request.state, "person", None)):
                    try:
                        async with database.connection() as connection:
                            await audit.add(connection, _entry("export", request, person)._replace(status=200))
                    except Unavailable as error:
                        raise _Unrecorded from error
            await send(message)

        try:
            await self._app(request.scope, receive, noted)
        except _Unrecorded as error:
            raise Unavailable(str(error.__cause__)) from error

    async def _change(self, request: Request, database: Database, receive: Receive, send: Send) -> None:
        """The entry is written first and its outcome added, so no crash leaves a change without one."""
        try:
            entry = _entry("change", request, await caller(request))
        except HTTPException:
            await self._app(request.scope, receive, send)
            return
        async with database.connection() as connection:
            entry_id = await audit.add(connection, entry)
        body, start = bytearray(), dict[str, Any]()

        async def copied() -> Message:
            message = await receive()
            body.extend(message.get("body", b"")[: _LARGEST_BODY_READ + 1 - len(body)])
            return message

        async def noted(message: Message) -> None:
            if message["type"] == "http.response.start":
                start.update(message)
                return
            if start:
                details = dict(entry.details)
                # What a route refused may be anything in any field.
                if start["status"] < 400 and (sent := _object(body)):
                    details |= {"fields": list(sent)[:_MOST_FIELDS], "values": _kept(sent)}
                if start["status"] == 201 and (made := _kept(_object(message.get("body", b""))).get("id")):
                    details["created"] = made
                try:
                    async with database.connection() as connection:
                        await audit.finish(connection, entry_id, start["status"], details)
                except Unavailable:
                    log.warning("audit_outcome_lost", extra={"entry": entry_id, "status": start["status"]})
                await send(dict(start))
                start.clear()
            await send(message)

        await self._app(request.scope, copied, noted)
