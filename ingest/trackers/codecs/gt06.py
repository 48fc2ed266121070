"""GT06 and Concox: framing, login, time and commands. What a unit reports is read in the gt06_ files."""

import re
from itertools import islice

from fastcrc import crc16

from ingest.metrics import Refusal
from ingest.trackers.codecs.gt06_events import CAMERA_ALARM, MODULES, read_camera_alarm, read_modules
from ingest.trackers.codecs.gt06_layouts import is_answered, is_passed_over, layout_of
from ingest.trackers.codecs.gt06_reports import dated_fix, read_report
from ingest.trackers.packets import Answer, BaseCodec, Login, Packet, text_of
from schemas.commands import Order
from schemas.times import to_datetime

MAX_FRAME_BYTES = 2048
# While a frame is incomplete, this many later headers are tried, in case its own was junk.
MAX_LOOKAHEAD = 260

_HEADER = re.compile(rb"(?=xx|yy)")
_SHORT, _TRAILER = 0x78, b"\r\n"
_LOGIN, _COMMAND, _TIME = 0x01, 0x80, 0x8A
_ANSWER, _LONG_ANSWER = 0x15, 0x21
_FAILED = re.compile(r"fail|error|invalid", re.IGNORECASE)


def frame(kind: int, content: bytes, serial: bytes) -> bytes:
    checked = bytes([len(content) + 5, kind]) + content + serial
    return b"xx" + checked + crc16.ibm_sdlc(checked).to_bytes(2) + _TRAILER


def _end_of(buffer: bytes, start: int) -> int | None:
    """Of the frame that begins here: None if it is not all here yet, and 0 if it is no frame."""
    opening = start + (3 if buffer[start] == _SHORT else 4)
    if opening > len(buffer):
        return None
    length = int.from_bytes(buffer[start + 2 : opening])
    end = opening + length + 2
    if length < 5 or end - start > MAX_FRAME_BYTES:
        return 0
    if end > len(buffer):
        return None
    sound = buffer[end - 2 : end] == _TRAILER
    return end if sound and crc16.ibm_sdlc(buffer[start + 2 : end - 4]).to_bytes(2) == buffer[end - 4 : end - 2] else 0


class Codec(BaseCodec):
    __slots__ = ()

    RESENDS = False

    def next_packet(self, now_ms: int) -> Packet | None:
        buffer = self.buffer
        header = _HEADER.search(buffer)
        if header is None:
            self.buffer = buffer[-1:] if buffer[-1:] in (b"x", b"y") else b""
            return None
        start = header.start()
        end = _end_of(buffer, start)
        if end == 0:
            self.buffer = buffer[start + 1 :]
            return Packet(dropped=Refusal.BAD_CHECKSUM)
        if end is None:
            # Only a whole frame with a good CRC shows that this one is junk: 0D 0A is also the time 13:10.
            for later in islice(_HEADER.finditer(buffer, start + 1, buffer.rfind(_TRAILER) + 1), MAX_LOOKAHEAD):
                if _end_of(buffer, later.start()):
                    self.buffer = buffer[later.start() :]
                    return Packet(dropped=Refusal.BAD_CHECKSUM)
            self.buffer = buffer[start:]
            return None
        self.buffer = buffer[end:]
        return self._packet(buffer[start:end], now_ms)

    def _packet(self, whole: bytes, now_ms: int) -> Packet:
        at = 3 if whole[0] == _SHORT else 4
        kind, content, serial = whole[at], whole[at + 1 : -6], whole[-6:-4]
        packet = Packet(whole)
        if kind == _LOGIN and len(content) >= 8:
            packet.login, packet.ack = Login(content[:8].hex().removeprefix("0")), frame(kind, b"", serial)
        elif kind == _TIME:
            now = to_datetime(now_ms)
            packet.ack = frame(kind, bytes([now.year % 100, *now.timetuple()[1:6]]), serial)
        elif kind == _ANSWER and len(content) >= 5:
            packet.answer = _answer(content[1:5], text_of(content[5 : 1 + content[0]]))
        elif kind == _LONG_ANSWER and len(content) >= 5:
            packet.answer = _answer(content[:4], text_of(content[5:], "utf-16-be" if content[4] == 2 else "utf-8"))
        elif not is_passed_over(kind, len(content)):
            # Answered even if it is not understood, or the unit sends it again or takes the line for dead.
            packet.ack = frame(kind, b"", serial) if is_answered(kind) and kind != _LOGIN else b""
            if problem := self._read(packet, kind, content, serial, now_ms):
                packet.fault = f"a packet of type 0x{kind:02X} and {len(content)} bytes {problem}"
        return packet

    def _read(self, packet: Packet, kind: int, content: bytes, serial: bytes, now_ms: int) -> str | None:
        """Fills `packet`, or says why not."""
        offset_min = self.options.utc_offset_min or 0
        if kind == CAMERA_ALARM:
            is_read = read_camera_alarm(packet, content, serial, now_ms, offset_min)
        elif kind == MODULES:
            is_read = read_modules(packet, content, now_ms)
        # In a long frame, 32 is a padlock's packet.
        elif (layout := layout_of(kind, content)) and (kind != 0x32 or packet.content[0] == _SHORT):
            fix = None if layout.gps_at is None else dated_fix(content[layout.gps_at :], offset_min)
            is_read = read_report(packet, kind, layout, fix, serial, now_ms)
        else:
            return "is not understood"
        return None if is_read else "is too short or has no date"

    def command(self, number: int, order: Order) -> list[bytes]:
        match order.kind:
            case "raw":
                text = order.text
            case "set_output":
                text = f"RELAY,{order.on:d}#"
            case "set_interval":
                text = f"TIMER,{order.interval_s}#"
            case _:
                raise ValueError(f"GT06 has no command {order.kind}")
        # The unit gives these four bytes back with its answer.
        flagged = number.to_bytes(4) + text.encode()
        return [frame(_COMMAND, bytes([len(flagged)]) + flagged, (number % 2**16).to_bytes(2))]


def _answer(flag: bytes, reply: str) -> Answer:
    return Answer("failed" if _FAILED.search(reply) else "done", reply, int.from_bytes(flag) or None)
