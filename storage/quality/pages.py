"""All the rows of an export, a page at a time. No connection is held while a slow reader has a page."""

import pickle
import tempfile
from collections.abc import AsyncIterator
from dataclasses import replace
from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

from schemas.quality import By, Interval, Period, Scope, midnight, whole_days
from storage import queries
from storage.database import Database
from storage.quality import figures, lists

PAGE_ROWS = 2000
Pages = AsyncIterator[list[dict[str, Any]]]


async def positions(database: Database, scope: Scope, interval: Interval) -> Pages:
    """Vehicle by vehicle. Both ends are included, as in the list of positions."""
    after_id, rows = "", list[dict[str, Any]]()
    while True:
        async with database.connection() as connection:
            vehicles = await lists.vehicles(connection, scope, after_id, PAGE_ROWS)
        if not vehicles:
            yield rows
            return
        for unit, after_id in vehicles:
            window: queries.Window | None = queries.Window(PAGE_ROWS, *interval)
            while window:
                async with database.connection() as connection:
                    found = await queries.positions(connection, unit, window)
                window = replace(window, after=[found[-1]["time"]]) if len(found) == PAGE_ROWS else None
                rows += [row | {"device": after_id} for row in found]
                if len(rows) >= PAGE_ROWS:
                    yield rows
                    rows = []


async def events(database: Database, search: lists.Search) -> Pages:
    page = lists.Page(PAGE_ROWS)
    while True:
        async with database.connection() as connection:
            found = await lists.events(connection, search, page)
        if not found:
            return
        yield [
            event.published(device, zone_name) | {"driver": driver, "time": event.time_ms}
            for (event, device, zone_name), driver in found
        ]
        unit, time_ms, kind, zone = found[-1][0].event.key
        page = page._replace(after=[time_ms, unit, kind, zone])


async def trips(database: Database, scope: Scope, interval: Interval) -> Pages:
    page = lists.Page(PAGE_ROWS)
    while True:
        async with database.connection() as connection:
            found = await lists.trips(connection, scope, interval, page)
        if not found:
            return
        yield [row | {"group": row["group_name"]} for row in found]
        page = page._replace(after=[found[-1]["started"], found[-1]["unit"]])


async def of_query(database: Database, query: figures.Query) -> Pages:
    """Sums are worked out once, and wait in a temporary file."""
    with tempfile.TemporaryFile() as spool:
        count = 0
        async with database.transaction() as connection:
            await figures.roomy(connection)
            cursor = await connection.cursor(query.sql, *query.values)
            while rows := await cursor.fetch(PAGE_ROWS):
                pickle.dump([dict(row) for row in rows], spool)
                count += 1
        spool.seek(0)
        for _ in range(count):
            yield pickle.load(spool)


async def rollups(
    database: Database, by: By, period: Period, scope: Scope, interval: Interval, zone: ZoneInfo
) -> Pages:
    """Day by day."""
    first, last = whole_days(interval, zone)
    while True:
        async with database.connection() as connection:
            day = await figures.next_day(connection, first, last)
        if day is None:
            return
        first = day + timedelta(1)
        own = Interval(max(midnight(day, zone), interval.start), min(midnight(first, zone), interval.end))
        async for page in of_query(database, figures.trend(period, scope, own, zone, by)):
            yield page
