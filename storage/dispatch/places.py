"""Places. One with the name, address and position of a stored one, however they are spelt, is that place."""

import asyncio
import csv
import hashlib
import io
from collections.abc import AsyncIterator, Sequence
from typing import Any, NamedTuple

import asyncpg
import orjson

from schemas.errors import Conflict, NotFound
from schemas.places import MAX_KEYWORDS, Place
from storage.database import Connection
from storage.dispatch import words

MAX_CATEGORIES = 1000
IMPORT_WITHIN_S = 600

_SHOWN = "id, name, address, category, keywords, lat, lon"
_NAMES = ("identity", *Place._fields, "name_key", "category_key", "name_words", "words")
_COLUMNS = ", ".join(_NAMES)
_VALUES = "$1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11"
# Grows with the distance from ({0}, {1}) by the haversine formula.
_HAVERSINE = "sin(radians(lat - {0}) / 2) ^ 2 + cos(radians(lat)) * cos(radians({0})) * sin(radians(lon - {1}) / 2) ^ 2"
_SAME = "a place with this name, address and position exists already"

Point = tuple[float, float]


class Imported(NamedTuple):
    """`repeated` counts the entries that the file itself has twice."""

    created: int
    updated: int
    unchanged: int
    repeated: int
    deleted: int


def _identity(place: Place) -> str:
    position = f"{round(place.lat * 1e6)}\0{round(place.lon * 1e6)}"
    key = f"{words.folded(place.name)}\0{words.folded(place.address or '')}\0{position}"
    return hashlib.blake2b(key.encode(), digest_size=16).hexdigest()


def _derived(place: Place) -> tuple[str, str | None, str, str]:
    return (
        words.folded(place.name),
        words.folded(place.category) if place.category else None,
        words.lexemes(place.name),
        words.lexemes(place.name, place.address, place.category, *place.keywords),
    )


def _as_csv(places: Sequence[Place]) -> tuple[list[bytes], int]:
    """In pieces, and how many different places there are. A repeat adds its category and keywords to the first."""
    distinct: dict[str, Place] = {}
    for place in places:
        first = distinct.setdefault(identity := _identity(place), place)
        if first is not place:
            category = first.category or place.category
            more = [place.category] if place.category and place.category != category else []
            keywords = tuple(dict.fromkeys([*first.keywords, *place.keywords, *more]))[:MAX_KEYWORDS]
            distinct[identity] = first._replace(category=category, keywords=keywords)
    pieces, entries = [], list(distinct.items())
    for start in range(0, len(entries), 1000):
        text = io.StringIO()
        csv.writer(text).writerows(
            (identity, *place[:-1], orjson.dumps(place.keywords).decode(), *_derived(place))
            for identity, place in entries[start : start + 1000]
        )
        pieces.append(text.getvalue().encode())
    return pieces, len(entries)


async def _streamed(pieces: list[bytes]) -> AsyncIterator[bytes]:
    for piece in pieces:
        yield piece


async def import_places(connection: Connection, places: Sequence[Place], *, replace: bool = False) -> Imported:
    """In a transaction. With `replace`, stored places of the file's categories that it does not have are deleted."""
    pieces, count = await asyncio.to_thread(_as_csv, places)
    # Imports take turns, and readers go on.
    await connection.execute("LOCK places IN SHARE ROW EXCLUSIVE MODE", timeout=IMPORT_WITHIN_S)
    await connection.execute(f"CREATE TEMP TABLE arriving ON COMMIT DROP AS SELECT {_COLUMNS} FROM places LIMIT 0")
    await connection.copy_to_table(
        "arriving", source=_streamed(pieces), format="csv", force_not_null=["name_words", "words"]
    )
    await connection.execute("ANALYZE arriving")
    stored, arriving = (", ".join(f"{table}.{name}" for name in Place._fields) for table in "pa")
    statements = [
        f"""UPDATE places p SET ({_COLUMNS}) = ROW(a.*) FROM arriving a
        WHERE p.identity = a.identity AND ({stored}) IS DISTINCT FROM ({arriving})""",
        f"""INSERT INTO places ({_COLUMNS}) SELECT * FROM arriving a
        WHERE NOT EXISTS (SELECT FROM places WHERE identity = a.identity)""",
        f"""DELETE FROM places p WHERE {replace} AND NOT EXISTS (SELECT FROM arriving WHERE identity = p.identity)
        AND coalesce(category_key, '') IN (SELECT coalesce(category_key, '') FROM arriving)""",
    ]
    tags = [await connection.execute(statement, timeout=IMPORT_WITHIN_S) for statement in statements]
    updated, created, deleted = (int(tag.rpartition(" ")[2]) for tag in tags)
    await connection.execute("SELECT gin_clean_pending_list('places_by_word'); ANALYZE places")
    return Imported(created, updated, count - created - updated, len(places) - count, deleted)


def _found(row: asyncpg.Record | None, place_id: int) -> dict[str, Any]:
    if row is None:
        raise NotFound(f"no place has the id {place_id}")
    return dict(row)


async def get(connection: Connection, place_id: int, *, lock: bool = False) -> dict[str, Any]:
    if lock:
        await connection.execute("LOCK places IN ROW EXCLUSIVE MODE")
    sql = f"SELECT {_SHOWN} FROM places WHERE id = $1 {'FOR UPDATE' if lock else ''}"
    return _found(await connection.fetchrow(sql, place_id), place_id)


async def _write(connection: Connection, sql: str, place: Place, *more: int) -> dict[str, Any]:
    try:
        rows = await connection.fetch(f"{sql} RETURNING {_SHOWN}", _identity(place), *place, *_derived(place), *more)
    except asyncpg.UniqueViolationError:
        raise Conflict(_SAME) from None
    return dict(rows[0])


async def create(connection: Connection, place: Place) -> dict[str, Any]:
    return await _write(connection, f"INSERT INTO places ({_COLUMNS}) VALUES ({_VALUES})", place)


async def change(connection: Connection, place_id: int, place: Place) -> dict[str, Any]:
    """Of a place that this transaction has locked."""
    return await _write(connection, f"UPDATE places SET ({_COLUMNS}) = ({_VALUES}) WHERE id = $12", place, place_id)


async def delete(connection: Connection, place_id: int) -> None:
    _found(await connection.fetchrow("DELETE FROM places WHERE id = $1 RETURNING id", place_id), place_id)


async def categories(connection: Connection) -> list[dict[str, Any]]:
    """The largest ones, by name. Each is spelt as most of its places spell it."""
    rows = await connection.fetch(
        f"""SELECT name, count FROM (
            SELECT category_key, (array_agg(category ORDER BY n DESC, category COLLATE "C"))[1] AS name,
                sum(n)::integer AS count
            FROM (SELECT category_key, category, count(*) AS n FROM places WHERE category IS NOT NULL GROUP BY 1, 2) s
            GROUP BY 1 ORDER BY count DESC, 1 LIMIT {MAX_CATEGORIES}
        ) largest ORDER BY category_key"""
    )
    return [dict(row) for row in rows]


class _Select:
    """A query of the places of a category, or of all, that is planned for its own values."""

    def __init__(self, category: str | None) -> None:
        self._values: list[object] = []
        self.where = [f"category_key = {self.value(words.folded(category))}"] if category else []
        self.order: list[str] = []

    def value(self, value: object) -> str:
        self._values.append(value)
        return f"${len(self._values)}"

    async def fetch(self, connection: Connection, limit: int, offset: int = 0) -> list[dict[str, Any]]:
        sql = f"""SELECT {_SHOWN} FROM places WHERE {" AND ".join(self.where) or "true"}
            ORDER BY {", ".join([*self.order, "id"])} LIMIT {limit:d} OFFSET {offset:d}"""
        async with connection.transaction():
            await connection.execute("SET LOCAL plan_cache_mode = force_custom_plan")
            return [dict(row) for row in await connection.fetch(sql, *self._values)]


async def search(
    connection: Connection,
    text: str | None,
    category: str | None,
    near: Point | None,
    limit: int,
    offset: int = 0,
    *,
    best_match_first: bool = True,
) -> list[dict[str, Any]]:
    """The name itself, then whole words, then words of the name; among equals the nearest, or by name."""
    select = _Select(category)
    if text:
        if not (beginnings := words.query(text)):
            return []
        matching = f"{select.value(beginnings)}::tsquery"
        select.where.append(f"words @@ {matching}")
        if best_match_first:
            select.order += [
                f"name_key = {select.value(words.folded(text))} DESC",
                f"words @@ {select.value(words.query(text, whole_words=True))}::tsquery DESC",
                f"name_words @@ {matching} DESC",
            ]
    select.order.append(_HAVERSINE.format(*map(select.value, near)) if near else "name_key")
    return await select.fetch(connection, limit, offset)


async def within(
    connection: Connection, box: tuple[float, float, float, float], category: str | None, limit: int
) -> list[dict[str, Any]]:
    """`box` is west, south, east and north; east may run on past 180.

    Of too many, the same ones are chosen each time, from all over the box: their identities are as good as random.
    """
    select = _Select(category)
    west, south, east, north = (f"{select.value(edge)}::float8" for edge in box)
    select.where += [
        f"lat BETWEEN {south} AND {north}",
        f"(lon BETWEEN {west} AND {east} OR lon <= {east} - 360)",
    ]
    select.order.append("identity")
    return await select.fetch(connection, limit)
