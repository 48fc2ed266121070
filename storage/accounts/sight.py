"""The vehicles of clients and drivers, and the lists of storage/queries.py for just those."""

from collections.abc import Sequence
from typing import Any

from storage import drivers, queries
from storage.database import Connection
from storage.events import EVENT_COLUMNS, event_of
from storage.queries import NamedEvent, Window, page_of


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


async def latest_positions(
    connection: Connection, units: Sequence[int], after_id: str, limit: int, group: str | None
) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = []
    for row in await ids(connection, units, after_id, group):
        found += await queries.latest_positions(connection, "", 1, unit=row["unit"])
        if len(found) == limit:
            break
    return found


async def events(
    connection: Connection,
    units: Sequence[int],
    window: Window,
    *,
    types: Sequence[int] = (),
    zone: int | None = None,
    glitches: bool = False,
) -> list[NamedEvent]:
    select = f"""SELECT {EVENT_COLUMNS}, (SELECT id FROM devices WHERE unit = e.unit) AS device,
        (SELECT name FROM zones WHERE id = e.zone) AS zone_name FROM event_rows e"""
    kinds = [int(kind) for kind in types] or None
    wanted: dict[str, object] = {
        "unit = ANY(?)": units,
        "kind = ANY(?)": kinds,
        "zone = ?": zone,
        "(glitch IS NULL) <> ?": glitches,
    }
    rows = await page_of(connection, select, ["time", "unit", "kind", "zone"], window, wanted)
    return [NamedEvent(event_of(row), row["device"], row["zone_name"]) for row in rows]


async def device_alarms(connection: Connection, units: Sequence[int], window: Window) -> list[dict[str, Any]]:
    keys = ["time", "unit", "digest"]
    rows = await page_of(connection, "SELECT * FROM device_alarms", keys, window, {"unit = ANY(?)": units})
    return [dict(row) for row in rows]
