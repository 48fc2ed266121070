"""What a fleet has sent, and what it was told is stored."""

from typing import Protocol

import numpy as np

from loadtest.fleet import Schedule
from schemas.reports import Ints, Mask, distinct

# A report that leaves later than this was held up by the generator, not by the service.
LATE_MS = 250
_WAITING, _SET_ASIDE = -1, -2


class Account(Protocol):
    """What an audit needs of a ledger."""

    @property
    def schedule(self) -> Schedule: ...

    @property
    def sent(self) -> int: ...

    def acknowledged(self, numbers: Ints) -> Ints: ...


class Ledger:
    """Four bytes for each of the last `capacity` reports. Older ones are given up, as from a device's full buffer."""

    def __init__(self, schedule: Schedule, capacity: int) -> None:
        self.schedule = schedule
        self.sent = self.acked = self.set_aside = self.resent = self.invalid_acks = 0
        self.sent_late = self.worst_lag_ms = 0
        # From each report's scheduled time to its first ack.
        self._latency_ms = np.full(capacity, _WAITING, np.int32)

    @property
    def unanswered(self) -> int:
        return self.sent - self.acked - self.set_aside

    def note_sent(self, count: int, now_ms: int) -> None:
        """The next `count` reports have left."""
        numbers = np.arange(self.sent, self.sent + count)
        self._latency_ms[numbers % len(self._latency_ms)] = _WAITING
        lag_ms = now_ms - self.schedule.time_ms(numbers)
        self.sent += count
        self.sent_late += int((lag_ms > LATE_MS).sum())
        self.worst_lag_ms = int(lag_ms.max(initial=self.worst_lag_ms))

    def note_acked(self, numbers: Ints, now_ms: int) -> None:
        fresh = self.waiting(distinct(numbers))
        self._latency_ms[fresh % len(self._latency_ms)] = np.maximum(now_ms - self.schedule.time_ms(fresh), 0)
        self.acked += len(fresh)

    def note_set_aside(self, numbers: Ints) -> None:
        fresh = self.waiting(distinct(numbers))
        self._latency_ms[fresh % len(self._latency_ms)] = _SET_ASIDE
        self.set_aside += len(fresh)

    def _kept(self, numbers: Ints) -> Mask:
        return (numbers >= max(self.sent - len(self._latency_ms), 0)) & (numbers < self.sent)

    def waiting(self, numbers: Ints) -> Ints:
        """Those that were sent and have no answer."""
        found: Ints = numbers[self._kept(numbers) & (self._latency_ms[numbers % len(self._latency_ms)] == _WAITING)]
        return found

    def acknowledged(self, numbers: Ints) -> Ints:
        """Those that the service said it has stored."""
        found: Ints = numbers[self._kept(numbers) & (self._latency_ms[numbers % len(self._latency_ms)] >= 0)]
        return found

    def latency_ms(self, percent: float, first: int = 0, stop: int | None = None) -> int | None:
        """A percentile over the acknowledged reports from number `first` to `stop`, while none has been given up."""
        span = self._latency_ms[first:stop]
        known = span[span >= 0]
        return int(np.percentile(known, percent, method="higher", overwrite_input=True)) if len(known) else None
