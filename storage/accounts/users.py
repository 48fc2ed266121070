"""Users. Each change needs a transaction, and takes one lock, so that two admins cannot remove each other at once."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from schemas.accounts import name_key, phone_key
from schemas.errors import Conflict, InputError, NotFound
from schemas.tokens import Role
from storage import devices
from storage.accounts import credentials
from storage.database import Connection


class User(NamedTuple):
    """`driver` is an id in `drivers`."""

    id: int
    name: str
    role: str
    password_hash: str | None
    phone: str | None
    language: str | None
    driver: str | None
    disabled: bool
    created_at: int
    signed_in_at: int | None


_COLUMNS = ("name", "role", "password_hash", "phone", "language", "disabled", "driver")
_SELECT = """SELECT id, name, role, password_hash, phone, language,
    (SELECT id FROM drivers WHERE number = driver) AS driver, disabled, created_at, signed_in_at FROM users"""


async def _users(connection: Connection, condition: str, *values: object) -> list[User]:
    rows = await connection.fetch(f"{_SELECT} WHERE {condition}", *values)
    return [User(*row) for row in rows]


async def get(connection: Connection, user_id: int) -> User:
    if found := await _users(connection, "id = $1", user_id):
        return found[0]
    raise NotFound(f"no user has the id {user_id}")


async def named(connection: Connection, name: str) -> User | None:
    key = name_key(name)
    return next(iter(await _users(connection, "name_key = $1", key)), None) if key.isprintable() else None


async def with_phone(connection: Connection, number: str) -> User | None:
    return next(iter(await _users(connection, "phone_key = $1", phone_key(number))), None)


async def page(connection: Connection, after_id: int, limit: int | None, role: str | None = None) -> list[User]:
    return await _users(connection, "id > $1 AND role = coalesce($3, role) ORDER BY id LIMIT $2", after_id, limit, role)


async def vehicle_ids(connection: Connection, user_ids: Sequence[int]) -> dict[int, list[str]]:
    rows = await connection.fetch(
        """SELECT user_id, array_agg(id ORDER BY id) FROM user_vehicles JOIN devices USING (unit)
        WHERE user_id = ANY($1) GROUP BY user_id""",
        user_ids,
    )
    return {row[0]: row[1] for row in rows}


async def lock(connection: Connection) -> None:
    await connection.execute("SELECT pg_advisory_xact_lock(1918989173, 8)")


async def _check_free(connection: Connection, user_id: int | None, fields: Mapping[str, Any]) -> None:
    if "name" in fields and (other := await named(connection, fields["name"])) and other.id != user_id:
        raise Conflict(f'a user with the name "{other.name}" exists already')
    if fields.get("phone") and (other := await with_phone(connection, fields["phone"])) and other.id != user_id:
        raise Conflict(f'the phone number "{fields["phone"]}" belongs to the user "{other.name}"')


async def _keep_an_admin(connection: Connection, leaving: User) -> None:
    if leaving.role != Role.ADMIN or leaving.disabled:
        return
    if not await _users(connection, "role = 'admin' AND NOT disabled AND id <> $1 LIMIT 1", leaving.id):
        raise Conflict(f'"{leaving.name}" is the last admin; make another one first')


async def _set_vehicles(connection: Connection, user_id: int, ids: Sequence[str]) -> None:
    found = await devices.by_ids(connection, ids)
    if unknown := [device_id for device_id in ids if device_id not in found]:
        raise InputError(f'vehicles: no device has the id "{unknown[0]}"')
    await connection.execute("DELETE FROM user_vehicles WHERE user_id = $1", user_id)
    units = [device.unit for device in found.values()]
    await connection.execute("INSERT INTO user_vehicles SELECT $1, unnest($2::integer[])", user_id, units)


async def add(connection: Connection, fields: Mapping[str, Any]) -> User:
    """`fields` are as for `change`, and have at least the name and the role."""
    await lock(connection)
    name = fields["name"]
    await _check_free(connection, None, {"name": name})
    sql = "INSERT INTO users (name, name_key, role, disabled) VALUES ($1, $2, $3, $4) RETURNING id"
    user_id = await connection.fetchval(sql, name, name_key(name), fields["role"], fields.get("disabled", False))
    return await change(connection, user_id, fields)


async def change(connection: Connection, user_id: int, fields: Mapping[str, Any], *, keep: str | None = None) -> User:
    """`fields` are any of `_COLUMNS`, and `vehicles`.

    A new password, or being disabled, ends the user's sessions, tokens and links, but for the credential `keep`.
    """
    await lock(connection)
    before = await get(connection, user_id)
    await _check_free(connection, user_id, fields)
    user = before._replace(**{name: fields[name] for name in _COLUMNS if name in fields})
    for field, role in (("vehicles", Role.CLIENT), ("driver", Role.DRIVER)):
        if fields.get(field) and user.role != role:
            raise InputError(f"{field}: only for the role {role}, and this user's is {user.role}")
    if user.role != Role.DRIVER:
        user = user._replace(driver=None)
    if user.role != Role.ADMIN or user.disabled:
        await _keep_an_admin(connection, before)
    if "vehicles" in fields or user.role != Role.CLIENT:
        await _set_vehicles(connection, user_id, fields.get("vehicles", []))
    if user.driver and not await connection.fetchval("SELECT true FROM drivers WHERE id = $1", user.driver):
        raise InputError(f'driver: no driver has the id "{user.driver}"')
    await connection.execute(
        f"""UPDATE users SET ({", ".join(_COLUMNS)})
            = ($5, $6, $7, $8, $9, $10, (SELECT number FROM drivers WHERE id = $11)),
            name_key = $2, phone_key = $3, revision = revision + $4 WHERE id = $1""",
        user_id,
        name_key(user.name),
        phone_key(user.phone or ""),
        int("vehicles" in fields or user.password_hash != before.password_hash),
        *(getattr(user, name) for name in _COLUMNS),
    )
    if user.disabled or "password_hash" in fields:
        await credentials.end_users(connection, user_id, None if user.disabled else keep)
    return user


async def delete(connection: Connection, user_id: int) -> User:
    await lock(connection)
    user = await get(connection, user_id)
    await _keep_an_admin(connection, user)
    await connection.execute("DELETE FROM users WHERE id = $1", user_id)
    return user


async def note_sign_in(connection: Connection, user: User) -> bool:
    """False if the user was disabled, removed or given another password since it was read."""
    return bool(
        await connection.fetchval(
            """UPDATE users SET signed_in_at = now()
            WHERE id = $1 AND NOT disabled AND password_hash IS NOT DISTINCT FROM $2 RETURNING true""",
            user.id,
            user.password_hash,
        )
    )
