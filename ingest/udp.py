"""The UDP receiver. It keeps nothing of a sender, so any number may share a port."""

import asyncio
import contextlib
import logging
import socket
import struct
import sys
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import compress
from operator import attrgetter

import numpy as np

from ingest.commands import Mailbox
from ingest.datagrams import MOST_AT_ONCE, Addresses, datagrams_of
from ingest.door import URGENT, Opened, Taken, open_frames, seal_acks, weight_of
from ingest.intake import Intake, Outcomes
from ingest.metrics import ACKED, REFUSED, Refusal
from ingest.questions import Questions
from ingest.registry import Registry
from schemas.frame import MAX_FRAME_BYTES, Kind
from schemas.times import now_ms

BUFFER_BYTES = 16 * 2**20
MAX_READ = MOST_AT_ONCE
# Waking for each datagram costs more than the datagram. After a read the socket is left to fill for this long.
REST_S = 0.004
# After a read of this many, if the socket's buffer is large enough.
BUSY_READ, BUSY_REST_S = 40, 0.012
_QUESTION = Kind.QUESTION.value
_KIND = attrgetter("kind")
_ACKED = ACKED.labels("udp")
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55

log = logging.getLogger(__name__)


def _is_cramped(sock: socket.socket) -> bool:
    return sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) < BUFFER_BYTES // 4


def bind(host: str, port: int, *, shared: bool) -> socket.socket:
    """With `shared`, other processes may bind the port too, and the kernel deals senders among them."""
    sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        if shared:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        for option in (socket.SO_RCVBUF, *([_SO_RCVBUFFORCE] if sys.platform == "linux" else [])):
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, BUFFER_BYTES)
        sock.bind((host, port))
    except OSError:
        sock.close()
        raise
    sock.setblocking(False)
    if _is_cramped(sock):
        granted = sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        log.warning("udp_buffer_small", extra={"bytes": granted, "mend": "raise net.core.rmem_max for large fleets"})
    return sock


class UdpReceiver:
    def __init__(
        self,
        sock: socket.socket,
        registry: Registry,
        intake: Intake,
        mailbox: Mailbox,
        questions: Questions | None = None,
    ) -> None:
        self._questions = questions
        self._socket, self._registry, self._intake, self._mailbox = sock, registry, intake, mailbox
        self._datagrams = datagrams_of(sock, MAX_FRAME_BYTES + 1)
        # The kernel's work for many acks is done by another thread, and so on another core.
        self._aside, self._sender = datagrams_of(sock, 1), ThreadPoolExecutor(1, "acks")
        self._busy_rest_s = REST_S if _is_cramped(sock) else BUSY_REST_S
        self._loop = asyncio.get_running_loop()
        self._resting: asyncio.TimerHandle | None = None
        self._dropped, self._is_stopping = 0, False
        self._answers: deque[Callable[[], None]] = deque()
        # Frames that wait to be stored. When acks are slow devices resend, which must not make them slower still.
        self._in_hand: set[bytes] = set()
        self._loop.add_reader(sock.fileno(), self._awake)

    def stop_reading(self) -> None:
        """Acks for what was read still go out."""
        self._loop.remove_reader(self._socket.fileno())
        if self._resting is not None:
            self._resting.cancel()
        self._is_stopping = True
        self._sender.shutdown()
        while self._answers:
            self._answers.popleft()()

    def _awake(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._poll()

    def _poll(self) -> None:
        count = MAX_READ
        try:
            count = self._read()
        finally:
            if count:
                rest_s = REST_S if count < BUSY_READ else self._busy_rest_s if count < MAX_READ else 0
                self._resting = self._loop.call_later(rest_s, self._poll)
            else:
                self._loop.add_reader(self._socket.fileno(), self._awake)

    def _read(self) -> int:
        datagrams, addresses = self._datagrams.read()
        positions, alarms, in_hand = self._intake.positions, self._intake.alarms, self._in_hand
        refusals: list[Refusal] = []
        numbers: Sequence[int] = range(len(datagrams))
        if positions.is_behind:
            numbers = [number for number in numbers if datagrams[number] not in in_hand]
            refusals += [Refusal.ALREADY_QUEUED] * (len(datagrams) - len(numbers))
        if urgent := [number for number in numbers if datagrams[number][1:2] == URGENT]:
            numbers = sorted({*numbers} - {*urgent})
        for lane, own in ((alarms, urgent), (positions, numbers)):
            frames, taken, weight = open_frames(self._registry, datagrams, own, lane.room, refusals, now_ms())
            if _QUESTION in map(_KIND, frames):
                frames, taken, weight = self._less_questions(frames, taken, addresses)
            if frames:
                in_hand.update(whole := [datagrams[number] for number in taken])
                stored = lane.submit(frames, weight, paced=True)
                answer = partial(self._answer, frames, whole, addresses[taken], stored)
                stored.add_done_callback(partial(self._in_turn, answer, lane is alarms))
        for reason, count in Counter(refusals).items():
            REFUSED[reason].inc(count)
        self._count_kernel_drops()
        return len(datagrams)

    def _less_questions(self, frames: list[Opened], numbers: list[int], addresses: Addresses) -> Taken:
        rest = [frame.kind != _QUESTION for frame in frames]
        for frame, number in zip(frames, numbers, strict=True):
            if frame.kind == _QUESTION:
                self._ask(frame, addresses[number : number + 1])
        frames = list(compress(frames, rest))
        return Taken(frames, list(compress(numbers, rest)), sum(map(weight_of, frames)))

    def _ask(self, question: Opened, address: Addresses) -> None:
        def reply(answered: "asyncio.Task[bytes]") -> None:
            with contextlib.suppress(asyncio.CancelledError):
                self._datagrams.send([answered.result()], address)

        if self._questions and (answering := self._questions.take(question)):
            answering.add_done_callback(reply)
        else:
            REFUSED[Refusal.OVERLOAD].inc()

    def _in_turn(self, answer: Callable[[], None], urgent: bool, _: object) -> None:
        """One read's acks in each turn of the loop, so that the next batch is in the database's hands meanwhile."""
        if urgent or self._is_stopping:
            answer()
            return
        if not self._answers:
            self._loop.call_soon(self._answer_next)
        self._answers.append(answer)

    def _answer_next(self) -> None:
        if len(self._answers) > 1:
            self._loop.call_soon(self._answer_next)
        if self._answers:
            self._answers.popleft()()

    def _answer(
        self, frames: list[Opened], datagrams: list[bytes], addresses: Addresses, done: "asyncio.Future[Outcomes]"
    ) -> None:
        self._in_hand.difference_update(datagrams)
        outcomes = done.result()
        if None in outcomes:
            durable = [faults is not None for faults in outcomes]
            REFUSED[Refusal.STORE_FAILED].inc(durable.count(False))
            frames, outcomes = list(compress(frames, durable)), list(compress(outcomes, durable))
            addresses = addresses[np.array(durable)]
        waiting, for_ack = self._mailbox.waiting, self._mailbox.for_ack
        answers = [
            (frame, bool(faults), for_ack(frame.unit, [frame]) if frame.unit in waiting else ())
            for frame, faults in zip(frames, outcomes, strict=True)
        ]
        acks = seal_acks(answers)
        if len(acks) < BUSY_READ or self._is_stopping:
            self._datagrams.send(acks, addresses)
        else:
            self._sender.submit(self._aside.send, acks, addresses)
        _ACKED.inc(len(frames))

    def _count_kernel_drops(self) -> None:
        if sys.platform == "linux":
            with contextlib.suppress(OSError, struct.error):
                dropped = struct.unpack("9I", self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8]
                if dropped != self._dropped:
                    REFUSED[Refusal.SOCKET_FULL].inc((dropped - self._dropped) % 2**32)
                    self._dropped = dropped
