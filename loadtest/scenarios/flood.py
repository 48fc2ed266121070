"""Forged datagrams among the real ones. None may be answered."""

import asyncio
from collections.abc import Callable

import numpy as np

from loadtest.fleet import Schedule
from loadtest.frames import Framer
from loadtest.ledger import LATE_MS
from loadtest.sender import MAX_BATCH, TICK_S, Datagrams

# A generator that is behind stops this long after the schedule.
GRACE_MS = 2000


class Flood:
    """One turn of `schedule`, whose devices are the count of datagrams."""

    def __init__(self, schedule: Schedule, framer: Framer, devices: int, size: int, address: tuple[str, int]) -> None:
        self.total = schedule.devices
        self.sent = self.sent_late = self.answered = 0
        self._schedule, rng = schedule, np.random.default_rng()
        self._wire = Datagrams(lambda numbers: framer.forged(numbers, size, rng), framer, devices, address)

    def close(self) -> None:
        self._wire.close()

    async def run(self, clock_ms: Callable[[], int]) -> None:
        schedule = self._schedule
        give_up_ms = schedule.start_ms + schedule.interval_s * 1000 + GRACE_MS
        while self.sent < self.total and (now_ms := clock_ms()) < give_up_ms:
            due = min(schedule.before(now_ms + 1), self.total) - self.sent
            if (count := min(due, MAX_BATCH)) > 0:
                self._wire.send(numbers := np.arange(self.sent, self.sent + count))
                self.sent += count
                self.sent_late += int((now_ms - schedule.time_ms(numbers) > LATE_MS).sum())
            await asyncio.sleep(0 if due > MAX_BATCH else TICK_S)
            if answers := self._wire.read():
                self.answered += len(answers.stored) + len(answers.set_aside) + answers.invalid
