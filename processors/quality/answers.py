"""Exact answers about one vehicle, from its rollups and, at the ends of the interval, its reports."""

import asyncio
from typing import Any

import numpy as np

from processors.quality.outline import Outline, fewer_fixes, fewer_speeds, outline_of
from processors.quality.rolling import PIECE_REPORTS, catch_up, edges, evidence_of
from processors.track import no_fixes
from schemas.errors import InputError
from schemas.quality import Interval
from storage.database import Database
from storage.quality import evidence, figures
from storage.reports import Span

MOST_TRACK_REPORTS = 3_000_000


async def vehicle_figures(database: Database, unit: int, interval: Interval) -> dict[str, Any]:
    await catch_up(database, unit)
    async with database.transaction() as connection:
        return await figures.of_vehicle(connection, unit, *await edges(connection, unit, interval))


async def vehicle_outline(database: Database, unit: int, interval: Interval, most: int) -> tuple[Outline, Span | None]:
    """With at most so many fixes and speeds, and the times of the first and last report. Both ends are included."""
    async with database.connection() as connection:
        pieces = await evidence.in_pieces(connection, Span(unit, *interval), PIECE_REPORTS, MOST_TRACK_REPORTS)
    if pieces is None:
        raise InputError(f"a track is of at most {MOST_TRACK_REPORTS:,} reports; ask for a shorter span")
    so_far = Outline(no_fixes(0), np.zeros((0, 2), np.int64))
    if not pieces:
        return so_far, None
    whole = Span(unit, pieces[0].start, pieces[-1].end)

    def extended(before: Outline, piece: Span, found: evidence.Evidence) -> Outline:
        more = outline_of(piece, found)
        fixes, speeds = np.concatenate([before.fixes, more.fixes]), np.concatenate([before.speeds, more.speeds])
        return Outline(fewer_fixes(fixes, most), fewer_speeds(speeds, whole, most))

    for piece in pieces:
        async with database.transaction() as connection:
            await evidence.by_index_only(connection)
            found = await evidence_of(connection, [piece])
        so_far = await asyncio.to_thread(extended, so_far, piece, found)
    return so_far, whole
