"""Connections, and the line between "the database is away" and "this data is bad"."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

import asyncpg
import orjson

from schemas.errors import Unavailable

if TYPE_CHECKING:
    Connection: TypeAlias = asyncpg.pool.PoolConnectionProxy[asyncpg.Record]
else:
    Connection = asyncpg.Connection

# PostgreSQL counts microseconds from 2000. As whole milliseconds, times cross with no datetime objects.
EPOCH_2000_MS = 946_684_800_000
# SQLSTATE classes that blame the data: data exception, integrity violation, program limit.
_BAD_DATA = ("22", "23", "54")

# A value that its column cannot hold, such as half of a surrogate pair.
Unstorable = asyncpg.DataError

# For writers. Their statements are all index probes, and must stay so whatever the statistics say. They are planned
# with their time bounds, which leaves out all but a few of what may be thousands of partitions.
# A writer that freezes in mid-transaction is thrown out, so that its locks go to whoever took over from it.
WRITER_SETTINGS = {
    "plan_cache_mode": "force_custom_plan",
    "enable_seqscan": "off",
    "enable_bitmapscan": "off",
    "max_parallel_workers_per_gather": "0",
    "idle_in_transaction_session_timeout": "10s",
}


def _is_outage(error: Exception) -> bool:
    if isinstance(error, asyncpg.PostgresError):
        return not str(getattr(error, "sqlstate", "")).startswith(_BAD_DATA)
    lost = (OSError, asyncpg.InterfaceError, asyncpg.InternalClientError)
    return isinstance(error, lost) and not isinstance(error, ValueError)


async def _prepare(connection: Any) -> None:
    await connection.set_type_codec(
        "jsonb",
        schema="pg_catalog",
        encoder=lambda value: b"\x01" + orjson.dumps(value),
        decoder=lambda data: orjson.loads(data[1:]),
        format="binary",
    )
    await connection.set_type_codec(
        "timestamptz",
        schema="pg_catalog",
        encoder=lambda ms: ((ms - EPOCH_2000_MS) * 1000,),
        decoder=lambda parts: parts[0] // 1000 + EPOCH_2000_MS,
        format="tuple",
    )
    # An ack promises a durable row, whatever the server's default is.
    await connection.execute(
        "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
    )


async def _keep_as_it_is(connection: Any) -> None:
    pass


class Database:
    """A pool that connects when first used. A `timestamptz` is whole milliseconds since 1970 on this side.

    With `wait_s`, a caller that gets no connection in that time has `Unavailable`.
    """

    def __init__(
        self, url: str, size: int = 1, settings: Mapping[str, str] | None = None, wait_s: float | None = None
    ) -> None:
        self._wait_s = wait_s
        self._pool = asyncpg.create_pool(
            url,
            min_size=0,
            max_size=size,
            init=_prepare,
            reset=_keep_as_it_is,
            timeout=5,
            command_timeout=120,
            server_settings={
                "application_name": "rastro",
                "TimeZone": "UTC",
                "jit": "off",
                **(settings or {}),
            },
        )

    @asynccontextmanager
    async def connection(self) -> AsyncIterator[Connection]:
        try:
            await self._pool
            async with self._pool.acquire(timeout=self._wait_s) as connection:
                yield connection
        except Exception as error:
            if _is_outage(error):
                raise Unavailable(f"the database is not available: {error or type(error).__name__}") from error
            raise

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[Connection]:
        async with self.connection() as connection, connection.transaction():
            yield connection

    async def ping(self) -> None:
        async with self.connection() as connection:
            await connection.execute("SELECT 1", timeout=2)

    async def close(self) -> None:
        await self._pool
        self._pool.terminate()
