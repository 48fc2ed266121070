"""Counts of attempts, shared by every process. A count starts with its first attempt and lapses after its span."""

from collections.abc import Sequence
from typing import NamedTuple

from storage.database import Connection

KNOWN_ADDRESSES_PER_USER = 20


class Limit(NamedTuple):
    key: str
    most: int
    span_s: int


class Refusal(NamedTuple):
    """`first` is true once in a span, so that a flood makes one entry in the audit log."""

    wait_s: int
    first: bool


async def take(connection: Connection, limits: Sequence[Limit]) -> Refusal | None:
    """Counts one attempt against all the limits, or against none if one is used up. Give them in a fixed order."""
    await connection.execute(
        "DELETE FROM attempts WHERE key IN (SELECT key FROM attempts WHERE until <= now() FOR UPDATE SKIP LOCKED)"
    )
    for taken, limit in enumerate(limits):
        [(count, wait_s)] = await connection.fetch(
            """INSERT INTO attempts AS a VALUES ($1, 1, now() + make_interval(secs => $2))
            ON CONFLICT (key) DO UPDATE SET count = least(a.count + 1, $3 + 2)
            RETURNING count, ceil(extract(epoch FROM until - now()))::integer""",
            limit.key,
            limit.span_s,
            limit.most,
        )
        if count > limit.most:
            await give_back(connection, limits[:taken])
            return Refusal(max(wait_s, 1), count == limit.most + 1)
    return None


async def give_back(connection: Connection, limits: Sequence[Limit]) -> None:
    for limit in limits:
        sql = "UPDATE attempts SET count = greatest(least(count, $2) - 1, 0) WHERE key = $1"
        await connection.execute(sql, limit.key, limit.most)


async def clear(connection: Connection, limit: Limit) -> None:
    await connection.execute("DELETE FROM attempts WHERE key = $1", limit.key)


async def is_known(connection: Connection, user_id: int | None, address: str) -> bool:
    sql = "SELECT true FROM known_addresses WHERE user_id = $1 AND address = $2"
    return bool(await connection.fetchval(sql, user_id, address))


async def make_known(connection: Connection, user_id: int, address: str) -> None:
    await connection.execute(
        "INSERT INTO known_addresses VALUES ($1, $2) ON CONFLICT (user_id, address) DO UPDATE SET seen_at = now()",
        user_id,
        address,
    )
    await connection.execute(
        """DELETE FROM known_addresses WHERE user_id = $1 AND address IN (
        SELECT address FROM known_addresses WHERE user_id = $1 ORDER BY seen_at DESC OFFSET $2)""",
        user_id,
        KNOWN_ADDRESSES_PER_USER,
    )
