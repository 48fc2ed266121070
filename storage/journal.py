"""Lets any number of writers share the database while each remembers its units in memory.

Units fall into 64 lanes. A transaction locks the lanes of its units, so one writer at a time works on a unit,
and records the units in the journal. Entry numbers are drawn under those locks, so within a lane they are in
commit order: the entries since a writer's own last one are exactly what it has missed.
"""

import secrets
from typing import NamedTuple

import numpy as np

from schemas.reports import Ints, distinct
from storage.database import Connection

LANES = 64
_NOT_YET = -1


class Turn(NamedTuple):
    """What was remembered of `stale_units`, and of every unit in `stale_lanes`, no longer holds."""

    stale_units: Ints
    stale_lanes: Ints
    devices_version: int
    zones_version: int


class Journal:
    def __init__(self) -> None:
        self._writer = secrets.randbits(63)
        self._read_to = np.full(LANES, _NOT_YET)

    async def take_turn(self, connection: Connection, units: Ints) -> Turn:
        """First thing in a transaction. If that then fails, forget everything and use a new `Journal`."""
        lanes = distinct(units % LANES)
        read_to = self._read_to[lanes]
        since = int(read_to[read_to != _NOT_YET].min(initial=2**62))
        mask = int(np.bitwise_or.reduce(np.int64(1) << lanes))
        sql = "SELECT * FROM begin_batch($1, $2, $3, $4)"
        row = (await connection.fetch(sql, self._writer, mask, units.astype(">i4").tobytes(), since))[0]
        self._read_to[lanes] = row["entry"]
        stale = np.frombuffer(row["foreign_units"] or b"", ">i4").astype(np.int64)
        return Turn(stale, lanes[read_to < row["pruned_to"]], row["devices_version"], row["zones_version"])


async def evict_stalled(connection: Connection, after_s: float = 10) -> int:
    """Ends writers that hold our locks and froze in mid-statement, where PostgreSQL's idle timeout does not see it."""
    rows = await connection.fetch(
        """SELECT pg_terminate_backend(pid) FROM pg_stat_activity a
        WHERE datname = current_database() AND usename = current_user AND application_name = 'rastro'
            AND state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite')
            AND state_change < now() - make_interval(secs => $1)
            AND EXISTS (SELECT FROM pg_locks l WHERE l.pid = a.pid AND locktype = 'advisory' AND granted
                AND classid IN (1918989172, 1918989173))""",
        after_s,
    )
    return len(rows)


async def prune(connection: Connection, older_than_s: float = 600) -> None:
    await connection.execute(
        """WITH gone AS (DELETE FROM journal WHERE written <= now() - make_interval(secs => $1) RETURNING id)
        UPDATE service SET journal_pruned_to = greatest(journal_pruned_to, (SELECT max(id) FROM gone))
        WHERE EXISTS (SELECT FROM gone)""",
        older_than_s,
    )
