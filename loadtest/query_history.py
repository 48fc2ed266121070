"""Made-up history for the benchmark of queries, whose right answers follow from a vehicle's number."""

from collections.abc import Iterator, Sequence

import numpy as np

from schemas.bodies import Flag
from schemas.quality import quarter_of
from schemas.reports import LIMITS, ROW, Reports
from schemas.times import DAY_MS
from storage import reports as stored
from storage.database import Connection
from storage.partitions import ensure_partitions
from storage.quality import due

INTERVAL_MS = 5000
# 25 hours, so that a whole day fits between any two ends inside the first and the last.
REPORTS_EACH = 18_000
TRACE_SAMPLES = 6
BATCH_REPORTS = 100_000
METRES_PER_DEGREE = 111_195.08


def speed_kmh(unit: int) -> int:
    return 30 + unit % 40


def _batches(units: Sequence[int], start_ms: int) -> Iterator[Reports]:
    """Each vehicle drives north at its steady speed. They take turns, as they do in a live table."""
    step, speeds = max(BATCH_REPORTS // len(units), 1), np.array([speed_kmh(unit) for unit in units])
    for first in range(0, REPORTS_EACH, step):
        since_ms = np.repeat(np.arange(first, min(first + step, REPORTS_EACH)) * INTERVAL_MS, len(units))
        rows, kmh = np.zeros(len(since_ms), ROW), np.resize(speeds, len(since_ms))
        for name, (unknown, _, _) in LIMITS.items():
            rows[name] = unknown
        rows["unit"], rows["speed"], rows["flags"] = np.resize(units, len(rows)), kmh * 100, Flag.IGNITION_ON.value
        rows["time"] = rows["received"] = start_ms + since_ms
        rows["lat"], rows["lon"] = np.rint((-40 + kmh * since_ms / 3600 / METRES_PER_DEGREE) * 1e7), -640_000_000
        rows["count"], rows["first"] = TRACE_SAMPLES, np.arange(len(rows)) * TRACE_SAMPLES
        yield Reports(rows, np.repeat(rows["speed"], TRACE_SAMPLES))


async def copy_reports(connection: Connection, units: Sequence[int], start_ms: int) -> None:
    last_ms = start_ms + (REPORTS_EACH - 1) * INTERVAL_MS
    await ensure_partitions(connection, range(start_ms // DAY_MS, last_ms // DAY_MS + 1))
    for batch in _batches(units, start_ms):
        await stored.copy_in(connection, batch)
    await stored.note_progress(connection, dict.fromkeys(units, stored.Noted(last_ms, last_ms)))


async def mark_reports(connection: Connection, units: Sequence[int], start_ms: int) -> None:
    """As the batches that brought them would have."""
    quarters = np.arange(quarter_of(start_ms), quarter_of(start_ms + REPORTS_EACH * INTERVAL_MS) + 1)
    await due.mark(connection, ((np.array(units)[:, None] << 32) + quarters).ravel())
