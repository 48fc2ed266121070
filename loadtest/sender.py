"""Sends a fleet's reports on schedule, whatever the answers do, and again until each is acknowledged."""

import asyncio
import contextlib
import selectors
import socket
import sys
import time
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Protocol, Self

import numpy as np

from loadtest.fleet import Fleet
from loadtest.frames import Answers, Framer
from loadtest.ledger import Ledger
from schemas.frame import MAX_FRAME_BYTES
from schemas.reports import Ints, run_starts

# The kernel deals senders among receivers by source port, so one socket would load one receiver.
SOCKETS = 32
SOCKET_BUFFER_BYTES = 2**20
# Each turn has a fixed cost. Sending and reading an ack each wait for up to a turn.
TICK_S = 0.01
# Acks are read between batches of this size.
MAX_BATCH = 1000
RESEND_AFTER_MS = 3000
# After an outage, resends add at most the fleet's own rate, or this many a second for a small fleet.
MIN_RESENDS_PER_S = 2000
# Linux cuts one send into datagrams of a given size. This many of the longest frames fit in one.
_UDP_SEGMENT, MAX_SEGMENTS = 103, 50

# From numbers to the bytes of their messages.
Seal = Callable[[Ints], list[bytes]]


def connected(address: tuple[str, int]) -> socket.socket:
    sock = socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET, socket.SOCK_DGRAM)
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BUFFER_BYTES)
    sock.setblocking(False)
    sock.connect(address)
    return sock


class Wire(Protocol):
    """Carries numbered messages to a service. Nothing here waits, and a failure is one more lost message."""

    def send(self, numbers: Ints) -> None: ...

    def read(self) -> Answers | None:
        """What has come since the last call."""

    def lost(self, numbers: Ints) -> Ints:
        """Of these unanswered ones, those that a device would send again."""

    def close(self) -> None: ...


def _can_segment(sock: socket.socket) -> bool:
    try:
        sock.getsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT)
    except OSError:
        return False
    return sys.platform == "linux"


class Datagrams:
    """A wire over UDP. `seal` gives frames of one length, and `framer` opens their acks."""

    def __init__(self, seal: Seal, framer: Framer, devices: int, address: tuple[str, int]) -> None:
        self._seal, self._framer, self._devices = seal, framer, devices
        self._sockets = [connected(address) for _ in range(min(SOCKETS, devices))]
        # Neighbours in the schedule share a socket, so that their frames can leave in one call.
        self._neighbours = min(max(devices // SOCKETS // 8, 1), MAX_SEGMENTS)
        self._segments = _can_segment(self._sockets[0])
        self._selector = selectors.DefaultSelector()
        for sock in self._sockets:
            self._selector.register(sock, selectors.EVENT_READ, sock.recv)

    def close(self) -> None:
        self._selector.close()
        for sock in self._sockets:
            sock.close()

    def lost(self, numbers: Ints) -> Ints:
        return numbers

    def send(self, numbers: Ints) -> None:
        frames, which = self._seal(numbers), numbers % self._devices // self._neighbours % len(self._sockets)
        starts = np.flatnonzero(run_starts(which) | (np.arange(len(which)) % MAX_SEGMENTS == 0)).tolist()
        for first, stop in pairwise([*starts, len(frames)]):
            self._put(self._sockets[which[first]], frames[first:stop])

    def _put(self, sock: socket.socket, frames: list[bytes]) -> None:
        if self._segments and len(frames) > 1:
            with contextlib.suppress(OSError):
                size = len(frames[0]).to_bytes(2, sys.byteorder)
                sock.sendmsg([b"".join(frames)], [(socket.IPPROTO_UDP, _UDP_SEGMENT, size)])
                return
        for frame in frames:
            try:
                sock.send(frame)
            except OSError:
                continue

    def read(self) -> Answers | None:
        datagrams = []
        for key, _ in self._selector.select(0):
            with contextlib.suppress(OSError):
                for _ in range(MAX_BATCH):
                    datagrams.append(key.data(MAX_FRAME_BYTES))
        return self._framer.open(datagrams) if datagrams else None


class Pacer:
    """Puts a ledger's messages on a wire. A context manager, which closes the wire."""

    def __init__(self, ledger: Ledger, wire: Wire) -> None:
        self._ledger, self._schedule, self._wire = ledger, ledger.schedule, wire
        # When to look at these reports again, earliest first.
        self._in_flight: deque[tuple[int, Ints]] = deque()
        self._resends_per_s = max(self._schedule.devices / self._schedule.interval_s, MIN_RESENDS_PER_S)
        self._origin_s = time.time() - time.monotonic()
        self._resent_at_ms = self.now_ms()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._wire.close()

    def now_ms(self) -> int:
        """The time of day, by a clock that never steps."""
        return int((self._origin_s + time.monotonic()) * 1000)

    async def run(self, total: int, give_up_ms: int, tick_s: float = TICK_S) -> None:
        """Until the first `total` reports are answered, or the time is `give_up_ms`."""
        ledger = self._ledger
        while (ledger.sent < total or ledger.unanswered) and (now_ms := self.now_ms()) < give_up_ms:
            due = min(self._schedule.before(now_ms + 1), total) - ledger.sent
            if (count := min(due, MAX_BATCH)) > 0:
                self._wire.send(numbers := np.arange(ledger.sent, ledger.sent + count))
                self._in_flight.append((self.now_ms() + RESEND_AFTER_MS, numbers))
                ledger.note_sent(count, self.now_ms())
            self._read_acks()
            self._resend()
            await asyncio.sleep(0 if due > MAX_BATCH else tick_s)

    def _read_acks(self) -> None:
        if answers := self._wire.read():
            self._ledger.note_acked(answers.stored, self.now_ms())
            if len(answers.set_aside):
                self._ledger.note_set_aside(answers.set_aside)
            self._ledger.invalid_acks += answers.invalid

    def _resend(self) -> None:
        now_ms, chosen = self.now_ms(), []
        room = min(int((now_ms - self._resent_at_ms) * self._resends_per_s / 1000), MAX_BATCH)
        self._resent_at_ms = now_ms
        while room and self._in_flight and self._in_flight[0][0] <= now_ms:
            due_ms, numbers = self._in_flight.popleft()
            waiting = self._ledger.waiting(numbers)
            if len(waiting) > room:
                self._in_flight.appendleft((due_ms, waiting[room:]))
            if len(waiting):
                chosen.append(waiting[:room])
                room -= len(chosen[-1])
        if chosen:
            self._in_flight.append((now_ms + RESEND_AFTER_MS, waiting := np.concatenate(chosen)))
            if len(again := self._wire.lost(waiting)):
                self._wire.send(again)
                self._ledger.resent += len(again)


class Sender(Pacer):
    """A fleet's reports over UDP, one in a frame. Nobody listening is no error: to a device that is one more loss."""

    def __init__(self, fleet: Fleet, framer: Framer, ledger: Ledger, address: tuple[str, int]) -> None:
        def seal(numbers: Ints) -> list[bytes]:
            return framer.seal(numbers, fleet.reports(ledger.schedule, numbers))

        super().__init__(ledger, Datagrams(seal, framer, ledger.schedule.devices, address))
