"""What wires over TCP share: connections that open when first needed, and answer in the order asked."""

import asyncio
from collections import Counter, deque
from typing import NamedTuple, Protocol, cast

import numpy as np

from loadtest.frames import Answers, Framer
from loadtest.sender import Seal
from schemas.reports import Ints

CONNECT_WITHIN_S = 20


class Message(NamedTuple):
    wire: "OverTcp"
    number: int
    data: bytes


class Carrier(Protocol):
    """The connections of a fleet. `failures` counts what went wrong, by its description."""

    failures: Counter[str]

    def carry(self, message: Message) -> None: ...

    def close(self) -> None: ...


class OverTcp:
    """A wire. With a `framer`, each answer's body must be a true ack; without, success is all that there is."""

    def __init__(self, carrier: Carrier, seal: Seal, framer: Framer | None = None) -> None:
        self._carrier, self._seal, self._framer = carrier, seal, framer
        self._under_way: set[int] = set()
        self._answered: list[int] = []
        self._bodies: list[bytes] = []

    def send(self, numbers: Ints) -> None:
        for number, data in zip(numbers.tolist(), self._seal(numbers), strict=True):
            self._under_way.add(number)
            self._carrier.carry(Message(self, number, data))

    def settle(self, number: int, body: bytes | None) -> None:
        """None if it failed."""
        self._under_way.discard(number)
        if body is not None:
            self._answered.append(number)
            self._bodies.append(body)

    def read(self) -> Answers | None:
        if not self._answered:
            return None
        numbers, bodies, self._answered, self._bodies = np.array(self._answered), self._bodies, [], []
        return self._framer.open(bodies) if self._framer else Answers(numbers, numbers[:0], 0)

    def lost(self, numbers: Ints) -> Ints:
        """TCP itself repeats what is still on a connection."""
        return np.array([number for number in numbers.tolist() if number not in self._under_way], np.int64)

    def close(self) -> None:
        self._carrier.close()


class Line(asyncio.Protocol):
    """One connection. Messages wait until a subclass calls `begin`, and fail if it ends."""

    def __init__(self, address: tuple[str, int], failures: Counter[str], *, tls: bool = False) -> None:
        self.asked: deque[Message] = deque()
        self.ended = self.begun = False
        self.failures = failures
        self.transport: asyncio.Transport | None = None
        self._opening = asyncio.create_task(self._open(address, tls))

    async def _open(self, address: tuple[str, int], tls: bool) -> None:
        try:
            async with asyncio.timeout(CONNECT_WITHIN_S):
                await asyncio.get_running_loop().create_connection(lambda: self, *address, ssl=tls or None)
        except OSError as error:
            self.end(f"could not connect ({type(error).__name__})")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.end("the connection was closed")

    def write(self, data: bytes) -> None:
        if self.transport and not self.transport.is_closing():
            self.transport.write(data)

    def begin(self) -> None:
        self.begun = True
        self.write(b"".join(message.data for message in self.asked))

    def ask(self, message: Message) -> None:
        self.asked.append(message)
        if self.begun:
            self.write(message.data)

    def answer(self, body: bytes | None) -> None:
        if self.asked:
            wire, number, _ = self.asked.popleft()
            wire.settle(number, body)

    def end(self, failure: str | None = None) -> None:
        self.ended = True
        if failure and self.asked:
            self.failures[failure] += len(self.asked)
        while self.asked:
            self.answer(None)
        self._opening.cancel()
        if self.transport:
            self.transport.abort()
