"""What the firmware costs while it drives, and how long it takes to send a backlog."""

import asyncio
import math
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

from firmware_ref.store.flash import Folder
from firmware_ref.store.outbox import Outbox
from loadtest.vehicle.board import Board, switched_on
from loadtest.vehicle.centre import Centre, own_centre
from loadtest.vehicle.road import Road, made_up_drive
from schemas.bodies import Flag, Report
from schemas.errors import Unavailable
from schemas.times import DAY_MS, now_ms
from storage.database import Database

MAX_MEMORY_MB, MAX_CPU_PCT = 40, 3
WARM_UP_S, DRAIN_WITHIN_S = 10, 1800
QUEUE_BYTES = 32 * 2**20


class _Unsynced(Folder):
    """A month of waiting for the disk after each record would take longer than the benchmark."""

    def append(self, name: str, data: bytes) -> None:
        with Path(self.path, name).open("ab") as file:
            file.write(data)


def _write_backlog(flash: Path, start_ms: int, count: int) -> int:
    """Driving in a circle, day and night. Returns the bytes that it takes."""
    outbox = Outbox(_Unsynced(str(flash)), QUEUE_BYTES)
    for number in range(count):
        turn = number * 5 * 50 / 3.6 / 2000
        lat, lon = 4.6 + 0.018 * math.sin(turn), -74.08 + 0.018 * math.cos(turn)
        flags = Flag.TRACE_FROM_OBD | Flag.IGNITION_ON | Flag.EXTERNAL_POWER
        outbox.add_report(0, Report(start_ms + 5000 * number, lat, lon, 50, 0, 2590, 4, 100, flags, 9, [50] * 6))
    return outbox.reports.size()


def _peak_mb(process: psutil.Process) -> float:
    status = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return round(int(status[1]) * 1024 / 1e6, 1) if status else math.nan


async def _count_between(centre: Centre, start_ms: int, end_ms: int) -> int:
    database = Database(centre.target.database_url)
    try:
        async with database.connection() as connection:
            sql = "SELECT count(*) FROM positions WHERE time >= $1 AND time < $2"
            return int(await connection.fetchval(sql, start_ms, end_ms))
    finally:
        await database.close()


async def run(
    duration_s: float, days: float, data: str, tell: Callable[[str], None], python: Path | None
) -> dict[str, Any]:
    road, count = Road(made_up_drive()), round(days * DAY_MS / 5000)
    road.target_kmh = None
    async with own_centre() as centre:
        board = Board(centre.folder, road, await centre.register(), {**centre.addresses, "data": data})
        board.python = python.absolute() if python else board.python
        tell(f"Writing {count:,} reports to the unit's flash.")
        start_ms = now_ms() - 5000 * count - 60_000
        flash_bytes = await asyncio.to_thread(_write_backlog, board.flash, start_ms, count)
        backlog = sorted(board.flash.glob("reports-*"))
        async with switched_on(board):
            tell("Draining them.")
            began = time.monotonic()
            await asyncio.sleep(0.1)
            assert board.process
            process = psutil.Process(board.process.pid)
            while backlog:
                if time.monotonic() - began > DRAIN_WITHIN_S or not process.is_running():
                    raise Unavailable(f"the backlog did not drain. The end of the firmware's log:\n{board.log[-2000:]}")
                await asyncio.sleep(0.1 if backlog[-1].exists() else 0)
                backlog = backlog if backlog[-1].exists() else [file for file in backlog if file.exists()]
            drain_s, drain_cpu_s = time.monotonic() - began, sum(process.cpu_times()[:2])
            tell(f"Driving for {duration_s:g} s.")
            await asyncio.sleep(WARM_UP_S)
            live_from, cpu_before = now_ms(), sum(process.cpu_times()[:2])
            await asyncio.sleep(duration_s)
            cpu_pct, memory_mb = 100 * (sum(process.cpu_times()[:2]) - cpu_before) / duration_s, _peak_mb(process)
            live = await _count_between(centre, live_from - 5000, now_ms())
        stored = await _count_between(centre, start_ms, start_ms + 5000 * count)
    return {
        "ok": stored == count and live >= duration_s // 5 and memory_mb < MAX_MEMORY_MB and cpu_pct < MAX_CPU_PCT,
        "peak_memory_mb": memory_mb,
        "cpu_pct": round(cpu_pct, 2),
        "live_reports": live,
        "backlog": count,
        "backlog_stored": stored,
        "backlog_flash_mib": round(flash_bytes / 2**20, 1),
        "drain_s": round(drain_s, 1),
        "drain_cpu_s": round(drain_cpu_s, 1),
    }


def readable(result: dict[str, Any]) -> str:
    return f"""\
Memory at its peak   {{peak_memory_mb}} MB (target: under {MAX_MEMORY_MB})
CPU while driving    {{cpu_pct}}% of a core (target: under {MAX_CPU_PCT}), with {{live_reports}} reports stored
Backlog              {{backlog:,}} reports in {{backlog_flash_mib}} MiB of flash; {{backlog_stored:,}} stored
Drained in           {{drain_s}} s, with {{drain_cpu_s}} s of the unit's CPU""".format(**result)
