"""The vehicles of clients and drivers."""

from collections.abc import Sequence
from typing import Any

from storage import drivers
from storage.database import Connection


async def client_units(connection: Connection, user_id: int | None) -> list[int]:
    return [row[0] for row in await connection.fetch("SELECT unit FROM user_vehicles WHERE user_id = $1", user_id)]


async def shift_of(connection: Connection, driver: int) -> tuple[int, int] | None:
    """The unit that the driver is signed in to now, and since when."""
    unit = await connection.fetchval(
        """SELECT unit FROM driver_shifts JOIN drivers ON number = driver WHERE driver = $1 AND NOT disabled
        ORDER BY since DESC LIMIT 1""",
        driver,
    )
    now = (await drivers.signed_in(connection, [unit])).get(unit) if unit else None
    return (unit, now["since"]) if now and now["number"] == driver else None


async def ids(connection: Connection, units: Sequence[int], after_id: str = "", group: str | None = None) -> list[Any]:
    """Rows of `id`, `plate` and `unit`, in the order of the ids."""
    return await connection.fetch(
        """SELECT id, plate, unit FROM devices WHERE unit = ANY($1) AND id > $2
        AND ($3::text IS NULL OR group_name = $3) ORDER BY id""",
        units,
        after_id,
        group,
    )
