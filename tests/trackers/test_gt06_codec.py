"""The packets in capitals are the examples of the GT06 protocol's own description."""

import pytest

from ingest.trackers.packets import Answer
from schemas.bodies import Flag, Report
from schemas.commands import ORDERS
from tests.trackers.wire import CELL, NOW, gt06, gt06_alarm, gt06_gps, gt06_location, ms, new_codec, read_stream

LOGIN = bytes.fromhex("78780D01012345678901234500018CDD0D0A")
LOCATION = bytes.fromhex("78781F120B081D112E10CF027AC7EB0C46584900148F01CC00287D001FB8000380810D0A")
ALARM = bytes.fromhex("787825160B0B0F0E241DCF027AC8870C4657E60014020901CC00287D001F726506040101003656A40D0A")


def read(data, **options):
    return read_stream("gt06", data, LOCATION[:9], **options)


def raised(packet):
    return [(signal.kind, signal.event is not None) for signal in packet.signals if signal.on]


def test_the_documented_login():
    [packet] = read(LOGIN)
    assert (packet.login.id, packet.ack.hex()) == ("123456789012345", "787805010001d9dc0d0a")


def test_the_documented_location_takes_no_ack():
    [packet] = read(LOCATION)
    place = 41_601_003 / 1_800_000, 205_936_713 / 1_800_000
    assert packet.reports == [Report(ms("2011-08-29T17:46:16Z"), *place, 0, 143, satellites=15)]
    assert packet.ack == b""


def test_the_documented_alarm_has_one_more_byte_before_its_cell():
    [packet] = read(ALARM)
    [report] = packet.reports
    assert (report.time_ms, report.heading_deg, report.battery_pct) == (ms("2011-11-15T14:36:29Z"), 2, 100)
    assert report.flags == Flag.IGNITION_OFF | Flag.EXTERNAL_POWER
    assert packet.attributes == [{"status": 0x65, "gsm_signal": 4, "immobilised": False, "alarm_code": 1}]
    assert (raised(packet), packet.ack) == ([("panic", True)], gt06(0x16, serial=0x36))


@pytest.mark.parametrize("cell", [CELL, b"\x08" + CELL, b"\x00" + CELL, b"\x09" + CELL + b"\xa0"])
def test_an_alarm_is_read_however_a_copy_lays_out_its_cell(cell):
    [packet] = read(gt06(0x16, gt06_gps(NOW) + cell + bytes([0x46, 3, 4, 2, 2])))
    assert (raised(packet), packet.reports[0].battery_pct) == ([("power_lost", True)], 50)


def test_a_heartbeat_is_a_report_with_no_fix_and_its_alarm_bits_are_levels():
    plain, cut = read(gt06(0x13, bytes([0x46, 3, 4, 0, 2]), 17) + gt06(0x23, bytes([0x10, 1, 0x90, 4, 0, 2])))
    assert plain.reports == [Report(NOW, battery_pct=50, flags=Flag.IGNITION_ON | Flag.EXTERNAL_POWER)]
    assert (plain.ack.hex(), raised(plain)) == ("787805130011f9700d0a", [])
    assert cut.reports == [Report(NOW, flags=Flag.IGNITION_OFF | Flag.ON_BATTERY)]
    assert (raised(cut), cut.attributes[0]["battery_v"]) == ([("power_lost", False)], 4.0)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(("kind", "cell"), [(0x22, CELL), (0x22, b"\x82\xd2" + bytes(7)), (0xA0, b"\x02" + bytes(14))])
def test_a_concox_location_has_ignition_and_odometer_in_a_short_or_a_long_frame(kind, cell, long):
    [packet] = read(gt06(kind, gt06_gps(NOW) + cell + bytes([1, 0, 0]) + (123_456).to_bytes(4), long=long))
    assert packet.reports == [Report(NOW, -34.6, -58.4, 50, 90, flags=Flag.IGNITION_ON, satellites=9)]
    assert packet.attributes == [{"odometer_m": 123_456}]


def test_a_position_that_the_unit_does_not_vouch_for_is_no_fix():
    assert read(gt06_location(NOW, fixed=False))[0].reports == [Report(NOW, satellites=9)]


def test_a_unit_that_sends_local_time_has_its_own_offset():
    [packet] = read(gt06_location(ms("2026-03-01T20:00:00Z")), utc_offset_min=480)
    assert packet.reports[0].time_ms == ms("2026-03-01T12:00:00Z")


def test_a_frame_timed_13_10_is_not_cut_at_what_looks_like_its_trailer():
    data = gt06_location(ms("2026-03-01T13:10:00Z"))
    assert data.count(b"\r\n") == 2
    assert [packet.reports[0].time_ms for packet in read(data)] == [ms("2026-03-01T13:10:00Z")]


HEARTBEAT = gt06(0x13, bytes([0x46, 3, 4, 0, 2]))


@pytest.mark.parametrize(
    "junk",
    [
        HEARTBEAT[:2] + bytes([HEARTBEAT[2] - 2]) + HEARTBEAT[3:],
        HEARTBEAT[:-3] + b"\0\r\n",
        LOCATION[:20],
        b"\x78",
        b"AT+OK\r\n\x78\x78\xff",
        b"\x79\x79\x07\x00",
        b"\x79\x79\xff\xff",
        b"\x78" * 40,
    ],
    ids=["length two short", "bad crc", "cut off", "one byte", "long length", "long frame", "too long", "headers"],
)
def test_the_frames_after_junk_are_all_read(junk):
    assert [packet.content for packet in read(LOGIN + junk + LOCATION + ALARM)] == [LOGIN, LOCATION, ALARM]


def test_an_alarm_with_no_date_or_no_satellites_is_still_an_alarm():
    undated = gt06(0x16, bytes(18) + b"\x09" + CELL + bytes([0x46, 3, 4, 2, 2]))
    first, second = read(undated + gt06(0x19, CELL + bytes([0x46, 3, 4, 1, 2])))
    assert (raised(first), raised(second)) == ([("power_lost", True)], [("panic", True)])
    assert first.reports[0].time_ms == second.reports[0].time_ms == NOW


def test_a_harsh_event_is_an_attribute_and_no_alarm():
    [packet] = read(gt06_alarm(NOW, code=0x30))
    assert (packet.attributes[0]["harsh_braking"], raised(packet)) == (True, [])


def test_a_packet_that_is_too_short_or_unknown_is_quarantined():
    short, unknown = read(gt06(0x16, b"abc") + gt06(0x77, b"a"))
    assert (short.fault, short.ack) == ("a packet of type 0x16 and 3 bytes is too short or has no date", gt06(0x16))
    assert (unknown.fault, unknown.ack) == ("a packet of type 0x77 and 1 bytes is not understood", gt06(0x77))


def test_the_time_is_told_in_utc():
    assert read(gt06(0x8A, serial=6))[0].ack == gt06(0x8A, bytes([26, 3, 1, 12, 0, 0]), 6)


def test_a_command_carries_its_id_and_the_answer_brings_it_back():
    order = ORDERS.validate_python({"kind": "set_output", "output": "immobiliser", "on": True})
    assert new_codec("gt06").command(258, order) == [gt06(0x80, b"\x0c\0\0\1\2RELAY,1#", 258)]
    answers = gt06(0x15, b"\x06\0\0\1\2OK\0\2") + gt06(0x21, b"\0\0\1\3\2" + "Fail!".encode("utf-16-be"), long=True)
    assert [packet.answer for packet in read(answers)] == [Answer("done", "OK", 258), Answer("failed", "Fail!", 259)]


def test_an_interval_is_a_timer_and_a_raw_command_goes_as_it_is():
    orders = {"kind": "set_interval", "interval_s": 10}, {"kind": "raw", "text": "STATUS#"}
    sent = [new_codec("gt06").command(1, ORDERS.validate_python(order)) for order in orders]
    assert sent == [[gt06(0x80, b"\x0d\0\0\0\1TIMER,10#")], [gt06(0x80, b"\x0b\0\0\0\1STATUS#")]]
