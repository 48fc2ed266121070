"""What a codec makes of a tracker's bytes, and what a receiver asks of a codec."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

from ingest.metrics import Refusal
from schemas.bodies import Report
from schemas.commands import Order
from schemas.trackers import Options


class PeerError(Exception):
    """The other end does not speak this protocol, and its connection is closed. Any other exception is a bug."""


class Login(NamedTuple):
    """Who the packets that follow are from. `refusal` is the answer if no such device may speak."""

    id: str | None
    secret: str | None = None
    refusal: bytes = b""


class Signal(NamedTuple):
    """The state of an alarm's cause at the time of `report`.

    With an `event`, the unit says that it has just happened, and two such signals are the same alarm only if their
    time and `event` are. Without one it is a level, which may have been so for hours.
    """

    kind: str
    on: bool
    report: Report
    event: bytes | None = None
    level: int = 0


class Answer(NamedTuple):
    """To the command of this id, or else to the last that was sent."""

    result: str
    reply: str | None = None
    command: int | None = None


@dataclass(slots=True)
class Packet:
    """The receiver sends `ack` once the rest is durable. `content` is the packet as it came, less any secret."""

    content: bytes = b""
    ack: bytes = b""
    # Sent instead if the rest could not be stored.
    nack: bytes = b""
    login: Login | None = None
    reports: Sequence[Report] = ()
    # One for each report.
    attributes: Sequence[Mapping[str, Any]] = ()
    signals: Sequence[Signal] = ()
    # The reports in which a cause that has no signal is off. In the others nothing is known of it.
    complete: Sequence[Report] = ()
    answer: Answer | None = None
    # A time and a text.
    message: tuple[int, str] | None = None
    # Why it can never be read. It is set aside and acknowledged, so that the unit moves on.
    fault: str | None = None
    # Why it was passed over, with no answer.
    dropped: Refusal | None = None
    # `ack` is sent again and again under this name, until a packet `settles` that name.
    repeats: str | None = None
    settles: str | None = None
    # The connection is closed after the answer.
    is_last: bool = False


class BaseCodec:
    """One end of one connection, or of the datagrams of one sender. It has no clock, and is told the time."""

    __slots__ = ("buffer", "options")

    # Whether a unit keeps what it sent until it is acknowledged. If not, the receiver keeps it through an outage.
    RESENDS = True
    # Whether commands can go to a unit that sends datagrams.
    COMMANDS_BY_DATAGRAM = False

    def __init__(self) -> None:
        self.buffer = b""
        # Set by the receiver when it learns who is speaking, before it asks for the next packet.
        self.options = Options()

    def receive_data(self, data: bytes) -> None:
        self.buffer += data

    def next_packet(self, now_ms: int) -> Packet | None:
        """None until a whole one is here. What is left in the buffer then is less than the protocol's largest."""
        raise NotImplementedError

    def read_datagram(self, data: bytes, now_ms: int) -> Iterator[Packet]:
        raise NotImplementedError

    @property
    def is_holding(self) -> bool:
        """Whether something waits for a part that may not come."""
        return False

    def flush(self, now_ms: int) -> list[Packet]:
        """What waits, as it is."""
        return []

    @property
    def in_emergency(self) -> bool:
        """Whether the unit will want an answer when its emergency ends."""
        return False

    def resume_emergency(self) -> None:
        """The unit was in an emergency when it was last heard, on a link that has gone."""

    def command(self, number: int, order: Order) -> list[bytes]:
        """Its frames. Only orders that `schemas.tracker_orders` lets through come here."""
        raise NotImplementedError


def codec_of(protocol: str) -> type[BaseCodec]:
    found: type[BaseCodec] = import_module(f"ingest.trackers.codecs.{protocol}").Codec
    return found


def text_of(data: bytes, encoding: str = "utf-8") -> str:
    """Whatever the bytes are, something that can be stored and shown."""
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return "".join(c for c in text.replace("\r\n", "\n") if c.isprintable() or c == "\n").strip()
