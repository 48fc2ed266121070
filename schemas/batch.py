"""What a receiver hands on, and the interface of whatever makes it durable."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self

import numpy as np

from schemas.reports import Reports


class RaisedAlarm(NamedTuple):
    """`digest` is of the alarm as the device sent it, and with `unit` is its identity.

    When the device's clock is not credible, `time_ms` is the time of receipt and `clock_ok` is false.
    """

    unit: int
    digest: str
    time_ms: int
    received_ms: int
    kind: str
    level: int
    clock_ok: bool = True
    severity: int | None = None
    direction: str | None = None
    value: int | None = None
    speed_kmh: float | None = None
    lat: float | None = None
    lon: float | None = None
    attitude: str | None = None
    # Of an alarm that the server raises.
    rule: int = 0
    zone: int = 0


class SetAside(NamedTuple):
    """Authentic data that cannot be stored as what it claims to be, kept as it came."""

    unit: int
    received_ms: int
    reason: str
    detail: str
    content: bytes


class Greeting(NamedTuple):
    """A hello frame."""

    unit: int
    time_ms: int
    avl_id: str
    firmware: str


class CommandNote(NamedTuple):
    """`what` is "sent" for a command that went on an ack, or else the result that the unit gave."""

    unit: int
    command: int
    time_ms: int
    what: str
    # The unit's own words, where its protocol has them.
    reply: str | None = None


class Attributes(NamedTuple):
    """What came with the report of this unit and time and has no column, as a JSON object."""

    unit: int
    time_ms: int
    json: bytes


class Message(NamedTuple):
    """A text from a vehicle. All three fields are its identity."""

    unit: int
    time_ms: int
    text: str


@dataclass(slots=True)
class Batch:
    reports: Reports = field(default_factory=Reports.empty)
    alarms: list[RaisedAlarm] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)
    greetings: list[Greeting] = field(default_factory=list)
    command_notes: list[CommandNote] = field(default_factory=list)
    # Each goes with one of `reports`.
    attributes: list[Attributes] = field(default_factory=list)
    messages: list[Message] = field(default_factory=list)

    def of_units(self, units: Sequence[int]) -> Self:
        """Only these units' reports, with their attributes."""
        wanted = set(units)
        reports = self.reports.take(np.isin(self.reports["unit"], units))
        return type(self)(reports, attributes=[own for own in self.attributes if own.unit in wanted])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(
            Reports.join([part.reports for part in parts]),
            [alarm for part in parts for alarm in part.alarms],
            [item for part in parts for item in part.set_aside],
            [greeting for part in parts for greeting in part.greetings],
            [note for part in parts for note in part.command_notes],
            [own for part in parts for own in part.attributes],
            [message for part in parts for message in part.messages],
        )


class Sink(Protocol):
    async def store(self, batch: Batch) -> None:
        """Returns only once the batch is durable. After an exception it may or may not be."""
