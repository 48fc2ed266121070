"""The simulated fleet as Teltonika units: Codec 8 Extended, and a TCP connection for each."""

import asyncio
import struct
from collections import Counter
from collections.abc import Sequence

import numpy as np
from fastcrc import crc16

from loadtest.fleet import Fleet, Planted, Schedule
from loadtest.teltonika_units import RECORD
from loadtest.wires.lines import Line, Message
from loadtest.wires.plain import without_traces
from schemas.bodies import NO_I32, NO_U8, NO_U16
from schemas.events import EventType
from schemas.reports import Ints, Reports

# A unit's packet has at most 1,280 bytes.
MAX_RECORDS = 14
# With more packets waiting than this, a unit hangs up.
MAX_UNANSWERED = 200
_HARSH_IO = 253
_HARSH = {EventType.HARSH_ACCELERATION.label: 1, EventType.HARSH_BRAKING.label: 2}
# Where a packet says how many records it has.
_COUNT_AT = 9


class TeltonikaFleet(Fleet):
    def reports(self, schedule: Schedule, numbers: Ints) -> Reports:
        """As they must be stored: whole km/h and degrees, and neither accuracy nor a battery's level."""
        reports = super().reports(schedule, numbers)
        reports["speed"][:] = (reports["speed"] + 50) // 100 * 100
        reports["heading"][:] = reports["heading"] // 10 * 10
        reports["accuracy"][:], reports["battery"][:] = NO_U16, NO_U8
        return without_traces(reports)

    def harsh_events(self, schedule: Schedule, numbers: Ints) -> set[Planted]:
        """A unit tells of one in its next record, and of one at most."""
        every_ms, first = schedule.interval_s * 1000, dict[tuple[int, int], str]()
        for vehicle, time_ms, label in sorted(super().harsh_events(schedule, numbers)):
            told_ms = time_ms + (int(schedule.time_ms(np.array(vehicle))) - time_ms) % every_ms
            first.setdefault((vehicle, told_ms), label)
        return {(*key, label) for key, label in first.items()}


def packets(fleet: Fleet, schedule: Schedule, numbers: Ints) -> list[bytes]:
    """One for each row of `numbers`."""
    reports, each = fleet.reports(schedule, numbers.ravel()), numbers.shape[1]
    harsh = {event[:2]: _HARSH[event[2]] for event in fleet.harsh_events(schedule, numbers.ravel())}
    fixed = reports["lat"] != NO_I32
    place = (reports["lon"], reports["lat"], reports["altitude"], reports["heading"] // 10, reports["satellites"])
    columns = [(column * fixed).tolist() for column in (*place, reports["speed"] // 100)]
    records = []
    for vehicle, time_ms, *fix in zip(reports["unit"].tolist(), reports["time"].tolist(), *columns, strict=True):
        kind = harsh.get((vehicle, time_ms))
        small = 239, 1, 240, 1, 21, 4, *((_HARSH_IO, kind) if kind else (200, 0)), 69, 1
        medium = 181, 14, 182, 8, 66, 13_800 + time_ms // 1000 % 50, 67, 4050, 68, 0
        large = 241, 72_207, 16, time_ms // 100 % 10**9
        cause = _HARSH_IO if kind else 0
        records.append(RECORD.pack(time_ms, 0, *fix, cause, 12, 5, *small, 5, *medium, 2, *large, 0, 0))
    found = []
    for first in range(0, len(records), each):
        data = b"".join([bytes([0x8E, each]), *records[first : first + each], bytes([each])])
        found.append(struct.pack(">II", 0, len(data)) + data + crc16.arc(data).to_bytes(4))
    return found


class _Line(Line):
    def __init__(self, imei: str, address: tuple[str, int], failures: Counter[str]) -> None:
        super().__init__(address, failures)
        self._imei, self._buffer = imei, b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.write(len(self._imei).to_bytes(2) + self._imei.encode())

    def data_received(self, data: bytes) -> None:
        if not self.begun:
            return self.begin() if data == b"\x01" else self.end("the login was refused")
        self._buffer += data
        while len(self._buffer) >= 4:
            count, self._buffer = int.from_bytes(self._buffer[:4]), self._buffer[4:]
            if not self.asked or count != self.asked[0].data[_COUNT_AT]:
                return self.end("the answer was not the count of records")
            self.answer(b"")
        return None


class Units:
    """A unit logs in when it has something to send, and again after losing its connection."""

    def __init__(self, imeis: Sequence[str], address: tuple[str, int]) -> None:
        self.failures = Counter[str]()
        self._imeis, self._address = imeis, address
        self._lines: dict[int, _Line] = {}

    def carry(self, message: Message) -> None:
        vehicle = message.number % len(self._imeis)
        line = self._lines.get(vehicle)
        if line is None or line.ended:
            line = self._lines[vehicle] = _Line(self._imeis[vehicle], self._address, self.failures)
        line.ask(message)
        if len(line.asked) > MAX_UNANSWERED:
            line.end("the connection gave no answer")

    def close(self) -> None:
        while self._lines:
            self._lines.popitem()[1].end()
