"""The outbox of alarms. A courier leases a delivery; if the courier dies, the lease runs out and another takes it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from uuid import UUID

from storage.database import Connection
from storage.queries import Window, page_of

_FIRST_WAITING = "SELECT min(route) FROM deliveries WHERE state = 'pending'"
# Each route and level is a queue of its own, so a dead endpoint's thousands delay no other route, nor notices a panic.
_LEASE = f"""WITH RECURSIVE waiting (route) AS (
    {_FIRST_WAITING}
    UNION ALL
    SELECT (SELECT min(route) FROM deliveries WHERE state = 'pending' AND route > w.route)
    FROM waiting w WHERE route IS NOT NULL
), due AS MATERIALIZED (
    SELECT d.id FROM waiting w CROSS JOIN generate_series(1, 3) l (level)
    LEFT JOIN unnest($1::integer[], $2::integer[], $3::integer[]) busy (route, level, count) USING (route, level),
    LATERAL (
        SELECT id, next_attempt FROM deliveries
        WHERE state = 'pending' AND route = w.route AND level = l.level AND next_attempt <= now()
        ORDER BY next_attempt LIMIT greatest($4 - coalesce(busy.count, 0), 0) FOR UPDATE SKIP LOCKED
    ) d ORDER BY coalesce(busy.count, 0), l.level, d.next_attempt LIMIT $5
)
UPDATE deliveries d SET attempts = attempts + 1, next_attempt = now() + make_interval(secs => $6)
FROM alarm_changes c, alarm_routes r
WHERE d.id = ANY(ARRAY(SELECT id FROM due)) AND c.id = d.change AND r.id = d.route
RETURNING d.id, d.route, d.level, d.attempts, d.created_at, r.spec ->> 'url', r.spec ->> 'language', r.salt,
    c.change, c.time, c.snapshot"""

_SHOWN = """SELECT d.id, c.alarm AS alarm_id, c.change, d.route AS route_id, r.spec ->> 'name' AS name,
    r.unit IS NOT NULL AS contact, d.state, d.attempts, d.created_at, d.next_attempt, d.delivered_at, d.last_error
    FROM deliveries d JOIN alarm_changes c ON c.id = d.change JOIN alarm_routes r ON r.id = d.route"""


class Delivery(NamedTuple):
    id: UUID
    route: int
    level: int
    attempts: int
    created_ms: int
    url: str
    language: str | None
    salt: UUID
    change: str
    changed_ms: int
    alarm: dict[str, Any]


async def add(connection: Connection, wanted: Sequence[tuple[int, int, int]]) -> None:
    """Each is a change, a route and the alarm's level."""
    if wanted:
        await connection.executemany("INSERT INTO deliveries (change, route, level) VALUES ($1, $2, $3)", wanted)


async def lease(
    connection: Connection, busy: Mapping[tuple[int, int], int], per_queue: int, at_most: int, lease_s: float
) -> list[Delivery]:
    """`busy` is how many the caller has in hand, by route and level."""
    # Mostly nothing waits, and the lease takes a millisecond to plan.
    if await connection.fetchval(_FIRST_WAITING) is None:
        return []
    queues = [route for route, _ in busy], [level for _, level in busy], list(busy.values())
    return [Delivery(*row) for row in await connection.fetch(_LEASE, *queues, per_queue, at_most, lease_s)]


async def delivered(connection: Connection, delivery_id: UUID) -> None:
    sql = "UPDATE deliveries SET state = 'delivered', delivered_at = now(), next_attempt = NULL WHERE id = $1"
    await connection.execute(sql, delivery_id)


async def failed(connection: Connection, delivery_id: UUID, error: str, again_in_s: float | None) -> None:
    """With no `again_in_s` it is given up."""
    await connection.execute(
        """UPDATE deliveries SET last_error = $2, next_attempt = now() + make_interval(secs => $3),
        state = CASE WHEN $3 IS NULL THEN 'failed' ELSE state END WHERE id = $1 AND state = 'pending'""",
        delivery_id,
        error,
        again_in_s,
    )


async def page(
    connection: Connection, window: Window, *, alarm: int | None, route: int | None = None, state: str | None = None
) -> list[dict[str, Any]]:
    conditions: dict[str, object] = {"c.alarm = ?": alarm, "d.route = ?": route, "d.state = ?": state}
    return [dict(row) for row in await page_of(connection, _SHOWN, ["d.created_at", "d.id"], window, conditions)]
