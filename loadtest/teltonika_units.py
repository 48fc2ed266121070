"""Simulated Teltonika units, each with a TCP connection of its own."""

import asyncio
import struct
import time
from collections import deque
from dataclasses import dataclass, field
from typing import cast

from fastcrc import crc16

# Codec 8 Extended: the position, no event, and the twelve IO elements that such units send as delivered.
RECORD = struct.Struct(">QBiihHBH HH H" + "HB" * 5 + "H" + "HH" * 5 + "H" + "HI" * 2 + "HH")
SPEED_KMH = 36
# Of latitude, in 1e-7 degrees, in a second at that speed.
_STEP = 899


def packet(vehicle: int, first: int, count: int, start_ms: int, spacing_ms: int) -> bytes:
    """Records `first` onwards of a vehicle that drives north along a street of its own."""
    records = []
    for number in range(first, first + count):
        seconds = number * spacing_ms // 1000
        place = -585_000_000 + vehicle % 2000 * 1000, -347_000_000 + vehicle // 2000 * 10_000 + seconds * _STEP
        small = 239, 1, 240, 1, 21, 4, 200, 0, 69, 1
        medium = 181, 14, 182, 8, 66, 13_800 + number % 50, 67, 4050, 68, 0
        large = 241, 72_207, 16, 1_000_000 + seconds * 10
        head = start_ms + number * spacing_ms, 0, *place, 25, 0, 11, SPEED_KMH, 0, 12
        records.append(RECORD.pack(*head, 5, *small, 5, *medium, 2, *large, 0, 0))
    data = b"".join([bytes([0x8E, count]), *records, bytes([count])])
    return struct.pack(">II", 0, len(data)) + data + crc16.arc(data).to_bytes(4)


@dataclass(slots=True)
class Tally:
    """Of records, but for `dropped`, which counts connections."""

    sent: int = 0
    acked: int = 0
    dropped: int = 0
    waits_s: list[float] = field(default_factory=list)


class Unit(asyncio.Protocol):
    def __init__(self, imei: str, tally: Tally) -> None:
        self._imei, self._tally = imei, tally
        self.accepted: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._buffer = b""
        # When each unanswered packet was due.
        self._due: deque[float] = deque()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.write(len(self._imei).to_bytes(2) + self._imei.encode())

    def send(self, data: bytes, records: int, due: float) -> None:
        self._tally.sent += records
        if not self.transport.is_closing():
            self._due.append(due)
            self.transport.write(data)

    def data_received(self, data: bytes) -> None:
        if not self.accepted.done():
            self.accepted.set_result(data == b"\x01")
            return
        self._buffer += data
        while len(self._buffer) >= 4 and self._due:
            self._tally.acked += int.from_bytes(self._buffer[:4])
            self._tally.waits_s.append(time.monotonic() - self._due.popleft())
            self._buffer = self._buffer[4:]

    def connection_lost(self, exc: Exception | None) -> None:
        self._tally.dropped += 1
        if not self.accepted.done():
            self.accepted.set_result(False)
