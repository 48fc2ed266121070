"""Teltonika: framing over TCP and UDP, and Codec 12 commands. The records are read in teltonika_records.py."""

import re
import struct
import unicodedata
from collections.abc import Iterator

from fastcrc import crc16

from ingest.metrics import Refusal
from ingest.trackers.codecs.teltonika_records import read_records
from ingest.trackers.packets import Answer, BaseCodec, Login, Packet, PeerError, text_of
from schemas.commands import Order

# Records come in packets of up to 1,280 bytes, but an answer to a command may be longer.
MAX_DATA_BYTES = 16_384
MAX_IMEI_BYTES = 32

_OPENING = struct.Struct(">II")
# Length, packet id, a spare byte, AVL packet id, and the length of the IMEI.
_UDP_OPENING = struct.Struct(">H2sBBH")
_COMMANDS, _COMMAND, _RESPONSE = 12, 5, 6
# Codecs 12 to 15 carry commands and serial data, and take no ack.
_UNACKNOWLEDGED = range(12, 16)
_PING = b"\xff"
_NOT_UNDERSTOOD = re.compile(r"unknown command|invalid format", re.IGNORECASE)


def _imei(data: bytes) -> str | None:
    return data.decode() if data.isdigit() and len(data) <= MAX_IMEI_BYTES else None


def _command_text(order: Order, immobiliser: int) -> str:
    match order.kind:
        case "raw":
            return order.text
        case "report_now":
            return "getrecord"
        case "set_interval":
            # How often it records and how often it sends, while moving in its home network.
            return f"setparam 10050:{order.interval_s};10055:{order.interval_s}"
        case "set_output":
            number = immobiliser if order.output == "immobiliser" else order.output
            return f"setdigout {'?' * (number - 1)}{order.on:d}"
        # A unit hands what is not a command to its serial port. The prefix keeps a person's text from being one.
        case "text":
            return f"MSG: {order.text}"
        case "route":
            return f"MSG: {order.text} ({'; '.join(f'{p.lat:.5f},{p.lon:.5f}' for p in order.waypoints)})"
    raise ValueError(f"Teltonika has no command {order.kind}")


class Codec(BaseCodec):
    __slots__ = ()

    def next_packet(self, now_ms: int) -> Packet | None:
        buffer = self.buffer
        if len(buffer) < 2 and buffer != _PING:
            return None
        if buffer[0] == _PING[0]:
            self.buffer = buffer.lstrip(_PING)
            return Packet()
        if buffer[0] or buffer[1]:
            return self._login()
        if len(buffer) < _OPENING.size:
            return None
        zeros, length = _OPENING.unpack_from(buffer)
        if zeros or not 3 <= length <= MAX_DATA_BYTES:
            raise PeerError(f"a packet begins with four zeros and a length of up to {MAX_DATA_BYTES}")
        end = _OPENING.size + length
        if len(buffer) < end + 4:
            return None
        content, data, self.buffer = buffer[: end + 4], buffer[_OPENING.size : end], buffer[end + 4 :]
        if crc16.arc(data) != int.from_bytes(content[end:]):
            return Packet(dropped=Refusal.BAD_CHECKSUM)
        if data[0] in _UNACKNOWLEDGED:
            return _response(content, data)
        return read_records(Packet(content, b"\0\0\0" + data[1:2]), data, self.options.io_map)

    def _login(self) -> Packet | None:
        end = 2 + int.from_bytes(self.buffer[:2])
        if end - 2 <= MAX_IMEI_BYTES and len(self.buffer) < end:
            return None
        if (imei := _imei(self.buffer[2:end])) is None or end - 2 > MAX_IMEI_BYTES:
            raise PeerError("a connection begins with an IMEI")
        self.buffer = self.buffer[end:]
        return Packet(ack=b"\x01", login=Login(imei, refusal=b"\x00"))

    def read_datagram(self, data: bytes, now_ms: int) -> Iterator[Packet]:
        length, packet_id, _, avl_id, imei_bytes = _UDP_OPENING.unpack_from(data.ljust(_UDP_OPENING.size))
        start, end = _UDP_OPENING.size + imei_bytes, 2 + length
        if not start + 3 <= end <= min(len(data), MAX_DATA_BYTES) or not (imei := _imei(data[8:start])):
            yield Packet(dropped=Refusal.UNREADABLE)
            return
        yield Packet(login=Login(imei))
        if data[start] in _UNACKNOWLEDGED:
            yield _response(data[:end], data[start:end])
        else:
            ack = b"\x00\x05" + packet_id + bytes([1, avl_id, data[start + 1]])
            yield read_records(Packet(data[:end], ack), data[start:end], self.options.io_map)

    def command(self, number: int, order: Order) -> list[bytes]:
        text = _command_text(order, (self.options.io_map or {}).get("immobiliser") or 1)
        plain = unicodedata.normalize("NFKD", text.replace("\n", " ")).encode("ascii", "ignore")
        data = bytes([_COMMANDS, 1, _COMMAND]) + len(plain).to_bytes(4) + plain + b"\x01"
        return [_OPENING.pack(0, len(data)) + data + crc16.arc(data).to_bytes(4)]


def _response(content: bytes, data: bytes) -> Packet:
    if data[0] != _COMMANDS or data[2] != _RESPONSE or len(data) != 8 + int.from_bytes(data[3:7]):
        return Packet(content, fault=f"this Codec {data[0]} packet is not the answer to a command")
    reply = text_of(data[7:-1])
    return Packet(content, answer=Answer("unsupported" if _NOT_UNDERSTOOD.search(reply) else "done", reply))
