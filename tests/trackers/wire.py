"""Packets as each kind of tracker builds them, written apart from the codecs."""

import struct
from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import xor

from ingest.trackers.packets import codec_of
from schemas.trackers import Options


def crc(data, polynomial, start):
    value = start
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (polynomial if value & 1 else 0)
    return value ^ start


def utc(time_ms):
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=time_ms)


def ms(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


def avl_record(time_ms, lat=-34.6037, lon=-58.3816, speed=50, io=(), event=0, priority=0, satellites=9, codec=0x8E):
    """`io` maps ids to numbers, each sent in the fewest bytes, or to bytes."""
    io = dict(io)
    key, count = {0x08: "BB", 0x8E: "HH", 0x10: "HB"}[codec]
    data = struct.pack(">QBiihHBH", time_ms, priority, round(lon * 1e7), round(lat * 1e7), -12, 90, satellites, speed)
    data += struct.pack(f">{key}", event) + b"\x01" * (codec == 0x10) + struct.pack(f">{count}", len(io))
    for least, beyond, width in ((0, 2**8, "B"), (2**8, 2**16, "H"), (2**16, 2**32, "I"), (2**32, 2**64, "Q")):
        own = [struct.pack(f">{key}{width}", i, v) for i, v in io.items() if type(v) is int and least <= v < beyond]
        data += struct.pack(f">{count}", len(own)) + b"".join(own)
    if codec == 0x8E:
        own = [struct.pack(">HH", i, len(v)) + v for i, v in io.items() if type(v) is bytes]
        data += struct.pack(">H", len(own)) + b"".join(own)
    return data


def avl_data(*records, codec=0x8E):
    return bytes([codec, len(records)]) + b"".join(records) + bytes([len(records)])


def teltonika_frame(data):
    return struct.pack(">II", 0, len(data)) + data + struct.pack(">I", crc(data, 0xA001, 0))


def avl(*records, codec=0x8E):
    return teltonika_frame(avl_data(*records, codec=codec))


def avl_datagram(imei, *records, packet_id=0xBEEF, avl_id=0x2A):
    rest = struct.pack(">HBBH", packet_id, 1, avl_id, len(imei)) + imei.encode() + avl_data(*records)
    return struct.pack(">H", len(rest)) + rest


def teltonika_login(imei):
    return struct.pack(">H", len(imei)) + imei.encode()


def codec12(text, kind=6):
    return teltonika_frame(struct.pack(">BBBI", 12, 1, kind, len(text)) + text.encode() + b"\x01")


def gt06(kind, content=b"", serial=1, long=False):
    checked = (len(content) + 5).to_bytes(1 + long) + bytes([kind]) + content + serial.to_bytes(2)
    return (b"\x79\x79" if long else b"\x78\x78") + checked + crc(checked, 0x8408, 0xFFFF).to_bytes(2) + b"\r\n"


CELL = bytes.fromhex("01CC00287D001FB8")


def gt06_gps(time_ms, lat=-34.6, lon=-58.4, speed=50, fixed=True):
    when = utc(time_ms)
    course = 90 | (lat >= 0) << 10 | (lon < 0) << 11 | fixed << 12
    place = struct.pack(">BIIBH", 0xC9, round(abs(lat) * 1_800_000), round(abs(lon) * 1_800_000), speed, course)
    return bytes([when.year - 2000, when.month, when.day, when.hour, when.minute, when.second]) + place


def gt06_login(imei):
    return gt06(0x01, bytes.fromhex("0" + imei))


def gt06_location(time_ms, **more):
    return gt06(0x12, gt06_gps(time_ms, **more) + CELL, 2)


def gt06_alarm(time_ms, code=1, status=0x46, serial=3, **more):
    return gt06(0x16, gt06_gps(time_ms, **more) + b"\x09" + CELL + bytes([status, 3, 4, code, 2]), serial)


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def rmc(time_ms, place="3436.0000,S,05824.0000,W", knots="27.0", heading="90.0", status="A"):
    return sentence(f"GPRMC,{utc(time_ms):%H%M%S}.00,{status},{place},{knots},{heading},{utc(time_ms):%d%m%y},,,A")


def gga(time_ms, place="3436.0000,S,05824.0000,W"):
    return sentence(f"GPGGA,{utc(time_ms):%H%M%S}.00,{place},1,08,0.9,25.0,M,14.0,M,,")


def triorge_position(kind, time_ms, **more):
    return bytes([1, kind, 0x1E]) + rmc(time_ms, **more).strip()


def http(target, body=b"", kind="application/x-www-form-urlencoded"):
    head = f"POST {target} HTTP/1.1\r\nHost: x\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\n\r\n"
    return head.encode() + body


NOW = ms("2026-03-01T12:00:00Z")


def new_codec(protocol, **options):
    codec = codec_of(protocol)()
    codec.options = Options(**options)
    return codec


def packets_of(protocol, pieces, now=NOW, **options):
    codec, found = new_codec(protocol, **options), []
    for piece in pieces:
        codec.receive_data(piece)
        while (packet := codec.next_packet(now)) is not None:
            found.append(packet)
    return found + codec.flush(now)


def read_stream(protocol, data, trailing, now=NOW, **options):
    """The packets of `data`, which must be the same however it is cut, and with the start of another after it."""

    def read(pieces):
        return [packet for packet in packets_of(protocol, pieces, now, **options) if not packet.dropped]

    whole = read([data])
    for at in range(1, len(data)):
        assert read([data[:at], data[at:]]) == whole, f"split at byte {at}"
    assert read([data[at : at + 1] for at in range(len(data))]) == whole
    assert read([data + trailing]) == whole
    return whole
