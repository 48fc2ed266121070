"""Sign-in links: `BASE/#link=CODE`. The code is after the #, so that no proxy logs it."""

from schemas.errors import Conflict
from schemas.keys import MasterKey
from schemas.tokens import Role, Tokens, new_secret
from storage.accounts import credentials, users
from storage.accounts.credentials import Credential
from storage.accounts.users import User
from storage.database import Connection, Database

LIFETIME_S = 24 * 3600


def url_of(base: str, code: str) -> str:
    return f"{base.rstrip('/')}/#link={code}"


async def new_code(connection: Connection, tokens: Tokens, user: User) -> str:
    """It signs the user in once."""
    if user.disabled:
        raise Conflict(f'the user "{user.name}" is disabled; enable them first')
    code = new_secret()
    await credentials.add(connection, tokens.digest(code), Credential("link", user.id), LIFETIME_S)
    return code


async def code_for(database: Database, master: MasterKey, name: str, role: Role = Role.ADMIN, **fields: object) -> str:
    """Makes the user, with no password, if there is none of that name. `fields` are those of `users.add`."""
    async with database.transaction() as connection:
        await users.lock(connection)
        user = await users.named(connection, name)
        user = user or await users.add(connection, {"name": name, "role": role, **fields})
        return await new_code(connection, Tokens(master), user)
