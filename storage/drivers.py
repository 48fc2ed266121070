"""Drivers, and who drives what when. A driver is never deleted, so history keeps the name."""

from collections.abc import Mapping, Sequence
from typing import Any

from schemas.errors import Conflict, NotFound
from storage.database import Connection

MAX_WRONG_PINS, WRONG_PINS_WITHIN = 5, "15 minutes"

_DETAILS = ("name", "licence", "licence_class", "licence_expires", "phone", "disabled")
_IS_CURRENT = """s.since <= now() + interval '1 hour'
    AND NOT EXISTS (SELECT FROM driver_shifts n WHERE n.unit = s.unit AND n.since > s.since)"""
_SHOWN = f"""SELECT d.*, EXISTS (SELECT FROM driver_pins WHERE driver = d.number) AS has_pin,
    (SELECT v.id FROM (SELECT * FROM driver_shifts WHERE driver = d.number ORDER BY since DESC LIMIT 1) s
        JOIN devices v USING (unit) WHERE {_IS_CURRENT}) AS device FROM drivers d"""


async def get(connection: Connection, driver_id: str) -> dict[str, Any]:
    if "\0" not in driver_id and (row := await connection.fetchrow(f"{_SHOWN} WHERE id = $1", driver_id)):
        return dict(row)
    raise NotFound(f'no driver has the id "{driver_id}"')


async def page(connection: Connection, after_id: str, limit: int) -> list[dict[str, Any]]:
    return [
        dict(row) for row in await connection.fetch(f"{_SHOWN} WHERE id > $1 ORDER BY id LIMIT $2", after_id, limit)
    ]


async def add(connection: Connection, driver_id: str, details: Mapping[str, Any]) -> int:
    """Returns the driver's number."""
    sql = "INSERT INTO drivers (id) VALUES ($1) ON CONFLICT DO NOTHING RETURNING number"
    if (number := await connection.fetchval(sql, driver_id)) is None:
        raise Conflict(f'a driver with the id "{driver_id}" exists already')
    await update(connection, number, details)
    return int(number)


async def update(connection: Connection, number: int, details: Mapping[str, Any]) -> None:
    if names := [name for name in _DETAILS if name in details]:
        assignments = ", ".join(f"{name} = ${place}" for place, name in enumerate(names, 2))
        values = [details[name] for name in names]
        await connection.execute(f"UPDATE drivers SET {assignments} WHERE number = $1", number, *values)


async def set_pin(connection: Connection, number: int, pin_hash: str | None) -> None:
    await connection.execute("DELETE FROM driver_pins WHERE driver = $1", number)
    if pin_hash:
        await connection.execute("INSERT INTO driver_pins VALUES ($1, $2)", number, pin_hash)


async def credentials(connection: Connection, driver_id: str) -> tuple[int, str, str] | None:
    """The number, name and PIN's hash of a driver who may sign in."""
    row = await connection.fetchrow(
        """SELECT number, coalesce(name, id), hash FROM drivers JOIN driver_pins ON driver = number
        WHERE id = $1 AND NOT disabled""",
        driver_id.replace("\0", "?"),
    )
    return (row[0], row[1], row[2]) if row else None


async def begin_attempt(connection: Connection, unit: int, attempt: str) -> bool:
    """In a transaction. Counts it as wrong until `pin_was_right`. False if the unit has had too many."""
    await connection.execute("SELECT pg_advisory_xact_lock(1918989174, $1)", unit)
    sql = f"SELECT count(*) FROM wrong_pins WHERE unit = $1 AND received > now() - interval '{WRONG_PINS_WITHIN}'"
    if await connection.fetchval(sql, unit) >= MAX_WRONG_PINS:
        return False
    await connection.execute("DELETE FROM wrong_pins WHERE unit = $1 AND received < now() - interval '1 day'", unit)
    await connection.execute("INSERT INTO wrong_pins VALUES ($1, $2) ON CONFLICT DO NOTHING", unit, attempt)
    return True


async def pin_was_right(connection: Connection, unit: int, attempt: str) -> None:
    await connection.execute("DELETE FROM wrong_pins WHERE unit = $1 AND attempt = $2", unit, attempt)


async def start_shift(connection: Connection, unit: int, since_ms: int, driver: int | None) -> None:
    """None signs out. A driver who was in another vehicle leaves it."""
    await connection.execute(
        """WITH before AS (SELECT * FROM driver_shifts WHERE driver = $3 AND since < $2 ORDER BY since DESC LIMIT 1)
        INSERT INTO driver_shifts SELECT unit, $2, NULL FROM before b WHERE unit <> $1 AND NOT EXISTS (
            SELECT FROM driver_shifts n WHERE n.unit = b.unit AND n.since > b.since AND n.since <= $2)""",
        unit,
        since_ms,
        driver,
    )
    await connection.execute(
        """INSERT INTO driver_shifts AS s VALUES ($1, $2, $3) ON CONFLICT (unit, since)
        DO UPDATE SET driver = excluded.driver WHERE s.driver IS DISTINCT FROM excluded.driver""",
        unit,
        since_ms,
        driver,
    )


async def signed_in(connection: Connection, units: Sequence[int]) -> dict[int, dict[str, Any]]:
    """By unit, for those that have a driver now: `number`, `id`, `name`, `phone` and `since`."""
    rows = await connection.fetch(
        f"""SELECT s.unit, d.number, d.id, d.name, d.phone, s.since FROM driver_shifts s
        JOIN drivers d ON d.number = s.driver WHERE s.unit = ANY($1) AND {_IS_CURRENT}""",
        units,
    )
    return {row["unit"]: dict(list(row.items())[1:]) for row in rows}
