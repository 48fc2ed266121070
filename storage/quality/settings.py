"""The score's weights, the night's hours and the fleet's time zone. SQL views read the same row."""

from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

import asyncpg

from schemas.errors import InputError
from storage.database import Connection
from storage.quality import due

_CUTTING = {"timezone", "night_from", "night_until"}


async def current(connection: Connection) -> dict[str, Any]:
    found: dict[str, Any] = await connection.fetchval("SELECT to_jsonb(s) - 'only_row' FROM quality_settings s")
    return found | {name: found[name][:5] for name in ("night_from", "night_until")}


async def zone(connection: Connection) -> ZoneInfo:
    return ZoneInfo(await connection.fetchval("SELECT timezone FROM quality_settings"))


async def change(connection: Connection, values: Mapping[str, Any]) -> None:
    """In a transaction. Days are cut again if they depend on what changed."""
    before = await current(connection)
    changed = {name: values[name] for name in before if values.get(name, before[name]) != before[name]}
    if not changed:
        return
    await due.lock(connection)
    await connection.execute("SET LOCAL synchronous_commit = on")
    if "timezone" in changed:
        try:
            await connection.execute("SELECT now() AT TIME ZONE $1", changed["timezone"])
        except asyncpg.InvalidParameterValueError:
            raise InputError(
                f'RASTRO_TIMEZONE: the database does not know "{changed["timezone"]}"; update its time zone data'
            ) from None
    names = ", ".join(changed)
    await connection.execute(
        f"UPDATE quality_settings s SET ({names}) = (SELECT {names} FROM jsonb_populate_record(s, $1))", changed
    )
    if _CUTTING & changed.keys():
        await connection.execute("UPDATE quality_state SET recut_after = 0")
