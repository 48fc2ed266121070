"""The packets in capitals are the examples of Teltonika's own description of its codecs."""

import struct

import pytest

from ingest.trackers.codecs.teltonika_elements import Elements
from ingest.trackers.packets import Answer, Login, PeerError
from schemas.bodies import Flag, Report
from schemas.commands import ORDERS
from tests.trackers.wire import (
    NOW,
    avl,
    avl_data,
    avl_datagram,
    avl_record,
    codec12,
    ms,
    new_codec,
    packets_of,
    read_stream,
    teltonika_frame,
)

CODEC_8 = bytes.fromhex(
    "000000000000003608010000016B40D8EA30010000000000000000000000000000000105021503010101425E0F01F10000601A014E00000000"
    "00000000010000C7CF"
)
CODEC_8E = bytes.fromhex(
    "000000000000004A8E010000016B412CEE000100000000000000000000000000000000010005000100010100010011001D00010010015E2C88"
    "0002000B000000003544C87A000E000000001DD7E06A00000100002994"
)
CODEC_16 = bytes.fromhex(
    "000000000000005F10020000016BDBC7833000000000000000000000000000000000000B05040200010000030002000B00270042563A000000"
    "00016BDBC7871800000000000000000000000000000000000B05040200010000030002000B00260042563A00000200005FB3"
)
OVER_UDP = bytes.fromhex(
    "003DCAFE0105000F33353230393330383634303336353508010000016B4F815B30010000000000000000000000000000000103021503010101"
    "425DBC000001"
)
GETINFO = bytes.fromhex("000000000000000F0C010500000007676574696E666F0100004312")


def read(data, **options):
    return read_stream("teltonika", data, CODEC_8[:20], **options)


def alarms(*, io_map=None, **record):
    [packet] = packets_of("teltonika", [avl(avl_record(NOW, **record))], io_map=io_map)
    return [(signal.kind, signal.event is not None) for signal in packet.signals]


def test_a_login_names_the_imei_and_pings_are_passed_over():
    [login] = read(bytes.fromhex("000F333536333037303432343431303133"))
    assert (login.login, login.ack) == (Login("356307042441013", refusal=b"\x00"), b"\x01")
    assert [packet.ack for packet in packets_of("teltonika", [b"\xff", b"\xff\xff" + CODEC_8])] == [
        b"",
        b"",
        b"\0\0\0\1",
    ]


def test_the_documented_codec_8_packet():
    [packet] = read(CODEC_8)
    assert packet.ack == b"\0\0\0\1"
    assert packet.reports == [Report(ms("2019-06-10T10:04:46Z"), flags=Flag.EXTERNAL_POWER, satellites=0)]
    assert packet.attributes == [
        {"io21": 3, "io1": 1, "io66": 24079, "io241": 24602, "io78": 0, "power_v": 24.079, "event_io": 1}
    ]


def test_the_documented_codec_8_extended_packet():
    [packet] = read(CODEC_8E)
    assert [report.time_ms for report in packet.reports] == [ms("2019-06-10T11:36:32Z")]
    raw = {"io1": 1, "io17": 29, "io16": 22949000, "io11": 893700218, "io14": 500686954}
    assert packet.attributes == [{**raw, "odometer_m": 22949000, "event_io": 1}]


def test_the_documented_codec_16_packet():
    [packet] = read(CODEC_16)
    assert packet.ack == b"\0\0\0\2"
    assert [report.time_ms for report in packet.reports] == [ms("2019-07-10T12:06:54Z"), ms("2019-07-10T12:06:55Z")]
    assert packet.attributes == [
        {"io1": 0, "io3": 0, "io11": value, "io66": 22074, "power_v": 22.074, "event_io": 11} for value in (39, 38)
    ]


@pytest.mark.parametrize("codec", [0x08, 0x8E, 0x10])
def test_south_west_and_below_the_sea_are_negative(codec):
    io = {239: 1, 66: 12_400, 67: 3900, 113: 80, 16: 70_000, 78: 2**63 + 1}
    [packet] = read(avl(avl_record(NOW, io=io, codec=codec), codec=codec))
    flags = Flag.IGNITION_ON | Flag.EXTERNAL_POWER
    assert packet.reports == [Report(NOW, -34.6037, -58.3816, 50, 90, -12, None, 80, flags, 9)]
    named = {"power_v": 12.4, "battery_v": 3.9, "odometer_m": 70_000}
    assert packet.attributes == [{f"io{key}": value for key, value in io.items()} | named]


def test_elements_of_variable_length_are_followed_one_by_one():
    first = avl_record(NOW, io={256: b"8AP12345678901234", 385: b"", 10_611: b"\x00\xff"})
    [packet] = read(avl(first, avl_record(NOW + 1000, io={239: 0})))
    assert packet.attributes == [{"io256": b"8AP12345678901234".hex(), "io385": "", "io10611": "00ff"}, {"io239": 0}]
    assert packet.reports[1].flags == Flag.IGNITION_OFF


def test_a_packet_of_the_largest_size_and_those_after_it_are_all_drained():
    large = avl(*(avl_record(NOW + n, io={1: 1, 2: 300}) for n in range(28)))
    assert len(large) > 1270
    assert [packet.ack[3] for packet in read(large + CODEC_16 + CODEC_8)] == [28, 2, 1]


def test_a_bad_crc_gets_no_ack_and_the_next_packet_is_read():
    bad, good = packets_of("teltonika", [CODEC_8[:-1] + b"\0" + CODEC_16])
    assert (bad.dropped, bad.ack, bad.reports, good.ack) == ("bad_checksum", b"", (), b"\0\0\0\2")


RECORD = avl_record(NOW, io={236: 1}, event=236)


@pytest.mark.parametrize(
    ("data", "fault", "panics"),
    [
        (avl_data(RECORD)[:-1] + b"\x02", "it counts 1 records at its start and 2 at its end", 1),
        (b"\x8e\x02" + RECORD + RECORD[:-3] + b"\x02", "record 2 of 2 runs past the end of the packet", 1),
        (avl_data(avl_record(NOW, io={300: b"ab"}).replace(b"\0\2ab", b"\1\2ab")), "record 1 of 1 runs past", 0),
        (avl_data(avl_record(1, priority=2) + b"a"), "1 bytes are left after its 1 records", 0),
        (avl_data(RECORD + b"abc"), "3 bytes are left after its 1 records", 1),
        (avl_data(b"abc", codec=7), "codec 0x07 is not Codec 8, 8 Extended or 16", 0),
    ],
)
def test_a_packet_that_can_never_be_read_is_quarantined_and_acknowledged(data, fault, panics):
    [packet] = read(teltonika_frame(data))
    assert packet.fault.startswith(fault)
    assert (packet.ack, packet.reports, len(packet.signals)) == (b"\0\0\0" + data[1:2], (), panics)


@pytest.mark.parametrize("data", [b"GET / HTTP/1.1\r\n", b"\0\x03abc", bytes(4) + b"\x7f\xff\xff\xff", bytes(12)])
def test_what_is_not_teltonika_is_refused_without_waiting_for_more(data):
    with pytest.raises(PeerError):
        packets_of("teltonika", [data])


def test_codecs_12_and_13_take_no_ack():
    serial_data = teltonika_frame(bytes.fromhex("0D01060000000664E8328168690" + "1"))
    answer, unknown, other = read(codec12("DOUT1:1") + codec12("Unknown command or invalid format") + serial_data)
    assert (answer.answer, unknown.answer.result) == (Answer("done", "DOUT1:1"), "unsupported")
    assert (answer.ack, unknown.ack, other.ack, other.answer) == (b"", b"", b"", None)


def test_a_udp_ack_echoes_the_packet_id_and_the_avl_id():
    for data in (OVER_UDP, OVER_UDP + b"\0\0"):
        login, packet = new_codec("teltonika").read_datagram(data, NOW)
        assert (login.login.id, packet.ack.hex()) == ("352093086403655", "0005cafe010501")
        assert packet.attributes == [{"io21": 3, "io1": 1, "io66": 23996, "power_v": 23.996, "event_io": 1}]
    _, packet = new_codec("teltonika").read_datagram(avl_datagram("1" * 15, RECORD, RECORD), NOW)
    assert packet.ack.hex() == "0005beef012a02"


def test_a_datagram_cut_at_any_byte_gets_no_ack():
    for end in range(len(OVER_UDP)):
        assert [p.dropped for p in new_codec("teltonika").read_datagram(OVER_UDP[:end], NOW)] == ["unreadable"]


def test_alarms_are_events_where_their_element_caused_the_record_and_levels_elsewhere():
    assert alarms(io={236: 1}, event=236, priority=2) == [("panic", True)]
    assert alarms(io={236: 1, 252: 1, 246: 0}) == [("panic", False), ("power_lost", False)]
    assert alarms(io={2: 1}, event=2, priority=2) == [("panic", True)]
    assert alarms(io={2: 0}, event=2, priority=2) == []
    assert alarms(io={247: 1}, event=247, priority=2) == [("crash", True)]


@pytest.mark.parametrize("value", [2, 3, 4, 5, 7, 8])
def test_a_crashs_trace_and_a_pothole_are_no_alarm(value):
    assert alarms(io={247: value}, event=247, priority=2) == []


def test_a_model_with_other_io_meanings_has_its_own_map():
    io_map = {"panic": 247, "ignition": 1, "unplug": None, "emergency": 3}
    assert alarms(io={247: 1, 252: 1, 236: 1}, event=247, io_map=io_map) == [("panic", True)]
    [packet] = read(avl(avl_record(NOW, io={1: 1, 239: 0, 3: 1})), io_map=io_map)
    assert packet.reports[0].flags == Flag.IGNITION_ON | Flag.EMERGENCY


def test_a_harsh_event_is_named_only_in_the_record_that_it_caused():
    own, later = (avl_record(NOW, io={253: 2, 254: 47}, event=event) for event in (253, 239))
    assert read(avl(own, later))[0].attributes == [
        {"io253": 2, "io254": 47, "event_io": 253, "harsh_braking": True, "harsh_g": 0.47},
        {"io253": 2, "io254": 47, "event_io": 239},
    ]


@pytest.mark.parametrize(
    ("order", "text"),
    [
        ({"kind": "set_output", "output": 3, "on": True}, "setdigout ??1"),
        ({"kind": "set_output", "output": "immobiliser", "on": False}, "setdigout ?0"),
        ({"kind": "set_interval", "interval_s": 10}, "setparam 10050:10;10055:10"),
        ({"kind": "report_now"}, "getrecord"),
        ({"kind": "text", "text": "setdigout 1\ncamión"}, "MSG: setdigout 1 camion"),
        ({"kind": "route", "text": "Go", "waypoints": [{"lat": -34.6, "lon": 1}]}, "MSG: Go (-34.60000,1.00000)"),
    ],
)
def test_commands_go_in_codec_12(order, text):
    codec = new_codec("teltonika", io_map={"immobiliser": 2})
    assert codec.command(7, ORDERS.validate_python(order)) == [codec12(text, kind=5)]
    assert codec.command(7, ORDERS.validate_python({"kind": "raw", "text": "getinfo"})) == [GETINFO]


def test_elements_that_open_alike_keep_their_own_ids_and_values():
    reader = Elements("B", "B", has_variable=False)
    for _ in range(2):
        for other in range(2, 9):
            data = bytes([2, 1, 1, 7, 1, other, 1, other, 0, 0])
            assert reader.read(data, 1) == ({"io1": 7, f"io{other}": 256 + other}, 10)
            with pytest.raises(struct.error):
                reader.read(data[:-1], 1)
