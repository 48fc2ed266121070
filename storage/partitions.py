"""One partition a day, made when first needed. Where a table is a hypertable, TimescaleDB makes its own chunks."""

from collections.abc import Iterable

from schemas.times import DAY_MS, rfc3339, to_datetime
from storage.database import Connection

LOCK = "SELECT pg_advisory_xact_lock(1918989173, 1)"
REPORTS = "report_rows"


def partition_name(day: int, table: str = REPORTS) -> str:
    return f"{table}_{to_datetime(day * DAY_MS):%Y%m%d}"


async def is_partitioned(connection: Connection, table: str = REPORTS) -> bool:
    return bool(await connection.fetchval("SELECT relkind = 'p' FROM pg_class WHERE oid = to_regclass($1)", table))


async def ensure_partitions(connection: Connection, days: Iterable[int], table: str = REPORTS) -> None:
    """`days` count from 1970. Call outside a transaction."""
    if not await is_partitioned(connection, table):
        return
    async with connection.transaction():
        await connection.execute(LOCK)
        for day in days:
            name = partition_name(day, table)
            if await connection.fetchval("SELECT NOT EXISTS (SELECT FROM pg_class WHERE relname = $1)", name):
                # Unlike CREATE ... PARTITION OF, ATTACH does not wait for an analyst's long query.
                await connection.execute(
                    f"""CREATE TABLE {name} (LIKE {table} INCLUDING ALL);
                    ALTER TABLE {table} ATTACH PARTITION {name}
                    FOR VALUES FROM ('{rfc3339(day * DAY_MS)}') TO ('{rfc3339((day + 1) * DAY_MS)}')"""
                )
