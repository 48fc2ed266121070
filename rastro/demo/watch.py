"""What the database holds of the demo's fleet, read through the views that any analyst has."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from rastro.demo.places import GROUP
from schemas.errors import Unavailable
from storage.database import Connection, Database

LATEST = 12
EVERY_S = 1
# Counting takes longer as rows gather; it is kept to this share of the time.
BUSY_SHARE = 0.05

_OURS = "device IN (SELECT id FROM devices WHERE group_name = $1) AND time >= $2"
_POSITIONS = f"""SELECT count(*), coalesce(sum(reports), 0)::bigint
    FROM (SELECT count(*) AS reports FROM positions WHERE {_OURS} GROUP BY unit) each_vehicle"""
_COUNTS = f"""SELECT type, count(*) FROM events WHERE {_OURS} GROUP BY type
    UNION ALL SELECT 'alarm', count(*) FROM device_alarms WHERE {_OURS} ORDER BY 1"""
_LATEST = f"""(SELECT time, device, type, zone, speed_kmh, details
        FROM events WHERE {_OURS} ORDER BY time DESC LIMIT $3)
    UNION ALL (SELECT time, device, 'alarm', NULL, speed_kmh, jsonb_build_object('kind', kind, 'level', level)
        FROM device_alarms WHERE {_OURS} ORDER BY time DESC LIMIT $3)
    ORDER BY time DESC, device, type LIMIT $3"""


class Happening(NamedTuple):
    """An event or an alarm."""

    time_ms: int
    device: str
    type: str
    zone: str | None
    speed_kmh: float | None
    details: dict[str, Any]


class Snapshot(NamedTuple):
    """`latest` has the newest first."""

    vehicles: int
    positions: int
    counts: dict[str, int]
    latest: list[Happening]


async def _snapshot(connection: Connection, since_ms: int) -> Snapshot:
    vehicles, positions = (await connection.fetch(_POSITIONS, GROUP, since_ms))[0]
    counts = {row[0]: row[1] for row in await connection.fetch(_COUNTS, GROUP, since_ms)}
    latest = [Happening(*row) for row in await connection.fetch(_LATEST, GROUP, since_ms, LATEST)]
    return Snapshot(vehicles, positions, counts, latest)


async def snapshots(database: Database, since_ms: int) -> AsyncIterator[Snapshot | None]:
    """Without end, and every second: the same one again until a new count is due. None while the database is away."""
    found, due_at = None, 0.0
    while True:
        if time.monotonic() >= due_at:
            try:
                async with database.connection() as connection:
                    started = time.monotonic()
                    found = await _snapshot(connection, since_ms)
                due_at = started + min((time.monotonic() - started) / BUSY_SHARE, 60)
            except Unavailable:
                found = None
        yield found
        await asyncio.sleep(EVERY_S)


async def _count(database: Database, sql: str, *values: object) -> int:
    """Waits while the database is away."""
    while True:
        with contextlib.suppress(Unavailable):
            async with database.connection() as connection:
                return int(await connection.fetchval(sql, GROUP, *values))
        await asyncio.sleep(EVERY_S)


async def stored_between(database: Database, start_ms: int, end_ms: int) -> int:
    return await _count(database, f"SELECT count(*) FROM positions WHERE {_OURS} AND time < $3", start_ms, end_ms)


async def unclosed_alarms(database: Database) -> int:
    return await _count(database, "SELECT count(*) FROM alarms WHERE group_name = $1 AND state <> 'closed'")
