"""Routes for API tokens and open sessions. An admin sees and ends everyone's; others, their own."""

from typing import Annotated, Any, Self
from uuid import UUID

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator

from console import paging
from console.context import ADMINS, Context, Ctx, Viewer, address_of
from console.paging import TimePaged
from schemas.accounts import Name
from schemas.alarms import RowId
from schemas.errors import Conflict, InputError
from schemas.times import now_ms
from schemas.tokens import API_TOKEN_PREFIX, Person, Role, TokenError, Tokens, new_secret
from storage.accounts import credentials, users
from storage.accounts.credentials import MOST_PER_USER, Credential, Kind
from storage.database import Connection
from storage.queries import Window

router = APIRouter(tags=["accounts"])

UserFilter = Annotated[RowId | None, Query(description="For admins.")]


class TokenSpec(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Annotated[Name, Field(description="What it is for.")]
    days: Annotated[float, Field(gt=0, le=3650)] = 90
    user_id: Annotated[RowId | None, Field(description="For admins: it acts as this user, not the caller.")] = None
    role: Annotated[Role | None, Field(description="For admins: it is no user's, and has this role.")] = None


class Revocation(BaseModel):
    model_config = ConfigDict(extra="forbid")

    token: SecretStr | None = None
    id: UUID | None = None
    all: Annotated[bool, Field(description="Every API token and role token issued up to now.")] = False

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if (self.token is not None) + (self.id is not None) + self.all != 1:
            raise ValueError('send one of "token", "id" and "all"')
        return self


def _shown(row: dict[str, Any]) -> dict[str, Any]:
    return paging.with_times({**row, "id": str(row["id"])}, "created_at", "expires_at", "used_at")


def _owner(person: Person) -> int | None:
    """Whose credentials this person may touch: None for everyone's, and 0, which is no user, for nobody's."""
    return None if person.role == Role.ADMIN else person.user or 0


async def _list(context: Context, person: Person, kind: Kind, page: TimePaged, user_id: int | None) -> Response:
    owner = _owner(person)
    async with context.database.connection() as connection:
        rows = await credentials.page(connection, kind, user_id if owner is None else owner, page.window(paging.digest))
    return page.answer(
        rows,
        lambda row: [row["created_at"], row["id"].hex],
        lambda row: {**_shown(row), "current": str(row["id"]) == person.credential},
    )


async def id_of(connection: Connection, tokens: Tokens, token: str) -> str:
    try:
        if not token.startswith(API_TOKEN_PREFIX):
            return tokens.person_of(token).credential or ""
    except TokenError as error:
        raise InputError(f"token: {error}") from None
    if holder := await credentials.holder(connection, "token", tokens.digest(token)):
        return holder.credential or ""
    raise InputError("token: it is wrong, expired or revoked already")


@router.post("/tokens", status_code=201)
async def issue_api_token(spec: TokenSpec, context: Ctx, person: Viewer, request: Request) -> dict[str, Any]:
    """The `token` is shown once. It acts as its user, with the role that they have at the time of use."""
    if person.role != Role.ADMIN:
        if spec.role or spec.user_id not in (None, person.user):
            raise HTTPException(403, "only an admin may give a token a role or another user")
        if not person.by_cookie:
            raise HTTPException(403, "a token cannot issue another; sign in, or ask an admin")
    if spec.role and spec.user_id:
        raise InputError('send "role" or "user_id", not both')
    if spec.role in (Role.CLIENT, Role.DRIVER):
        raise InputError(f'role: a {spec.role} sees what their account lets them, so send "user_id"')
    user_id = None if spec.role else spec.user_id or person.user
    role = None if user_id else spec.role or person.role
    token = API_TOKEN_PREFIX + new_secret()
    credential = Credential("token", user_id, role, spec.name, person.name, address_of(request))
    async with context.database.transaction() as connection:
        await users.lock(connection)
        if user_id and (user := await users.get(connection, user_id)).disabled:
            raise Conflict(f'the user "{user.name}" is disabled; enable them first')
        if (
            user_id
            and len(await credentials.page(connection, "token", user_id, Window(MOST_PER_USER))) >= MOST_PER_USER
        ):
            raise Conflict(f"a user may have {MOST_PER_USER} tokens; revoke one first")
        made = await credentials.add(connection, context.tokens.digest(token), credential, spec.days * 86_400)
    return {**_shown(made), "token": token}


@router.get("/tokens")
async def list_api_tokens(context: Ctx, person: Viewer, page: TimePaged, user_id: UserFilter = None) -> Response:
    """Those of `rastro token` are stored nowhere, and so not listed."""
    return await _list(context, person, "token", page, user_id)


@router.post("/tokens/revoke", status_code=204, dependencies=[ADMINS])
async def revoke_any_token(which: Revocation, context: Ctx) -> None:
    """Also for those of `rastro token`, whose ids are in the audit log and in `GET /session`."""
    async with context.database.transaction() as connection:
        if which.all:
            await credentials.revoke_tokens_until(connection, now_ms())
        elif which.token is None:
            await credentials.revoke_token(connection, str(which.id))
        else:
            token = which.token.get_secret_value().strip()
            await credentials.revoke_token(connection, await id_of(connection, context.tokens, token))


@router.delete("/tokens/{id}", status_code=204)
async def revoke_api_token(id: UUID, context: Ctx, person: Viewer) -> None:
    async with context.database.connection() as connection:
        await credentials.end(connection, "token", str(id), _owner(person))


@router.get("/sessions")
async def list_sessions(context: Ctx, person: Viewer, page: TimePaged, user_id: UserFilter = None) -> Response:
    """A session's `name` is what its browser calls itself."""
    return await _list(context, person, "session", page, user_id)


@router.delete("/sessions/{id}", status_code=204)
async def end_session(id: UUID, context: Ctx, person: Viewer) -> None:
    async with context.database.connection() as connection:
        await credentials.end(connection, "session", str(id), _owner(person))
