"""Routes for signing in and out, and for one's own account."""

from typing import Annotated, Any, Self

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator

from console.accounts import hashing, proof
from console.context import COOKIE, Context, Ctx, Viewer, address_of
from schemas.alarms import Language
from schemas.errors import InputError
from schemas.times import rfc3339
from schemas.tokens import Person, new_secret
from storage.accounts import attempts, audit, credentials, users
from storage.accounts.credentials import Credential
from storage.accounts.users import User
from storage.database import Connection

router = APIRouter(prefix="/session", tags=["accounts"])

# Whoever came by a link may have forgotten the password, and has this long to set another without it.
RESET_WITHIN_S = 15 * 60
_Typed = Annotated[SecretStr, Field(max_length=1000)]


class SignIn(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Annotated[str, Field(max_length=1000)] | None = None
    password: _Typed | None = None
    link: Annotated[_Typed | None, Field(description="The code of a sign-in link, in place of the others.")] = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if not (self.name is None) == (self.password is None) == (self.link is not None):
            raise ValueError('send "name" and "password", or "link"')
        return self


class NewPassword(BaseModel):
    model_config = ConfigDict(extra="forbid")

    current: Annotated[_Typed | None, Field(description="Not needed just after signing in by link.")] = None
    password: SecretStr


class Preferences(BaseModel):
    model_config = ConfigDict(extra="forbid")

    language: Language | None


def _cookie_flags(request: Request) -> dict[str, Any]:
    # Believed from any sender, since all that it can do is make the cookie stricter.
    forwarded = request.headers.get("x-forwarded-proto", "").startswith("https")
    secure = request.scope["scheme"] == "https" or forwarded or request.headers.get("origin", "").startswith("https:")
    return {"httponly": True, "samesite": "strict", "secure": secure}


def _own(person: Person) -> int:
    if person.user is None:
        raise HTTPException(403, "this needs a user's account, and the token belongs to none")
    return person.user


async def _needs_current(connection: Connection, person: Person, user: User) -> bool:
    if user.password_hash is None:
        return False
    return not await credentials.came_by_link(connection, person.credential, RESET_WITHIN_S)


async def _shown(connection: Connection, context: Context, person: Person) -> dict[str, Any]:
    user = await users.get(connection, person.user) if person.user else None
    return {
        "name": person.name,
        "role": person.role,
        "language": (user.language if user else None) or context.options.language,
        "user_id": person.user,
        "driver": user.driver if user else None,
        "has_password": bool(user and user.password_hash),
        "needs_current_password": bool(user and await _needs_current(connection, person, user)),
        "id": person.credential,
        "expires_at": rfc3339(person.expires_s * 1000),
    }


@router.post("")
async def sign_in(given: SignIn, context: Ctx, request: Request, response: Response) -> dict[str, Any]:
    """Sets the session's cookie. With it, any method but GET needs the header `X-Requested-With: rastro`."""
    if given.name is not None and given.password is not None:
        user = await proof.by_password(context, request, given.name, given.password.get_secret_value())
        refusal = HTTPException(401, "the name or the password is wrong")
    else:
        user = await proof.by_link(context, request, given.link.get_secret_value() if given.link else "")
        refusal = HTTPException(401, "the link is wrong, used or expired; ask for a new one")
    if user is None:
        raise refusal
    secret, lifetime_s, address = new_secret(), context.options.session_hours * 3600, address_of(request)
    browser = "".join(filter(str.isprintable, request.headers.get("user-agent", "")))[:200] or None
    session = Credential("session", user.id, name=browser, address=address, by_link=given.link is not None)
    async with context.database.transaction() as connection:
        if not await users.note_sign_in(connection, user):
            raise refusal
        await credentials.add(connection, context.tokens.digest(secret), session, lifetime_s)
        if (person := await credentials.holder(connection, "session", context.tokens.digest(secret))) is None:
            raise refusal
        await attempts.make_known(connection, user.id, proof.network_of(request))
        way = {"by": "link" if session.by_link else "password"}
        entry = audit.Entry("sign_in", user.name, user.role, user.id, person.credential, address, details=way)
        await audit.add(connection, entry._replace(status=200))
        shown = await _shown(connection, context, person)
    response.set_cookie(COOKIE, secret, round(lifetime_s), **_cookie_flags(request))
    return shown


@router.get("")
async def who_am_i(context: Ctx, person: Viewer) -> dict[str, Any]:
    """`id` is that of the session or token in use."""
    async with context.database.connection() as connection:
        return await _shown(connection, context, person)


@router.patch("")
async def set_language(preferences: Preferences, context: Ctx, person: Viewer) -> dict[str, Any]:
    async with context.database.transaction() as connection:
        await users.change(connection, _own(person), preferences.model_dump())
        return await _shown(connection, context, person)


@router.delete("", status_code=204)
async def sign_out(context: Ctx, person: Viewer, request: Request, response: Response) -> None:
    """Ends the session that the cookie names. A token is not ended here, but under `/tokens`."""
    async with context.database.connection() as connection:
        await credentials.end(connection, "session", person.credential or "")
    response.delete_cookie(COOKIE, **_cookie_flags(request))


@router.put("/password", status_code=204)
async def change_password(given: NewPassword, context: Ctx, person: Viewer, request: Request) -> None:
    """Ends the user's other sessions, tokens and links."""
    async with context.database.connection() as connection:
        user = await users.get(connection, _own(person))
        needs_current = await _needs_current(connection, person, user)
    if needs_current:
        if given.current is None:
            raise InputError("current: send the password that is to be replaced")
        if not await proof.by_password(context, request, user.name, given.current.get_secret_value()):
            raise InputError("current: that is not the password")
    elif not person.by_cookie:
        raise HTTPException(403, "a token cannot set a user's first password; sign in by link")
    password_hash = await hashing.new_hash(given.password, user.name)
    async with context.database.transaction() as connection:
        await users.lock(connection)
        # An admin's reset that came while this was hashing stands.
        if (await users.get(connection, user.id)).password_hash != user.password_hash:
            raise InputError("current: the password has just been changed")
        await users.change(connection, user.id, {"password_hash": password_hash}, keep=person.credential)
