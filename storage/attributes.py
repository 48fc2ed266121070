"""What trackers report beside a position, as one JSON object for each unit and instant."""

import struct
from collections.abc import AsyncIterator, Sequence
from typing import Any

from schemas.batch import Attributes
from storage.copy_format import CLOSING, OPENING
from storage.database import EPOCH_2000_MS, Connection
from storage.reports import SPANS, Span, by_day, span_arrays

TABLE = "attribute_rows"

# Three fields, each after its length. A jsonb begins with its version.
_ROW = struct.Struct(">hiqiiiB")

# Of two values for a name the greater stays, so the result is the same in any order and however often each comes.
_MERGE = """INSERT INTO attribute_rows AS a (unit, time, attributes)
    SELECT unit, time, jsonb_object_agg(key, value ORDER BY value)
    FROM unnest($1::integer[], $2::timestamptz[], $3::text[]) n (unit, time, json), jsonb_each(json::jsonb)
    GROUP BY unit, time
    ON CONFLICT (unit, time) DO UPDATE SET attributes = (
        SELECT jsonb_object_agg(key, value ORDER BY value)
        FROM (SELECT * FROM jsonb_each(a.attributes) UNION ALL SELECT * FROM jsonb_each(excluded.attributes)) pairs
    ) WHERE a.attributes <> excluded.attributes"""

_IN_SPANS = f"""SELECT s.unit, a.time, a.attributes FROM {SPANS}, LATERAL (
    SELECT * FROM attribute_rows WHERE unit = s.unit AND time BETWEEN s.since AND s.until AND time BETWEEN $4 AND $5
        AND ($6::text[] IS NULL OR attributes ?| $6) OFFSET 0) a"""


async def copy_in(connection: Connection, rows: Sequence[Attributes]) -> None:
    """Only for instants that have none yet, each once."""

    async def data() -> AsyncIterator[bytes]:
        pack = _ROW.pack
        parts = [pack(3, 8, (at - EPOCH_2000_MS) * 1000, 4, unit, len(json) + 1, 1) + json for unit, at, json in rows]
        yield b"".join([OPENING, *parts, CLOSING])

    if rows:
        await connection.copy_to_table(TABLE, source=data(), columns=["time", "unit", "attributes"], format="binary")


async def merge(connection: Connection, rows: Sequence[Attributes]) -> None:
    if rows:
        units, times, objects = zip(*rows, strict=True)
        await connection.execute(_MERGE, units, times, [json.decode() for json in objects])


async def in_spans(
    connection: Connection, spans: Sequence[Span], having: Sequence[str] | None = None
) -> dict[tuple[int, int], dict[str, Any]]:
    """By unit and time. With `having`, only those with one of these names."""
    found: dict[tuple[int, int], dict[str, Any]] = {}
    for numbers in by_day({number: span.start for number, span in enumerate(spans)}):
        units, starts, ends = span_arrays([spans[number] for number in numbers])
        rows = await connection.fetch(_IN_SPANS, units, starts, ends, min(starts), max(ends), having)
        found |= {(row[0], row[1]): row[2] for row in rows}
    return found
