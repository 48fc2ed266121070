"""Each protocol's codec as a fuzz target: what it reads must also be something that can be stored."""

import json
import re
from functools import partial

from ingest.clock import ClockWindow
from ingest.decode import decode
from ingest.trackers.packets import PeerError
from ingest.trackers.readings import Readings
from schemas.records import check_reports
from schemas.trackers import PROTOCOLS
from tests.trackers import wire
from tests.trackers.test_gt06_models import ALARM_LAYOUTS
from tests.trackers.wire import NOW

MAX_BUFFER_BYTES = 17_000
IMEI = "356307042441013"

_IO = {239: 1, 66: 12_400, 16: 70_000, 78: 2**40, 236: 1, 253: 2, 254: 40, 247: 1}
AVL_DATA = [wire.avl_data(wire.avl_record(NOW, io=_IO, codec=codec), codec=codec) for codec in (0x08, 0x10)]
AVL_DATA += [wire.avl_data(wire.avl_record(NOW, io={**_IO, 385: b"abc"})), wire.codec12("OK")[8:-4]]
GT06_DATA = [packet[3:-6] for packet in (wire.gt06_login(IMEI), wire.gt06_location(NOW), wire.gt06_alarm(NOW))] + [
    b"\x22" + wire.gt06_gps(NOW) + bytes(15),
    b"\x13\x46\3\4\0\2",
    b"\x15\x06\0\0\0\1OK",
    b"\x21\0\0\0\1\2\0A",
    *(bytes([kind]) + content for kind, content, _ in ALARM_LAYOUTS.values()),
    b"\x70\0\x33\0\x12" + (NOW // 1000).to_bytes(4) + b"\x09\0" + wire.gt06_gps(NOW)[6:] + b"\0\x34\0\x01\x21",
]
NMEA = [wire.sentence("PGID,bus-7") + wire.rmc(NOW) + wire.gga(NOW), b"bus-7," + wire.gga(NOW)]
_LOCATION = {"timestamp": "2026-03-01T12:00:00Z", "coords": {"latitude": 1, "longitude": 2}, "battery": {"level": 1}}
PHONE_BODIES = [
    f"id=a&lat=1&lon=2&timestamp={NOW}&speed=3&batt=50&alarm=sos".encode(),
    json.dumps({"device_id": "a", "location": [_LOCATION]}).encode(),
]
# A protocol that is not here is fuzzed from nothing.
SEEDS = {
    "teltonika_tcp": [wire.teltonika_login(IMEI) + b"".join(map(wire.teltonika_frame, AVL_DATA))],
    "teltonika_udp": [wire.avl_datagram(IMEI, wire.avl_record(NOW, io=_IO))],
    "gt06_tcp": [b"".join(wire.gt06(data[0], data[1:], long=data[0] == 0x21) for data in GT06_DATA)],
    "osmand_http": [b"GET /?" + PHONE_BODIES[0] + b" HTTP/1.1\r\n\r\n", wire.http("/" + "a" * 32, PHONE_BODIES[1])],
    "nmea_tcp": NMEA,
    "nmea_udp": NMEA,
    "triorge_udp": [wire.triorge_position(1, NOW)[:-3] + b"\xfe\x02\x01", b"\x04\x00\x02Hi\xfe\x04\x02"],
}


def check(packets):
    items = [Readings(1, NOW, p.reports, p.attributes, p.content) for p in packets if p.reports]
    if items:
        check_reports(decode(items, ClockWindow())[0].reports)
    for packet in packets:
        texts = packet.fault, packet.message and packet.message[1], packet.answer and packet.answer.reply
        assert b"\0" not in "".join(filter(None, texts)).encode()


def stream(protocol, data):
    codec, packets, size = wire.new_codec(protocol), [], len(data) // 3 + 1
    for at in range(0, len(data), size):
        codec.receive_data(data[at : at + size])
        while (packet := codec.next_packet(NOW)) is not None:
            packets.append(packet)
            assert len(packets) <= 2 * len(data), "it gives packets without end"
        assert len(codec.buffer) <= MAX_BUFFER_BYTES
    check(packets + codec.flush(NOW))


def datagrams(protocol, data):
    """The byte FE stands between one datagram and the next, where a codec remembers the one before."""
    codec = wire.new_codec(protocol)
    parts = [data] if protocol == "teltonika" else data.split(b"\xfe")
    check([packet for part in parts for packet in codec.read_datagram(part, NOW)] + codec.flush(NOW))


def targets():
    """By name: what reads, its seeds and its refusal. No fuzzer guesses a checksum, so some are given theirs."""
    found = {}
    for protocol in PROTOCOLS.values():
        for transport in protocol.transports:
            name, read = f"{protocol.name}_{transport}", datagrams if transport == "udp" else stream
            found[name] = partial(read, protocol.name), SEEDS.get(name, [b""]), PeerError if read is stream else ()
    unchecked = [re.sub(rb"\*..", b"", seed) for seed in NMEA]
    return found | {
        "teltonika_data": (lambda data: stream("teltonika", wire.teltonika_frame(data)), AVL_DATA, PeerError),
        "gt06_data": (lambda d: stream("gt06", wire.gt06(int.from_bytes(d[:1]), d[1:], long=True)), GT06_DATA),
        "osmand_body": (lambda data: stream("osmand", wire.http("/", data)), PHONE_BODIES),
        "nmea_unchecked": (partial(stream, "nmea"), unchecked),
    }
