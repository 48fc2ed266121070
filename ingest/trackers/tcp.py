"""A tracker's TCP connection. It has no task and no timer of its own."""

import asyncio
from typing import cast

from ingest.metrics import REFUSED, Refusal
from ingest.trackers.link import Link
from ingest.trackers.packets import PeerError
from ingest.trackers.station import Port
from schemas.addresses import plain_host
from schemas.times import now_ms

# Beyond this many unanswered packets, or beyond one while the intake is full, the connection is not read.
MAX_IN_FLIGHT = 64
# Of answers that the other end does not take.
MAX_UNSENT_BYTES = 64 * 1024
# A connection that sends more than this many packets at once lets the others have their turn.
MAX_AT_ONCE = 256
# A codec is given this much at a time, which bounds what it can spend on junk in one turn.
PIECE_BYTES = 4096
CLOSE_WITHIN_S = 5


class Connection(Link, asyncio.Protocol):
    __slots__ = ("_at_end", "_is_paused", "_is_reading", "_transport", "_unread")

    IS_STREAM = True

    def __init__(self, port: Port) -> None:
        super().__init__(port, ("", 0))
        self._transport: asyncio.Transport | None = None
        self._unread = b""
        self._is_paused = self._is_reading = self._at_end = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport = cast(asyncio.Transport, transport)
        port, peer = self.port, transport.get_extra_info("peername")
        if not peer or not port.admits(host := plain_host(peer[0])) or not port.station.enter(self):
            transport.abort()
            return
        self._transport, self.address = transport, (host, peer[1])
        transport.set_write_buffer_limits(MAX_UNSENT_BYTES)
        if tracker := port.station.directory.at_address(port.protocol, self.address):
            self.become(tracker)

    def data_received(self, data: bytes) -> None:
        if not self._at_end:
            self._unread += data
            if len(self._unread) > PIECE_BYTES or not self.port.station.read_soon(self):
                self._read()

    def read(self, *, is_last: bool = False) -> None:
        # Unless it is paused, at most a piece waits, and its end must not cut that short.
        if self._unread:
            self._read(whole=is_last and not self._is_paused)

    def _read(self, *, whole: bool = False) -> None:
        if self._is_reading or self._at_end or (transport := self._transport) is None:
            return
        codec, station, in_flight, now = self.codec, self.port.station, self.in_flight, now_ms()
        self._is_reading = must_wait = True
        is_fed = False
        try:
            for _ in range(PIECE_BYTES if whole else MAX_AT_ONCE):
                if in_flight and not whole and (len(in_flight) >= MAX_IN_FLIGHT or station.gateway.is_full):
                    break
                if (packet := codec.next_packet(now)) is None:
                    if self._unread and not is_fed:
                        is_fed = True
                        codec.receive_data(self._unread[:PIECE_BYTES])
                        self._unread = self._unread[PIECE_BYTES:]
                        continue
                    if must_wait := bool(self._unread):
                        asyncio.get_running_loop().call_soon(self._read)
                    break
                if not self.take(packet, now) or packet.is_last or self._transport is None:
                    self._at_end = True
                    break
            else:
                asyncio.get_running_loop().call_soon(self._read)
        except PeerError:
            REFUSED[Refusal.UNREADABLE].inc()
            self._at_end = True
        finally:
            self._is_reading = False
        if self._at_end:
            codec.buffer = self._unread = b""
            self.answered()
            return
        station.note_holding(self, now)
        if must_wait != self._is_paused:
            self._is_paused = must_wait
            transport.pause_reading() if must_wait else transport.resume_reading()

    def answered(self) -> None:
        if self._at_end:
            if not self.in_flight:
                self.close()
        elif self._is_paused:
            self._read()

    def eof_received(self) -> bool:
        """The other end may still be listening for its acks."""
        self.read(is_last=True)
        self.port.station.release(self, now_ms())
        self.stop_reading()
        return True

    def stop_reading(self) -> None:
        """It is closed once what has been read is answered."""
        self.read(is_last=True)
        self._at_end = True
        self.answered()

    def send(self, data: bytes) -> None:
        if self._transport is not None and not self._transport.is_closing():
            self._transport.write(data)

    def pause_writing(self) -> None:
        self.close()

    def close(self) -> None:
        if (transport := self._transport) is not None:
            self._transport, self._at_end = None, True
            self.port.station.leave(self)
            if transport.get_write_buffer_size():
                asyncio.get_running_loop().call_later(CLOSE_WITHIN_S, transport.abort)
            transport.close()

    def connection_lost(self, exc: Exception | None) -> None:
        try:
            self.read(is_last=True)
        finally:
            self.close()
