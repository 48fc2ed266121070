"""The packet types and layouts that later Concox models and other makers' copies have added."""

import struct

import pytest

from schemas.bodies import Flag, Report
from tests.trackers.wire import CELL, NOW, gt06, gt06_gps, read_stream

GPS = gt06_gps(NOW)
DATE, SATELLITES, PLACE, COURSE = GPS[:6], GPS[6:7], GPS[7:15], GPS[16:]
CELL_4G = bytes.fromhex("02D207" + "00001234" + "0000000001020304")
WIDE_CELL = bytes.fromhex("82D20136" + "1234" + "010203")
# Ignition on, charging, half a battery, a full signal, SOS, English.
SOS = bytes([0x46, 3, 4, 1, 2])
HERE, NOWHERE = (NOW, -34.6, -58.4), (NOW, None, None)


def read(kind, content, long=False):
    [packet] = read_stream("gt06", gt06(kind, content, 7, long), b"xx\x1f")
    return packet


def raised(packet):
    return [signal.kind for signal in packet.signals if signal.on]


def module(number, value):
    return struct.pack(">HH", number, len(value)) + value


ALARM_LAYOUTS = {
    "16 with 45 empty bytes for cells": (0x16, GPS + bytes(46) + SOS, HERE),
    "16 with a card after it": (0x16, GPS + b"\x08" + CELL + SOS + b"\x01" * 8, HERE),
    "19 with a wide network": (0x19, WIDE_CELL + SOS, NOWHERE),
    "32": (0x32, GPS + b"\x0a" + bytes(10) + SOS + b"\0\x19", HERE),
    "39 on 2G": (0x39, GPS + b"\x01" + CELL + b"\x20" + SOS + b"\0\x18\x02\x01\x90", HERE),
    "39 on 4G": (0x39, GPS + b"\x03" + CELL_4G + b"\0\x20" + SOS, HERE),
    "95": (0x95, DATE + PLACE + COURSE + b"\x01\0\0EVENT_1.mp4", HERE),
    "95 with a speed": (0x95, b"\xff\xff\x01" + DATE + SATELLITES + PLACE + COURSE + b"\0\x32\0\x7c\x01\0\0", HERE),
    "95 with only a date": (0x95, DATE + b"\x01", NOWHERE),
    "A2": (0xA2, GPS + CELL_4G + b"\x11\x46\x04\xd8" + SOS[1:] + bytes(18), HERE),
    "A3": (0xA3, GPS + CELL_4G + SOS + b"\xff", HERE),
    "A5": (0xA5, CELL_4G + SOS, NOWHERE),
}


@pytest.mark.parametrize("name", ALARM_LAYOUTS)
def test_an_sos_is_raised_and_answered_in_every_layout(name):
    kind, content, where = ALARM_LAYOUTS[name]
    packet = read(kind, content)
    assert (raised(packet), packet.fault, packet.ack) == (["panic"], None, gt06(kind, serial=7))
    assert [report[:3] for report in packet.reports] == [where]


def test_a_location_that_begins_with_the_imei_has_the_alarm_in_it():
    packet = read(0x22, b"\x01" + bytes(8) + DATE + GPS + b"\x08" + CELL + b"\x46\x04\xd8\x28\x04\x01\x02" + bytes(6))
    assert (raised(packet), packet.reports[0][:4], packet.reports[0].battery_pct) == (["panic"], (*HERE, 50), None)


@pytest.mark.parametrize(("code", "kinds"), [(0x93, ["crash"]), (0x88, ["power_lost"]), (0x02, []), (0x91, [])])
def test_a_cameras_alarm_has_codes_of_its_own(code, kinds):
    packet = read(0x95, DATE + PLACE + COURSE + bytes([code, 0, 0]))
    assert (raised(packet), "harsh_braking" in packet.attributes[0]) == (kinds, code == 0x91)


def test_a_packet_of_modules_has_a_position_and_alarms_each_with_its_own_time():
    gps = module(0x33, struct.pack(">IBh", NOW // 1000 - 5, 9, -12) + GPS[7:])
    events = [module(0x34, struct.pack(">BIB", code, NOW // 1000 - 9, 0)) for code in (0x12, 0x1B, 0x21)]
    packet = read(0x70, module(0x35, b"\0") + b"".join(events) + gps + module(0x18, b"\x01\x90"), long=True)
    assert packet.reports == [Report(NOW - 5000, -34.6, -58.4, 50, 90, -12, satellites=9)]
    assert [(s.kind, s.report.time_ms) for s in packet.signals] == [("removed", NOW - 9000), ("power_lost", NOW - 9000)]
    assert (packet.attributes, packet.ack) == ([{"battery_v": 4.0, "alarm_code": 0x21}], gt06(0x70, serial=7))


@pytest.mark.parametrize("kind", [0x11, 0x1E, 0x2D, 0x31, 0x37, 0x38])
def test_other_locations_begin_as_the_first_did(kind):
    assert read(kind, GPS + CELL + bytes(5)).reports == [Report(*HERE, 50, 90, satellites=9)]


@pytest.mark.parametrize(
    ("kind", "content"), [(0x36, b"\x46\x03\x04\0\x02\0\x18\x02\x01\x90"), (0xA3, b"\x46" + bytes(6))]
)
def test_other_heartbeats_are_answered(kind, content):
    packet = read(kind, content)
    assert (packet.reports[0].flags, packet.ack) == (Flag.IGNITION_ON | Flag.EXTERNAL_POWER, gt06(kind, serial=7))


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        (0x13, bytes([0x46, 6, 4]) + (274).to_bytes(2)),
        (0x19, DATE + b"\x02\xd2\x07\x01\x70\x01\x08\xc8\xf5\x0c\0\0"),
        (0x27, GPS + b"\x09" + CELL + bytes([0x46, 3, 4, 1, 0x12, 0xFF])),
        (0xA2, DATE + b"\x01" * 100),
    ],
    ids=["a lorry's 27.4 V in a heartbeat", "a list of cells", "code 0101", "Wi-Fi"],
)
def test_a_1_where_another_layout_has_its_alarm_is_no_sos(kind, content):
    packet = read(kind, content)
    assert (raised(packet), packet.fault) == ([], None)


def test_sos_bits_that_are_left_on_are_no_new_press():
    speeding = read(0x16, GPS + b"\x09" + CELL + bytes([0x66, 3, 4, 6, 2]))
    routine = read(0x22, bytes(15) + GPS + b"\x08" + CELL + b"\x66\x04\xd8\x28\x04\x00\x02" + bytes(6))
    for packet in (speeding, routine):
        assert [(signal.kind, signal.event) for signal in packet.signals if signal.on] == [("panic", None)]
