"""The hardware watchdog, fed only while every task is alive, and a log of faults that says each once."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import time
from typing import Iterator

log = logging.getLogger(__name__)


def uptime_ms() -> int:
    """It goes on through a suspend, and no one can set it."""
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1_000_000


class Health:
    def __init__(self) -> None:
        self._deadlines: dict[str, float] = {}
        self._failing: set[str] = set()

    def beat(self, task: str, again_within_s: float) -> None:
        # Not `uptime_ms`: time spent suspended is no sign of a stuck task.
        self._deadlines[task] = time.monotonic() + again_within_s

    def stuck(self) -> list[str]:
        return [task for task, deadline in self._deadlines.items() if time.monotonic() > deadline]

    @contextlib.contextmanager
    def attempt(self, part: str) -> Iterator[None]:
        """A part that is missing or faulty does not stop the others."""
        try:
            yield
        except (OSError, asyncio.TimeoutError) as error:
            if part not in self._failing:
                log.warning("part_failed part=%s error=%s", part, str(error) or "no answer")
            self._failing.add(part)
        else:
            if part in self._failing:
                log.info("part_works part=%s", part)
            self._failing.discard(part)


async def feed_watchdog(path: str | None, health: Health, stopping: asyncio.Event) -> None:
    """With no watchdog, a stuck task ends the process, and init starts it again."""
    fd = None
    try:
        while True:
            if stuck := health.stuck():
                log.error("tasks_stuck tasks=%s", ",".join(stuck))
                if fd is None:
                    raise RuntimeError(f"stuck: {', '.join(stuck)}")
            elif path:
                with health.attempt("watchdog"):
                    fd = os.open(path, os.O_WRONLY | os.O_APPEND) if fd is None else fd
                    os.write(fd, b".")
            await asyncio.sleep(1)
    finally:
        if fd is not None:
            if stopping.is_set():
                # The kernel's word for "this stop is meant". After any other end the board is reset.
                os.write(fd, b"V")
            os.close(fd)
