"""Reads a running server's stored rows, CPU and memory at one moment."""

import contextlib
from pathlib import Path
from typing import NamedTuple

import psutil

from loadtest.cpu import cpu_s, local_backend
from loadtest.scenarios.watch import memory_mb
from schemas.errors import Unavailable
from storage.database import Connection


class Reading(NamedTuple):
    """Totals since the start, but for `memory_mb`. `server_s` is without `compiler_s`."""

    stored: int
    zone_events: int
    server_s: float
    compiler_s: float
    postgres_s: float
    memory_mb: float

    def since(self, earlier: "Reading") -> "Reading":
        return Reading(
            self.stored - earlier.stored,
            self.zone_events - earlier.zone_events,
            self.server_s - earlier.server_s,
            self.compiler_s - earlier.compiler_s,
            self.postgres_s - earlier.postgres_s,
            max(self.memory_mb, earlier.memory_mb),
        )


def compiler_s(process: psutil.Process) -> float:
    """The CPU of a JVM's just-in-time compilers, which a server that has run for days no longer spends."""
    total = 0.0
    for thread in process.threads():
        with contextlib.suppress(OSError):
            name = Path(f"/proc/{process.pid}/task/{thread.id}/comm").read_text()
            if name.startswith(("C1 Compiler", "C2 Compiler")):
                total += thread.user_time + thread.system_time
    return total


class Meter:
    """`counts` is a query for positions and zone events. What it costs is kept out of PostgreSQL's CPU."""

    def __init__(self, server: psutil.Process, connection: Connection, backend: psutil.Process, counts: str) -> None:
        self._server, self._connection, self._backend, self._counts = server, connection, backend, counts
        self._postgres = psutil.Process(backend.ppid())
        self._embedded = server in self._postgres.parents()

    @classmethod
    async def on(cls, server: psutil.Process, connection: Connection, counts: str) -> "Meter":
        if (backend := await local_backend(connection)) is None:
            raise Unavailable("PostgreSQL's processes are not visible here, so its CPU can't be measured")
        # Workers would count as the server's load.
        await connection.execute("SET max_parallel_workers_per_gather = 0")
        return cls(server, connection, backend, counts)

    async def read(self) -> Reading:
        """The rows are those of the query's first instant, so the CPU is read just before it."""
        try:
            memory, compiling_s = memory_mb(self._server), compiler_s(self._server)
        except psutil.NoSuchProcess:
            raise Unavailable("the server ended during the race") from None
        postgres_s = cpu_s([self._postgres])
        server_s = cpu_s([self._server]) - compiling_s - (postgres_s if self._embedded else 0)
        postgres_s -= cpu_s([self._backend])
        stored, zone_events = (await self._connection.fetch(self._counts))[0]
        return Reading(stored, zone_events, server_s, compiling_s, postgres_s, memory)
