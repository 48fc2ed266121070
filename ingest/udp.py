"""The UDP receiver. It keeps nothing of a sender, so any number may share a port."""

import asyncio
import contextlib
import logging
import socket
import struct
import sys
from functools import partial
from typing import Any

from ingest.commands import Mailbox
from ingest.door import Opened, is_urgent, open_frame, seal_acks, weight_of
from ingest.intake import Intake, Outcomes
from ingest.metrics import ACKED, REFUSED, Refusal
from ingest.questions import Questions
from ingest.registry import Registry
from schemas.frame import MAX_FRAME_BYTES, Kind
from schemas.times import now_ms

BUFFER_BYTES = 16 * 2**20
MAX_READ = 1000
# Waking for each datagram costs more than the datagram. After a read the socket is left to fill for this long.
REST_S = 0.004
_QUESTION = Kind.QUESTION.value
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55

# A datagram and the address that it came from.
Origin = tuple[bytes, Any]

log = logging.getLogger(__name__)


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
    if (granted := sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)) < BUFFER_BYTES // 4:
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
        self._loop = asyncio.get_running_loop()
        self._resting: asyncio.TimerHandle | None = None
        self._dropped = 0
        # Frames that wait to be stored. When acks are slow devices resend, which must not make them slower still.
        self._in_hand: set[bytes] = set()
        self._loop.add_reader(sock.fileno(), self._awake)

    def stop_reading(self) -> None:
        """Acks for what was read still go out."""
        self._loop.remove_reader(self._socket.fileno())
        if self._resting is not None:
            self._resting.cancel()

    def _awake(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._poll()

    def _poll(self) -> None:
        count = MAX_READ
        try:
            count = self._read()
        finally:
            if count:
                self._resting = self._loop.call_later(REST_S if count < MAX_READ else 0, self._poll)
            else:
                self._loop.add_reader(self._socket.fileno(), self._awake)

    def _read(self) -> int:
        receive, registry, received_ms = self._socket.recvfrom, self._registry, now_ms()
        lanes = (self._intake.positions, self._intake.alarms)
        frames: tuple[list[Opened], ...] = ([], [])
        origins: tuple[list[Origin], ...] = ([], [])
        room = [lane.room for lane in lanes]
        count = resent = 0
        in_hand, behind = self._in_hand, self._intake.positions.is_behind
        while count < MAX_READ:
            try:
                datagram, address = receive(MAX_FRAME_BYTES + 1)
            except OSError:
                break
            count += 1
            if behind and datagram in in_hand:
                resent += 1
                continue
            which = is_urgent(datagram)
            opened = open_frame(registry, datagram, received_ms) if room[which] > 0 else Refusal.OVERLOAD
            if isinstance(opened, Refusal):
                REFUSED[opened].inc()
                continue
            if opened.kind == _QUESTION:
                self._ask(opened, address)
                continue
            room[which] -= weight_of(opened)
            frames[which].append(opened)
            origins[which].append((datagram, address))
            in_hand.add(datagram)
        for lane, own, sent, left in zip(lanes, frames, origins, room, strict=True):
            if own:
                stored = lane.submit(own, lane.room - left, paced=True)
                stored.add_done_callback(partial(self._answer, own, sent))
        if resent:
            REFUSED[Refusal.ALREADY_QUEUED].inc(resent)
        self._count_kernel_drops()
        return count

    def _ask(self, question: Opened, address: Any) -> None:
        def reply(answered: "asyncio.Task[bytes]") -> None:
            with contextlib.suppress(OSError, asyncio.CancelledError):
                self._socket.sendto(answered.result(), address)

        if self._questions and (answering := self._questions.take(question)):
            answering.add_done_callback(reply)
        else:
            REFUSED[Refusal.OVERLOAD].inc()

    def _answer(self, frames: list[Opened], origins: list[Origin], done: "asyncio.Future[Outcomes]") -> None:
        self._in_hand.difference_update(datagram for datagram, _ in origins)
        outcomes = done.result()
        durable = [index for index, faults in enumerate(outcomes) if faults is not None]
        send, waiting, for_ack = self._socket.sendto, self._mailbox.waiting, self._mailbox.for_ack
        answers = [
            (frame := frames[i], bool(outcomes[i]), for_ack(frame.unit, [frame]) if frame.unit in waiting else ())
            for i in durable
        ]
        for index, ack in zip(durable, seal_acks(answers), strict=True):
            try:
                send(ack, origins[index][1])
            except OSError:
                # A lost ack is the network's ordinary fault: the device sends again.
                continue
        ACKED.labels("udp").inc(len(durable))
        if len(durable) < len(frames):
            REFUSED[Refusal.STORE_FAILED].inc(len(frames) - len(durable))

    def _count_kernel_drops(self) -> None:
        if sys.platform == "linux":
            with contextlib.suppress(OSError, struct.error):
                dropped = struct.unpack("9I", self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8]
                if dropped != self._dropped:
                    REFUSED[Refusal.SOCKET_FULL].inc((dropped - self._dropped) % 2**32)
                    self._dropped = dropped
