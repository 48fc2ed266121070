import json

import pytest

from schemas.bodies import Flag, Report
from tests.trackers.wire import NOW, http, packets_of, read_stream

SECRET = "0123456789abcdef" * 2
FIELDS = f"id=phone-1&timestamp={NOW // 1000}&lat=-34.6&lon=-58.4&speed=10&bearing=90&altitude=25&accuracy=4.5&batt=80"
LOCATION = {
    "timestamp": "2026-03-01T12:00:00.000Z",
    "coords": {"latitude": -34.6, "longitude": -58.4, "speed": 10, "heading": 90, "altitude": 25, "accuracy": 4.5},
    "battery": {"level": 0.8, "is_charging": False},
    "new_key": {"a": [None]},
}
FIX = Report(NOW, -34.6, -58.4, 18.52, 90, 25, 4.5, 80)


def as_json(location):
    return http(f"/{SECRET}", json.dumps({"device_id": "phone-1", "location": location}).encode(), "application/json")


def read(data, **options):
    login, packet = read_stream("osmand", data, b"POST /", **options)
    assert (login.login.id, login.login.secret) == ("phone-1", SECRET)
    assert packet.ack.startswith(b"HTTP/1.1 200 OK\r\n") and SECRET.encode() not in packet.content
    return packet


def query(fields):
    return read(http(f"/{SECRET}?id=phone-1&{fields}"))


@pytest.mark.parametrize(
    "data",
    [
        f"GET /{SECRET}?{FIELDS}&new_key=1 HTTP/1.1\r\n\r\n".encode(),
        http(f"/?token={SECRET}?{FIELDS}"),
        http(f"/{SECRET}/", f"{FIELDS}&new_key=1".encode()),
        f"POST /{SECRET} HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n".encode()
        + f"{len(FIELDS):x}\r\n{FIELDS}\r\n0\r\n\r\n".encode(),
    ],
    ids=["query", "secret in the query", "form", "chunked"],
)
def test_a_query_and_a_form_are_in_knots(data):
    assert read(data).reports == [FIX]


def test_json_is_in_metres_a_second():
    assert read(as_json(LOCATION)).reports == [FIX._replace(speed_kmh=36)]


def test_a_device_may_have_its_own_speed_unit():
    assert read(http(f"/{SECRET}?{FIELDS}"), speed_unit="ms").reports == [FIX._replace(speed_kmh=36)]


def test_negative_readings_are_unknown():
    coords = {"latitude": 1, "longitude": 2, "speed": -1, "heading": -1, "accuracy": -1, "altitude": -3}
    packet = read(as_json({**LOCATION, "coords": coords, "battery": {"level": -1}}))
    assert packet.reports == [Report(NOW, 1, 2, altitude_m=-3)]


@pytest.mark.parametrize(
    "time", [NOW, NOW / 1000, "2026-03-01T12%3A00%3A00Z", "2026-03-01+12:00:00", "2026-03-01T14:00:00+02:00"]
)
def test_a_time_is_seconds_milliseconds_or_iso_8601(time):
    packets = packets_of("osmand", [http(f"/?location=1,2&timestamp={time}")], NOW + 5000)
    assert packets[1].reports == [Report(NOW, 1, 2)]


def test_sos_is_a_panic_and_other_keys_are_marks():
    assert [s.kind for s in read(as_json({**LOCATION, "extras": {"alarm": "sos"}})).signals] == ["panic"]
    packet = query("lat=1,5&lon=2&valid=0&emergency=true&ignition=false&odometer=1200")
    assert packet.reports == [Report(NOW, flags=Flag.EMERGENCY | Flag.IGNITION_OFF)]
    assert packet.attributes == [{"odometer_m": 1200}]


def test_an_unreadable_entry_costs_neither_the_others_nor_its_alarm():
    packet = read(as_json([{**LOCATION, "timestamp": "soon", "alarm": "sos"}, LOCATION]))
    assert (packet.fault, len(packet.reports)) == ("the timestamp 'soon' is neither Unix time nor ISO 8601", 1)
    assert [signal.kind for signal in packet.signals] == ["panic"]
    assert query("lat=nan1&lon=2").fault == "'nan1,2' is not a latitude and a longitude"


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"\x16\x03\x01\x02\x00", b"400"),
        (http("/", b"{oops"), b"400"),
        (http("/?id=phone-1"), b"400"),
        (http("/?batt=1", b"lat=1&lon=2").replace(b"Host", b"Connection: Upgrade\r\nUpgrade: h2c\r\nHost"), b"400"),
        (b"GET /" + b"a" * 20_000, b"413"),
        (http("/", b"a" * 300_000), b"413"),
    ],
    ids=["tls", "bad json", "no position", "upgrade", "long head", "long body"],
)
def test_what_is_no_position_is_refused_and_the_connection_closed(data, status):
    [packet] = packets_of("osmand", [data])
    assert (packet.ack.split()[1], packet.is_last, packet.reports) == (status, True, ())
