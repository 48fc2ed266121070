"""What every route needs, and who may call it."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from schemas.alarms import MAP_URL, Language
from schemas.e911 import Terms
from schemas.keys import MasterKey
from schemas.tokens import Person, Role, TokenError, Tokens
from storage.database import Database

_bearer = HTTPBearer(scheme_name="Role token", description="From `rastro token`.", auto_error=False)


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


def _allow(*roles: Role) -> Any:
    async def check(context: Ctx, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> Person:
        try:
            if bearer is None:
                raise TokenError("send 'Authorization: Bearer TOKEN'; `rastro token` prints one")
            person = context.tokens.person_of(bearer.credentials)
        except TokenError as error:
            raise HTTPException(401, str(error), {"WWW-Authenticate": "Bearer"}) from None
        if person.role not in roles:
            raise HTTPException(403, f"this needs the role {' or '.join(roles)}, and the token's is {person.role}")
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
