"""Each batch's newest fixes as one packed row, which API processes follow to keep the live map.

Writers commit in any order, so a reader does not ask for ids after the last it saw. It remembers the snapshot of its
last read, and asks for the rows of the transactions that had not committed then.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from schemas.bodies import NO_I32, NO_U16
from schemas.reports import Reports, run_ends
from storage.database import EPOCH_2000_MS, Connection
from storage.reports import NOTED_WITHIN_MS, by_day

# In the units of `schemas.reports`. Rows outlive an upgrade, so another layout needs another column.
FIX = np.dtype(
    [
        ("time", ">i8"),
        *((name, ">i4") for name in ("unit", "lat", "lon")),
        *((name, ">u2") for name in ("speed", "heading", "flags")),
    ]
)
Fixes = NDArray[np.void]

# A row stays for at least this long after its commit.
KEPT_S = 50

_SINCE = """SELECT pg_snapshot_xmax(now)::text::bigint, ARRAY(SELECT pg_snapshot_xip(now)::text::bigint), (
    SELECT string_agg(fixes, '' ORDER BY id) FROM live_batches
    WHERE (writer >= $1 AND writer < pg_snapshot_xmax(now)::text::bigint) OR writer = ANY($2)
) FROM pg_current_snapshot() now"""

_STORED = f"""SELECT string_agg(timestamptz_send(r.time) || int4send(r.unit) || int4send(lat) || int4send(lon)
    || substr(int4send(coalesce(speed, {NO_U16})), 3) || int2send(coalesce(heading, -1)::int2) || int2send(flags), '')
FROM unnest($1::integer[], $2::timestamptz[]) n (unit, noted), LATERAL (
    SELECT * FROM report_rows WHERE unit = n.unit AND lat IS NOT NULL AND time BETWEEN $3 AND $4
        AND time BETWEEN n.noted AND n.noted + interval '30 minutes' ORDER BY time DESC LIMIT 1) r"""


class Bookmark(NamedTuple):
    """The transactions that a read did not see: those from `first_unseen` on, and those that were `running`."""

    first_unseen: int
    running: list[int]


# A read from here gives no fixes, only a bookmark.
NOW = Bookmark(2**63 - 1, [])


async def note(connection: Connection, new: Reports) -> None:
    """In the batch's transaction, under its units' locks. The reports are in order of unit and time."""
    rows = np.flatnonzero(new["lat"] != NO_I32)
    rows = rows[run_ends(new["unit"][rows])]
    if len(rows):
        fixes = np.empty(len(rows), FIX)
        for name in FIX.names or ():
            fixes[name] = new[name][rows]
        await connection.execute("INSERT INTO live_batches (fixes) VALUES ($1)", fixes.tobytes())


async def since(connection: Connection, bookmark: Bookmark) -> tuple[Fixes, Bookmark]:
    """What was committed since, each unit's in order of commit. Whole if the bookmark is under `KEPT_S` old."""
    first_unseen, running, packed = (await connection.fetch(_SINCE, *bookmark))[0]
    return np.frombuffer(packed or b"", FIX), Bookmark(first_unseen, running)


async def stored(connection: Connection, after_unit: int, limit: int) -> tuple[Fixes, int | None]:
    """The last stored fix of the next `limit` units, and the unit to go on after, if there may be more."""
    rows = await connection.fetch(
        "SELECT unit, noted_fix FROM unit_progress WHERE unit > $1 AND noted_fix IS NOT NULL ORDER BY unit LIMIT $2",
        after_unit,
        limit,
    )
    noted, packed = {row[0]: row[1] for row in rows}, bytearray()
    for units in by_day(noted):
        times = [noted[unit] for unit in units]
        packed += await connection.fetchval(_STORED, units, times, min(times), max(times) + NOTED_WITHIN_MS) or b""
    fixes = np.frombuffer(packed, FIX)
    fixes["time"] = fixes["time"] // 1000 + EPOCH_2000_MS
    return fixes, rows[-1][0] if len(rows) == limit else None


async def prune(connection: Connection) -> None:
    """Deletes what had been committed by the time of the pruning before.

    A row from a transaction that this server has not reached yet came with a backup of another, and goes too.
    """
    await connection.execute(
        f"""WITH due AS (SELECT seen FROM live_pruning WHERE taken <= now() - interval '{KEPT_S} s'), gone AS (
            DELETE FROM live_batches USING due WHERE pg_visible_in_snapshot(writer::text::xid8, due.seen)
                OR writer::text::xid8 >= pg_snapshot_xmax(pg_current_snapshot())
        ) UPDATE live_pruning SET seen = pg_current_snapshot(), taken = clock_timestamp() FROM due"""
    )
