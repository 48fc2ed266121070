"""The rollups that the benchmark of queries ranks, written with no reports behind them."""

from collections.abc import Sequence
from datetime import date

from storage.database import Connection

# Each vehicle of the ranking drives 100 km a day. Every seventh never brakes hard, and the others up to six times.
_DAYS = """INSERT INTO quality_days
    SELECT 1e8, 1e8, 0, 0, unit, $2::date + n, 7200000, 600000, 0, 0, unit % 7, 0, 9000, NULL
    FROM generate_series(0, $3 - 1) n, unnest($1::integer[]) unit ORDER BY n"""
_WEEKS = """INSERT INTO quality_weeks
    SELECT sum(distance_mm), sum(judged_mm), 0, 0, unit, date_trunc('week', day)::date AS monday, sum(driving_ms),
        sum(idle_ms), 0, 0, sum(braking), 0, max(top), NULL
    FROM quality_days WHERE unit BETWEEN $1 AND $2 GROUP BY monday, unit ORDER BY monday, unit"""


async def has_devices(connection: Connection) -> bool:
    migrated = await connection.fetchval("SELECT to_regclass('devices') IS NOT NULL")
    return bool(migrated and await connection.fetchval("SELECT EXISTS (SELECT FROM devices)"))


async def write_rollups(connection: Connection, units: Sequence[int], first: date, days: int) -> None:
    await connection.execute(_DAYS, units, first, days, timeout=3600)
    await connection.execute(_WEEKS, min(units), max(units), timeout=3600)


async def settle(connection: Connection) -> None:
    """What autovacuum would have done over the days that this history took."""
    await connection.execute("ANALYZE devices, quality_days, quality_weeks, quality_parts", timeout=3600)
