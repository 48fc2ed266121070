"""What every route needs, and who may call it."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPBearer
from starlette.types import Scope

from schemas.alarms import MAP_URL, Language
from schemas.e911 import Terms
from schemas.keys import MasterKey
from schemas.tokens import API_TOKEN_PREFIX, Person, Role, TokenError, Tokens
from storage.accounts import credentials
from storage.accounts.credentials import Kind
from storage.database import Database

COOKIE = "rastro_session"
READING = ("GET", "HEAD", "OPTIONS")

_bearer = HTTPBearer(scheme_name="Role token", description="From `rastro token` or `POST /tokens`.", auto_error=False)


@dataclass(frozen=True, slots=True)
class Options:
    """The settings of the same names."""

    timezone: str = "UTC"
    language: Language = "en"
    map_url: str = MAP_URL
    tile_url: str | None = None
    tile_attribution: str | None = None
    session_hours: float = 12


@dataclass(frozen=True, slots=True)
class Context:
    database: Database
    master: MasterKey
    tokens: Tokens
    # Awaited after a change to the registry or to commands, so that a receiver in this process knows of it at once.
    devices_changed: Callable[[], Awaitable[None]]
    stopping: asyncio.Event
    e911: Terms
    options: Options = field(default_factory=Options)


async def _context(request: Request) -> Context:
    context: Context = request.app.state.console
    return context


Ctx = Annotated[Context, Depends(_context)]


def is_api(scope: Scope) -> bool:
    """Whether this is a request to the API for people, in a process that serves it."""
    return scope["type"] == "http" and scope["path"].startswith("/api/") and hasattr(scope["app"].state, "console")


def address_of(request: Request) -> str | None:
    """Behind a proxy that the server trusts, the address that the proxy names."""
    return request.client.host if request.client else None


async def _holder(context: Context, kind: Kind, secret: str) -> Person:
    if kind == "token" and not secret.startswith(API_TOKEN_PREFIX):
        of_role = context.tokens.person_of(secret)
        async with context.database.connection() as connection:
            if await credentials.is_revoked(connection, of_role):
                raise TokenError("the token has been revoked")
        return of_role
    async with context.database.connection() as connection:
        if person := await credentials.holder(connection, kind, context.tokens.digest(secret)):
            return person
    raise TokenError("the token is wrong, expired or revoked" if kind == "token" else "the session has ended; sign in")


async def credential_of(request: Request) -> tuple[Kind, str] | None:
    """What the request offers, unchecked. A bearer token counts before a session's cookie."""
    if bearer := await _bearer(request):
        return "token", bearer.credentials
    cookie = request.cookies.get(COOKIE)
    return ("session", cookie) if cookie else None


async def identify(request: Request) -> Person:
    """Asks the database each time, so that a change to an account holds at once in every process."""
    try:
        if not (credential := await credential_of(request)):
            raise TokenError("sign in, or send 'Authorization: Bearer TOKEN'; `rastro token` prints one")
        kind, secret = credential
        person = await _holder(await _context(request), kind, secret)
    except TokenError as error:
        raise HTTPException(401, str(error), {"WWW-Authenticate": "Bearer"}) from None
    # No page of another origin can set a header, while one on a neighbouring port or subdomain does send the cookie.
    if kind == "session" and request.method not in READING and request.headers.get("x-requested-with") != "rastro":
        raise HTTPException(403, "with a session's cookie, send the header 'X-Requested-With: rastro'")
    return person


async def caller(request: Request) -> Person:
    """Identifies once for a request."""
    if not hasattr(request.state, "person"):
        request.state.person = await identify(request)
    person: Person = request.state.person
    return person


def _allow(*roles: Role) -> Any:
    # The second parameter puts the scheme in the OpenAPI document.
    async def check(request: Request, _: Annotated[object, Depends(_bearer)]) -> Person:
        person = await caller(request)
        if person.role not in roles:
            whose = "account" if person.user else "token"
            raise HTTPException(403, f"this needs the role {' or '.join(roles)}, and the {whose}'s is {person.role}")
        return person

    return Depends(check)


VIEWERS = _allow(*Role)
READERS = _allow(Role.ADMIN, Role.OPERATOR, Role.ANALYST)
OPERATORS = _allow(Role.ADMIN, Role.OPERATOR)
ADMINS = _allow(Role.ADMIN)
# The same, for a route that needs to know who it is.
Viewer = Annotated[Person, VIEWERS]
Reader = Annotated[Person, READERS]
Operator = Annotated[Person, OPERATORS]
Admin = Annotated[Person, ADMINS]
