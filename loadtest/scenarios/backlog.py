"""The reports that a fleet kept while it had no network, many to a message."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from loadtest.fleet import Schedule
from loadtest.ledger import Ledger
from schemas.reports import Ints


@dataclass(frozen=True, slots=True)
class Past:
    """Each vehicle has `pieces` messages of `each` reports. `schedule` runs through them and on into the present."""

    schedule: Schedule
    pieces: int
    each: int

    @classmethod
    def before(cls, live: Schedule, minutes: float, most_each: int) -> Self:
        """Messages are of one size, so a count that nothing near `most_each` divides is rounded up."""
        turns = math.ceil(minutes * 60 / live.interval_s)
        most = min(most_each, turns)
        each = next((size for size in range(most, most // 2, -1) if turns % size == 0), most)
        pieces = math.ceil(turns / each)
        return cls(replace(live, start_ms=live.start_ms - pieces * each * live.interval_s * 1000), pieces, each)

    @property
    def messages(self) -> int:
        return self.pieces * self.schedule.devices

    def reports_in(self, messages: Ints) -> Ints:
        """A row of report numbers for each. Vehicles take turns, each with its oldest first."""
        piece, vehicle = np.divmod(messages[:, None], self.schedule.devices)
        numbers: Ints = (piece * self.each + np.arange(self.each)) * self.schedule.devices + vehicle
        return numbers

    def message_of(self, numbers: Ints) -> Ints:
        turn, vehicle = np.divmod(numbers, self.schedule.devices)
        messages: Ints = turn // self.each * self.schedule.devices + vehicle
        return messages


class WholeAccount:
    """The ledger of a backlog's messages and that of the live reports, as one of reports."""

    def __init__(self, past: Past, messages: Ledger, live: Ledger) -> None:
        self.schedule = past.schedule
        self._past, self._messages, self._live, self._first_live = past, messages, live, past.messages * past.each

    @property
    def sent(self) -> int:
        return self._first_live + self._live.sent

    def acknowledged(self, numbers: Ints) -> Ints:
        old = numbers[(numbers >= 0) & (numbers < self._first_live)]
        messages = self._past.message_of(old)
        live = self._live.acknowledged(numbers - self._first_live) + self._first_live
        return np.concatenate([old[np.isin(messages, self._messages.acknowledged(messages))], live])
