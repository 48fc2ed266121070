"""Spans whose late reports are stored and not yet judged. Rows come and go only under their units' locks."""

from collections.abc import Sequence

from storage.database import Connection
from storage.reports import SPANS, Span, span_arrays


async def add(connection: Connection, spans: Sequence[Span]) -> None:
    await connection.execute(f"INSERT INTO arrears SELECT since, until, unit FROM {SPANS}", *span_arrays(spans))


async def any_left(connection: Connection) -> bool:
    return bool(await connection.fetchval("SELECT EXISTS (SELECT FROM arrears)"))


async def first(connection: Connection, from_unit: int, limit: int) -> list[Span]:
    """In order. They may overlap."""
    sql = "SELECT unit, since, until FROM arrears WHERE unit >= $1 ORDER BY unit, since LIMIT $2"
    return [Span(*row) for row in await connection.fetch(sql, from_unit, limit)]


async def take(connection: Connection, units: list[int], last: Span) -> list[Span]:
    """Those of these units that begin no later in the order than `last`. They are back if the transaction fails."""
    rows = await connection.fetch(
        "DELETE FROM arrears WHERE unit = ANY($1) AND (unit < $2 OR since <= $3) RETURNING unit, since, until",
        units,
        last.unit,
        last.start,
    )
    return sorted(Span(*row) for row in rows)
