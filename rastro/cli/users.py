"""Commands for users and tokens. They work on the database, whether or not the service runs."""

import asyncio
import contextlib
import json
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar
from uuid import UUID

from pydantic import ValidationError
from typer import Argument, Option, Typer, prompt

from rastro.cli.options import AsJson, DataDir, printable
from rastro.data_dir import opened, running
from rastro.settings import load
from schemas.accounts import UserChange, UserSpec
from schemas.errors import InputError, NotFound, explain
from schemas.times import now_ms
from schemas.tokens import Role, Tokens
from storage.accounts import audit, credentials, users
from storage.accounts.users import User
from storage.database import Connection

app = Typer(help="Add and change users, print sign-in links, and revoke tokens.", no_args_is_help=True)

T = TypeVar("T")
Name = Annotated[str, Argument(metavar="NAME")]
Phone = Annotated[str | None, Option(help="With its country code. A client may text from it.")]
Language = Annotated[str | None, Option(help="en or es.")]
Vehicles = Annotated[list[str] | None, Option("--vehicle", help="A client's device id; repeat it for each.")]
Driver = Annotated[str | None, Option(help="For the role driver: the driver's id.")]
Password = Annotated[bool, Option("--password", help="Ask for a password, or read a line of standard input.")]
BaseUrl = Annotated[str | None, Option(help="Where people reach the console.", show_default="the service's address")]


def _run(
    folder: Path | None, work: Callable[[Connection, Tokens], Awaitable[T]], *, create: bool = False, **noted: object
) -> T:
    """`noted` goes to the audit log, with the work."""

    async def in_transaction() -> T:
        async with opened(load(data_dir=folder), create=create) as (database, master), database.transaction() as db:
            done = await work(db, Tokens(master))
            if noted:
                await audit.add(db, audit.Entry("command_line", details=noted))
            return done

    return asyncio.run(in_transaction())


async def _user(connection: Connection, name: str) -> User:
    if user := await users.named(connection, name):
        return user
    raise NotFound(f'no user has the name "{printable(name)}"; `rastro users add` makes one')


def _fields(model: type[UserSpec | UserChange], whose: str, ask: bool, **flags: object) -> dict[str, Any]:
    from console.accounts.users import fields_of

    if ask and sys.stdin.isatty():
        flags["password"] = prompt("Password", hide_input=True, confirmation_prompt=True)
    elif ask:
        flags["password"] = sys.stdin.readline().rstrip("\r\n").removeprefix("\ufeff")
    try:
        given = model.model_validate({name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        raise InputError(explain(error.errors())) from None
    return asyncio.run(fields_of(given, whose))


def _noted(command: str, name: str, fields: dict[str, Any]) -> dict[str, Any]:
    values = {field: value for field, value in fields.items() if field not in ("password_hash", "phone")}
    return {"command": command, "user": name, "fields": [f.removesuffix("_hash") for f in fields], "values": values}


async def _link(connection: Connection, tokens: Tokens, user: User, folder: Path | None, base: str | None) -> str:
    from console.accounts import links

    settings = load(data_dir=folder)
    base = base or (running(settings.data_dir) or {}).get("http") or f"http://localhost:{settings.http_port}"
    return links.url_of(base, await links.new_code(connection, tokens, user))


@app.command()
def add(
    name: Name,
    role: Annotated[Role, Option()],
    data_dir: DataDir = None,
    password: Password = False,
    phone: Phone = None,
    language: Language = None,
    vehicles: Vehicles = None,
    driver: Driver = None,
    base_url: BaseUrl = None,
) -> None:
    """Add a user. Without --password, print a link that signs them in once, to choose their own."""
    flags = {"role": role, "phone": phone, "language": language, "vehicles": vehicles or None, "driver": driver}
    fields = _fields(UserSpec, name, password, name=name, **flags)

    async def work(connection: Connection, tokens: Tokens) -> str:
        user = await users.add(connection, fields)
        return f"{user.name} is added." if password else await _link(connection, tokens, user, data_dir, base_url)

    print(_run(data_dir, work, create=True, **_noted("users add", name, fields)))


@app.command()
def change(
    name: Name,
    data_dir: DataDir = None,
    role: Role | None = None,
    password: Password = False,
    phone: Phone = None,
    language: Language = None,
    vehicles: Vehicles = None,
    driver: Driver = None,
    disabled: Annotated[bool | None, Option("--disable/--enable")] = None,
) -> None:
    """Change what is given. A new password, or disabling, ends the user's sessions, tokens and links."""
    flags = {"role": role, "phone": phone, "language": language, "vehicles": vehicles or None, "driver": driver}
    if not (fields := _fields(UserChange, name, password, disabled=disabled, **flags)):
        raise InputError("nothing to change; `rastro users change --help` lists what can be")

    async def work(connection: Connection, _: Tokens) -> User:
        return await users.change(connection, (await _user(connection, name)).id, fields)

    print(f"{_run(data_dir, work, **_noted('users change', name, fields)).name} is changed.")


@app.command()
def link(name: Name, data_dir: DataDir = None, base_url: BaseUrl = None) -> None:
    """Print a link that signs a user in once, within a day."""

    async def work(connection: Connection, tokens: Tokens) -> str:
        return await _link(connection, tokens, await _user(connection, name), data_dir, base_url)

    print(_run(data_dir, work, command="users link", user=name))


@app.command()
def remove(name: Name, data_dir: DataDir = None) -> None:
    """Remove a user. What they did stays in the audit log."""

    async def work(connection: Connection, _: Tokens) -> User:
        return await users.delete(connection, (await _user(connection, name)).id)

    print(f"{_run(data_dir, work, command='users remove', user=name).name} is removed.")


@app.command("list")
def list_users(data_dir: DataDir = None, as_json: AsJson = False) -> None:
    """List the users."""
    from console.accounts.users import shown

    async def work(connection: Connection, _: Tokens) -> list[dict[str, Any]]:
        return await shown(connection, await users.page(connection, 0, None))

    found, columns = _run(data_dir, work), ("name", "role", "phone", "disabled", "signed_in_at")
    rows = [columns, *([printable(user[column]) for column in columns] for user in found)]
    print(json.dumps(found, indent=2) if as_json else "\n".join("\t".join(row) for row in rows))


@app.command()
def revoke_token(
    token: Annotated[str | None, Argument(help="The token, or its id.")] = None,
    data_dir: DataDir = None,
    every: Annotated[bool, Option("--all", help="Every API token and role token issued up to now.")] = False,
) -> None:
    """Revoke an API token, or one from `rastro token`."""
    from console.accounts.tokens import id_of

    if every == (token is not None):
        raise InputError("give a token or its id, or --all")
    values: dict[str, object] = {"all": True} if every else {}

    async def work(connection: Connection, tokens: Tokens) -> str:
        if token is None:
            await credentials.revoke_tokens_until(connection, now_ms())
            return "Every token issued up to now is revoked."
        token_id = None
        with contextlib.suppress(ValueError):
            token_id = str(UUID(token))
        values["id"] = token_id = token_id or await id_of(connection, tokens, token.strip())
        await credentials.revoke_token(connection, token_id)
        return f"The token {token_id} is revoked."

    print(_run(data_dir, work, command="users revoke-token", values=values))
