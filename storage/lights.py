"""Traffic lights, the vehicles that operators mark as in an emergency, and switch orders.

An order is pending until it is confirmed, unanswered after its last try, or expired before that.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from schemas.errors import Conflict, NotFound
from schemas.lights import Approach, Light, LightSpec
from schemas.trackers import NATIVE
from storage.database import Connection
from storage.queries import Window, page_of

_LIGHTS = f"SELECT {', '.join(Light._fields)} FROM traffic_lights WHERE deleted_at IS NULL"


class Held(NamedTuple):
    """An order that this process is to send."""

    id: int
    address: str
    attempts: int


async def save(connection: Connection, spec: LightSpec, light_id: int | None = None) -> Light:
    """In a transaction. Without an id it is a new one."""
    await connection.execute("SELECT pg_advisory_xact_lock(1918989173, 71)")
    if other := await connection.fetchrow(f"{_LIGHTS} AND address = $1 AND id <> $2", spec.address, light_id or 0):
        raise Conflict(f'the address {spec.address} belongs to the traffic light "{other["name"]}"')
    columns, values = "(name, lat, lon, address, lead_s)", (spec.name, spec.lat, spec.lon, spec.address, spec.lead_s)
    if light_id is None:
        sql = f"INSERT INTO traffic_lights {columns} VALUES ($1, $2, $3, $4, $5) RETURNING id"
        return await get(connection, await connection.fetchval(sql, *values))
    sql = f"UPDATE traffic_lights SET {columns} = ($1, $2, $3, $4, $5) WHERE id = $6"
    await connection.execute(sql, *values, light_id)
    return await get(connection, light_id)


async def get(connection: Connection, light_id: int) -> Light:
    if row := await connection.fetchrow(f"{_LIGHTS} AND id = $1", light_id):
        return Light(*row)
    raise NotFound(f"no traffic light has the id {light_id}")


async def delete(connection: Connection, light_id: int) -> Light:
    """Its orders stay on record, and those that are pending are sent no more."""
    light = await get(connection, light_id)
    await connection.execute("UPDATE traffic_lights SET deleted_at = now() WHERE id = $1", light_id)
    await connection.execute(
        "UPDATE light_orders SET state = 'expired' WHERE light = $1 AND state = 'pending'", light_id
    )
    return light


async def page(connection: Connection, after_id: int, limit: int) -> list[Light]:
    return [
        Light(*row) for row in await connection.fetch(f"{_LIGHTS} AND id > $1 ORDER BY id LIMIT $2", after_id, limit)
    ]


async def between(connection: Connection, south: float, north: float) -> list[Light]:
    return [Light(*row) for row in await connection.fetch(f"{_LIGHTS} AND lat BETWEEN $1 AND $2", south, north)]


async def marks_since(connection: Connection, version: int) -> list[tuple[int, bool, int | None]]:
    """Of the devices that changed: the unit, whether it has another protocol, and until when it is marked."""
    sql = "SELECT unit, protocol <> $2, emergency_until FROM devices WHERE version > $1"
    return [(row[0], row[1], row[2]) for row in await connection.fetch(sql, version, NATIVE)]


async def order(connection: Connection, approaches: Sequence[Approach], same_within_ms: int) -> None:
    """One for each approach that does not continue an earlier one. The caller holds the units' locks."""
    await connection.executemany(
        """WITH continued AS (
            UPDATE light_orders SET near_until = greatest(near_until, $3)
            WHERE unit = $1 AND light = $2 AND near_until >= $6 RETURNING id
        ) INSERT INTO light_orders (unit, light, time, near_until, distance_m, due_in_s)
        SELECT $1, $2, $3, $3, $4, $5 WHERE NOT EXISTS (SELECT FROM continued)""",
        [(*approach, approach.time_ms - same_within_ms) for approach in approaches],
    )


async def hold_due(connection: Connection, hold_s: float, limit: int) -> list[Held]:
    """The pending orders that no process has. One whose process died is free again once its hold has run out."""
    rows = await connection.fetch(
        """UPDATE light_orders o SET held_until = now() + make_interval(secs => $1) WHERE id = ANY(ARRAY(
            SELECT id FROM light_orders WHERE state = 'pending' AND (held_until IS NULL OR held_until < now())
            LIMIT $2 FOR UPDATE SKIP LOCKED
        )) RETURNING id, (SELECT address FROM traffic_lights WHERE id = o.light), attempts""",
        hold_s,
        limit,
    )
    return [Held(*row) for row in rows]


async def begin_try(connection: Connection, order_id: int, attempt: int, hold_s: float, good_for_s: float) -> bool:
    """Whether this try is to be sent. Of processes that both believe they hold the order, one is told so."""
    await connection.execute(
        """UPDATE light_orders SET state = 'expired'
        WHERE id = $1 AND state = 'pending' AND created_at < now() - make_interval(secs => $2)""",
        order_id,
        good_for_s,
    )
    sql = """UPDATE light_orders SET attempts = $2, last_sent_at = now(), held_until = now() + make_interval(secs => $3)
        WHERE id = $1 AND state = 'pending' AND attempts = $2 - 1 RETURNING true"""
    return bool(await connection.fetchval(sql, order_id, attempt, hold_s))


async def give_up(connection: Connection, order_id: int) -> None:
    await connection.execute(
        "UPDATE light_orders SET state = 'unanswered' WHERE id = $1 AND state = 'pending'", order_id
    )


async def confirm(connection: Connection, addresses: Sequence[str]) -> None:
    """An answer names no order, so it confirms all that its light has been sent and has not answered."""
    await connection.execute(
        """UPDATE light_orders SET state = 'confirmed', confirmed_at = now() WHERE state = 'pending' AND attempts > 0
        AND light IN (SELECT id FROM traffic_lights WHERE address = ANY($1))""",
        addresses,
    )


async def orders(
    connection: Connection, window: Window, unit: int | None, light_id: int | None
) -> list[dict[str, Any]]:
    conditions: dict[str, object] = {"unit = ?": unit, "light_id = ?": light_id}
    rows = await page_of(connection, "SELECT * FROM traffic_light_orders", ["time", "id"], window, conditions)
    return [dict(row) for row in rows]
