"""One protocol's UDP socket. Nothing that a datagram holds can close it."""

import asyncio
import contextlib
import logging
import socket
from typing import Any

from ingest.metrics import REFUSED, Refusal
from ingest.trackers.directory import Address
from ingest.trackers.link import Link
from ingest.trackers.station import Port
from schemas.addresses import join_address, plain_host
from schemas.lights import SWITCHED
from schemas.times import now_ms

MAX_DATAGRAM_BYTES = 16_384
MAX_READ = 256
# Of one sender's packets that wait for the store.
MAX_IN_FLIGHT = 1024

log = logging.getLogger(__name__)


class _Sender(Link):
    __slots__ = ("_key", "_receiver", "reply_to")

    def __init__(self, receiver: "UdpPort", key: object, address: Address) -> None:
        super().__init__(receiver.port, address)
        self._receiver, self._key = receiver, key
        self.reply_to: Any = None

    def send(self, data: bytes) -> None:
        # A lost answer is the network's ordinary fault.
        with contextlib.suppress(OSError):
            self._receiver.socket.sendto(data, self.reply_to)

    def close(self) -> None:
        if self._receiver.senders.get(self._key) is self:
            del self._receiver.senders[self._key]
            self.port.station.leave(self)


class UdpPort:
    def __init__(self, sock: socket.socket, port: Port) -> None:
        self.socket, self.port = sock, port
        # By address; or by device where that is known by its address, since its source port may change.
        self.senders: dict[object, _Sender] = {}
        asyncio.get_running_loop().add_reader(sock.fileno(), self._read)

    def stop_reading(self) -> None:
        asyncio.get_running_loop().remove_reader(self.socket.fileno())

    def _read(self) -> None:
        now = now_ms()
        for _ in range(MAX_READ):
            try:
                data, origin = self.socket.recvfrom(MAX_DATAGRAM_BYTES)
            except OSError:
                return
            try:
                if sender := self._sender(data, (plain_host(origin[0]), origin[1])):
                    sender.reply_to = origin
                    self._take(sender, data, now)
            except Exception:
                log.exception("datagram_failed", extra={"protocol": self.port.protocol.name})

    def _sender(self, data: bytes, address: Address) -> _Sender | None:
        port, station = self.port, self.port.station
        if not port.admits(address[0]):
            return None
        tracker = station.directory.at_address(port.protocol, address)
        by_address = port.protocol.known_by == "address"
        if by_address and data.startswith(SWITCHED):
            station.note_light_answer([join_address(*address)])
            return None
        if by_address and tracker is None:
            REFUSED[Refusal.UNKNOWN_DEVICE].inc()
            station.directory.note_unknown(port.protocol, None, address)
            return None
        key = tracker if by_address else address
        if (sender := self.senders.get(key)) is None:
            if not station.enter(sender := _Sender(self, key, address)):
                return None
            self.senders[key] = sender
        if tracker and sender.tracker is None:
            sender.become(tracker)
        return sender

    def _take(self, sender: _Sender, data: bytes, now: int) -> None:
        station = self.port.station
        for packet in sender.codec.read_datagram(data, now):
            waiting = len(sender.in_flight)
            # While the intake is full, a sender may have one packet in it, and any alarm.
            is_shed = waiting >= MAX_IN_FLIGHT or (waiting and station.gateway.is_full)
            if is_shed and not packet.login and (waiting >= 2 * MAX_IN_FLIGHT or not any(s.on for s in packet.signals)):
                REFUSED[Refusal.OVERLOAD].inc()
            elif not sender.take(packet, now):
                # Or what it sends next would be taken for the device that it named before.
                sender.close()
                return
        station.note_holding(sender, now)
