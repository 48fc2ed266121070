"""Routes by which admins manage users."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response

from console import paging
from console.accounts import hashing, links
from console.context import ADMINS, Admin, Ctx
from schemas.accounts import UserChange, UserSpec
from schemas.errors import InputError
from schemas.times import now_ms, rfc3339
from schemas.tokens import Role
from storage.accounts import users
from storage.accounts.users import User
from storage.database import Connection

router = APIRouter(prefix="/users", tags=["accounts"], dependencies=[ADMINS])

UserId = Annotated[int, Path(ge=1, lt=2**31)]


async def shown(connection: Connection, found: Sequence[User]) -> list[dict[str, Any]]:
    vehicles = await users.vehicle_ids(connection, [user.id for user in found])

    def one(user: User) -> dict[str, Any]:
        own = user._asdict()
        more = {"has_password": own.pop("password_hash") is not None, "vehicles": vehicles.get(user.id, [])}
        return paging.with_times(own | more, "created_at", "signed_in_at")

    return [one(user) for user in found]


async def fields_of(given: UserSpec | UserChange, name: str) -> dict[str, Any]:
    """Those that were sent, as storage takes them."""
    fields = given.model_dump(exclude_unset=True, exclude={"password"})
    for required in ("name", "role"):
        if fields.get(required, "") is None:
            raise InputError(f"{required}: it cannot be cleared")
    if "password" in given.model_fields_set:
        fields["password_hash"] = None if given.password is None else await hashing.new_hash(given.password, name)
    return fields


@router.post("", status_code=201)
async def add_user(spec: UserSpec, context: Ctx) -> dict[str, Any]:
    fields = await fields_of(spec, spec.name)
    async with context.database.transaction() as connection:
        return (await shown(connection, [await users.add(connection, fields)]))[0]


@router.get("")
async def list_users(context: Ctx, page: paging.Paged, role: Role | None = None) -> Response:
    [after] = page.after(paging.whole(32)) or [0]
    async with context.database.connection() as connection:
        found = await shown(connection, await users.page(connection, after, page.fetch, role))
    return page.answer(found, lambda user: [user["id"]], dict)


@router.get("/{id}")
async def get_user(id: UserId, context: Ctx) -> dict[str, Any]:
    async with context.database.connection() as connection:
        return (await shown(connection, [await users.get(connection, id)]))[0]


@router.patch("/{id}")
async def change_user(id: UserId, change: UserChange, context: Ctx, person: Admin) -> dict[str, Any]:
    """Changes the fields that are sent. A new password, or disabling, ends the user's sessions, tokens and links."""
    async with context.database.connection() as connection:
        user = await users.get(connection, id)
    fields = await fields_of(change, change.name or user.name)
    async with context.database.transaction() as connection:
        return (await shown(connection, [await users.change(connection, id, fields, keep=person.credential)]))[0]


@router.delete("/{id}", status_code=204)
async def delete_user(id: UserId, context: Ctx) -> None:
    """What they did stays in the audit log. 409 for the last admin."""
    async with context.database.transaction() as connection:
        await users.delete(connection, id)


@router.post("/{id}/link", status_code=201)
async def make_link(id: UserId, context: Ctx, request: Request) -> dict[str, Any]:
    """A link that signs the user in once, for a new user or a forgotten password."""
    async with context.database.transaction() as connection:
        code = await links.new_code(connection, context.tokens, await users.get(connection, id))
    expires_at = rfc3339(now_ms() + links.LIFETIME_S * 1000)
    return {"code": code, "url": links.url_of(str(request.base_url), code), "expires_at": expires_at}
