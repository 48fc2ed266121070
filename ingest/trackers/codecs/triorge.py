"""TRIORGE 1.0, for emergency vehicles on TETRA radio. A datagram is a code, a type, perhaps a length, and a payload."""

import re
from collections.abc import Iterator

from ingest.metrics import Refusal
from ingest.trackers.codecs.nmea import add_live_sentence, nearest_time, report_of
from ingest.trackers.packets import Answer, BaseCodec, Packet, Signal, text_of
from schemas.bodies import Flag, Report
from schemas.commands import Order
from schemas.files.nmea import Instant, checksum_holds, fields_of, time_of_day_ms
from schemas.times import NEVER_MS

# By a position's type: the kind of its alarm, and the level. Types 0 and 5 are no emergency.
EMERGENCIES = {
    1: ("medical_emergency", 1),
    2: ("medical_response", 3),
    3: ("police_emergency", 1),
    4: ("police_response", 3),
}
# A text that comes again this soon, while its ack is unanswered, is a repeat.
SAME_TEXT_MS = 120_000
# After a silence this long the radio may have restarted, and be waiting for its answer again.
RESTART_MS = 120_000

_POSITION, _LAST_TYPE = 1, 5
_RECEIVED, _RECEIVED_CONFIRMED = b"\x02\x00", b"\x02\x01"
_ENDED, _ENDED_CONFIRMED = b"\x03\x00", b"\x03\x01"
_TEXT, _TEXT_ACK, _ACK_ANSWER, _ROUTE = (bytes([4, kind]) for kind in range(4))
_RMC = re.compile(r"((?:G[A-Z]|BD)?RMC,[ -#%-)+-~]*)(?:\*([0-9A-Fa-f]{2}))?")
# An emergency that an earlier receiver heard of.
_SOME_TYPE = -1


def _frame(opening: bytes, payload: bytes = b"") -> bytes:
    return opening + bytes([len(payload)]) + payload


def _angle(degrees: float, digits: int, sides: str) -> str:
    whole, minutes = divmod(round(abs(degrees) * 600_000), 600_000)
    return f"{whole:0{digits}d}{minutes / 10_000:07.4f},{sides[degrees < 0]}"


def _report(payload: bytes, flags: int, now_ms: int) -> Report | None:
    sentence = _RMC.search(payload.decode("latin-1"))
    if not sentence or (sentence[2] and not checksum_holds(*sentence.groups())):
        return None
    if not (fields := fields_of("RMC", sentence[1])):
        return None
    if (clock_ms := time_of_day_ms(fields[1])) is None:
        return Report(now_ms, flags=flags)
    add_live_sentence(instant := Instant(clock_ms), "RMC", fields, now_ms)
    if instant.day_ms is not None:
        return report_of(instant, instant.day_ms + clock_ms, flags)
    return report_of(instant, nearest_time(clock_ms, now_ms) if instant.position else now_ms, flags)


class Codec(BaseCodec):
    __slots__ = ("_emergency", "_heard_ms", "_newest_ms", "_owed", "_text")

    # It does not repeat a scheduled position.
    RESENDS = False
    COMMANDS_BY_DATAGRAM = True

    def __init__(self) -> None:
        super().__init__()
        self._emergency = 0
        # What each position is answered with, until the vehicle confirms it.
        self._owed = b""
        self._newest_ms = self._heard_ms = NEVER_MS
        self._text: tuple[int, str] | None = None

    @property
    def in_emergency(self) -> bool:
        return bool(self._emergency) or bool(self._owed)

    def resume_emergency(self) -> None:
        self._emergency = _SOME_TYPE

    def read_datagram(self, data: bytes, now_ms: int) -> Iterator[Packet]:
        opening, packet = data[:2], Packet(data)
        if len(data) >= 2 and data[0] == _POSITION and data[1] <= _LAST_TYPE:
            self._position(packet, data, now_ms)
        elif opening in (_RECEIVED_CONFIRMED, _ENDED_CONFIRMED):
            if self._owed[:1] == opening[:1]:
                self._owed, packet.settles = b"", "emergency"
        elif opening == _TEXT:
            text = text_of(data[3 : 3 + data[2]]) if len(data) > 2 else ""
            if not self._text or self._text[1] != text or now_ms - self._text[0] > SAME_TEXT_MS:
                self._text = now_ms, text
            packet.message, packet.ack, packet.repeats = self._text if text else None, _frame(_TEXT_ACK), "text"
        elif opening == _TEXT_ACK:
            packet.answer, packet.ack = Answer("done"), _frame(_ACK_ANSWER)
        elif opening == _ACK_ANSWER:
            self._text, packet.settles = None, "text"
        else:
            packet.dropped = Refusal.UNREADABLE
        yield packet

    def _position(self, packet: Packet, data: bytes, now_ms: int) -> None:
        emergency = data[1] if data[1] in EMERGENCIES else 0
        flags = Flag.EMERGENCY.value if emergency else 0
        # The length byte is of no use: the published one is shorter than any RMC sentence.
        report = _report(data[3:], flags, now_ms)
        if report:
            packet.reports, packet.attributes = [report], [{"position_type": data[1]}]
        else:
            packet.fault = "a position holds no RMC sentence with a good checksum"
        report = report or Report(now_ms, flags=flags)
        packet.signals = [
            Signal(kind, key == emergency, report, None, level) for key, (kind, level) in EMERGENCIES.items()
        ]
        # A datagram that was overtaken on the way must not end an emergency. A clock that jumped must not hold one.
        is_overtaken = 0 < self._newest_ms - report.time_ms <= 60_000
        if is_overtaken and not emergency:
            return
        if packet.reports and report.lat is not None and not is_overtaken:
            self._newest_ms = report.time_ms
        was_silent, self._heard_ms = now_ms - self._heard_ms > RESTART_MS, now_ms
        if emergency != self._emergency or (emergency and was_silent):
            self._emergency, self._owed = emergency, _frame(_RECEIVED if emergency else _ENDED)
        if self._owed:
            packet.ack, packet.repeats = self._owed, "emergency"

    def command(self, number: int, order: Order) -> list[bytes]:
        if order.kind == "text":
            return [_frame(_TEXT, order.text.encode())]
        if order.kind == "route":
            points = ",".join(f"{_angle(p.lat, 2, 'NS')},{_angle(p.lon, 3, 'EW')}" for p in order.waypoints)
            return [_frame(_TEXT, order.text.encode()), _frame(_ROUTE, points.encode())]
        raise ValueError(f"TRIORGE has no command {order.kind}")
