import pytest

from schemas.bodies import Flag, Report
from schemas.commands import ORDERS
from tests.trackers.wire import NOW, new_codec, rmc, triorge_position

FIX = Report(NOW, -34.6, -58.4, 50.004, 90)
RECEIVED, ENDED = b"\x02\x00\x00", b"\x03\x00\x00"


def read(*datagrams):
    codec = new_codec("triorge")
    return [packet for data in datagrams for packet in codec.read_datagram(data, NOW)]


@pytest.mark.parametrize("length", [0x1E, 0, 0xFF])
@pytest.mark.parametrize("trailing", [b"", b"\r\n", b"\0\0junk"])
def test_a_position_is_the_rest_of_the_datagram_whatever_its_length_says(length, trailing):
    [packet] = read(bytes([1, 0, length]) + rmc(NOW).strip() + trailing)
    assert (packet.reports, packet.attributes, packet.ack) == ([FIX], [{"position_type": 0}], b"")


def test_a_position_cut_at_any_byte_is_never_another_position():
    data = triorge_position(5, NOW)
    for end in range(len(data)):
        [packet] = read(data[:end])
        assert packet.reports == [FIX] or packet.fault or packet.dropped, end


@pytest.mark.parametrize(
    ("kind", "alarm"),
    [(1, "medical_emergency"), (2, "medical_response"), (3, "police_emergency"), (4, "police_response")],
)
def test_types_1_to_4_are_emergencies(kind, alarm):
    [packet] = read(triorge_position(kind, NOW))
    assert (packet.reports, packet.ack) == ([FIX._replace(flags=Flag.EMERGENCY)], RECEIVED)
    assert [signal.kind for signal in packet.signals if signal.on] == [alarm]


@pytest.mark.parametrize("length", [b"", b"\0"])
@pytest.mark.parametrize("ordinary", [0, 5])
def test_an_emergency_and_its_end_are_answered_until_the_vehicle_confirms(length, ordinary):
    steps = [
        (triorge_position(1, NOW), RECEIVED),
        (b"\x03\x01" + length, b""),
        (triorge_position(1, NOW + 1000), RECEIVED),
        (b"\x02\x01" + length, b""),
        (triorge_position(1, NOW + 2000), b""),
        (triorge_position(ordinary, NOW + 3000), ENDED),
        (triorge_position(ordinary, NOW + 4000), ENDED),
        (b"\x03\x01" + length, b""),
        (triorge_position(ordinary, NOW + 5000), b""),
    ]
    assert [packet.ack for packet in read(*(data for data, _ in steps))] == [answer for _, answer in steps]


def test_a_scheduled_position_that_was_overtaken_does_not_end_an_emergency():
    assert [p.ack for p in read(triorge_position(3, NOW), triorge_position(0, NOW - 2000))] == [RECEIVED, b""]


def test_an_emergency_with_no_readable_position_is_still_one():
    [packet] = read(b"\x01\x03\x04junk")
    assert (packet.ack, packet.fault) == (RECEIVED, "a position holds no RMC sentence with a good checksum")
    assert [signal.kind for signal in packet.signals if signal.on] == ["police_emergency"]


def test_a_text_is_as_long_as_its_length_says_in_either_encoding():
    packets = read(b"\x04\x00\x07Cami\xc3\xb3n trailing", b"\x04\x00\x05Se\xf1al", b"\x04\x01")
    assert [packet.message for packet in packets] == [(NOW, "Camión"), (NOW, "Señal"), None]
    assert [packet.ack for packet in packets] == [b"\x04\x01\x00", b"\x04\x01\x00", b"\x04\x02\x00"]


def test_a_route_is_a_text_and_then_nmea_coordinates():
    points = [{"lat": -34.6037, "lon": -58.3816}, {"lat": 5.9999999999, "lon": 0.5}]
    order = ORDERS.validate_python({"kind": "route", "text": "Hospital", "waypoints": points})
    assert new_codec("triorge").command(1, order) == [
        b"\x04\x00\x08Hospital",
        b"\x04\x03\x31" + b"3436.2220,S,05822.8960,W,0600.0000,N,00030.0000,E",
    ]
