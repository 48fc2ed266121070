import json
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_ref.codecs.at import Conversation, Prompt, Reply, Unsolicited
from firmware_ref.codecs.elm327 import read_speed, read_vin
from firmware_ref.codecs.gnss import Fix, Sentences, read_qgpsloc
from firmware_ref.config import ConfigError, read_config
from loadtest.vehicle.road import sentence
from schemas.times import to_ms
from tests.firmware_ref.units import UNIT, config_text
from tests.recordings import recording

VIN = "1D4GP00R55B123456"
GGA = sentence("GPGGA,191509.98,3436.2220,S,05822.8960,W,1,07,0.9,25.5,M,14.0,M,,")
RMC = sentence("GPRMC,191509.98,A,3436.2220,S,05822.8960,W,10.0,,211226,,,A,V")


def in_pieces(make, data):
    """The events of the whole, which must be those of any split."""
    whole = make().receive_data(data)
    for cut in range(len(data)):
        reader = make()
        assert reader.receive_data(data[:cut]) + reader.receive_data(data[cut:]) == whole, cut
    return whole


def test_nmea_whole_and_split_with_junk_a_bad_checksum_and_no_fix():
    text = "\xff\0junk" + GGA + RMC.replace("10.0", "90.0") + RMC + "$GPRMC,,V,,,,,,,,,,N*53\r\n$GPR"
    fix, void = in_pieces(Sentences, text.encode("latin-1"))
    assert fix == pytest.approx(Fix(1_797_880_509_980, -34.6037, -58.3816, 18.52, None, 25.5, 0.9, 7, False))
    assert void is None


@pytest.mark.parametrize("name", ["quectel", "quectel-eg25-g", "quectel-eg25-g-2"])
def test_real_modems_fixes_are_those_that_gpsd_found(name):
    fixes = [fix for fix in Sentences().receive_data(recording(f"nmea/gpsd-{name}.log").read_bytes()) if fix]
    lines = [
        json.loads(line) for line in recording(f"nmea/gpsd-{name}.log.chk").read_text().splitlines() if '"TPV"' in line
    ]
    theirs = {to_ms(datetime.fromisoformat(t["time"])): t for t in lines if {"time", "lat", "speed"} <= t.keys()}
    assert {fix.time_ms for fix in fixes} == theirs.keys()
    for fix in fixes:
        own = theirs[fix.time_ms]
        assert (fix.lat, fix.lon) == pytest.approx((own["lat"], own["lon"]), abs=1e-8)
        assert fix.speed_kmh == pytest.approx(own["speed"] * 3.6, abs=0.2)


@pytest.mark.parametrize(
    ("place", "lat", "lon"),
    [
        ("3143.2951N,11713.0655W", 31.721585, -117.217758),
        ("3143.295100,S,11713.065500,E", -31.721585, 117.217758),
        ("37.87508,-122.29074", 37.87508, -122.29074),
    ],
)
def test_qgpsloc_in_its_three_modes(place, lat, lon):
    fix = read_qgpsloc(f"+QGPSLOC: 063416.4,{place},0.6,224.9,2,,17.6,9.5,110620,07")
    assert fix == pytest.approx(Fix(1_591_857_256_400, lat, lon, 17.6, None, 224.9, 0.6, 7), abs=1e-6)


def asking(command, **more):
    def make():
        conversation = Conversation()
        conversation.begin(command, **more)
        return conversation

    return make


def test_an_unsolicited_line_in_the_middle_of_a_reply_and_an_echo():
    data = b'AT+CSQ\r\r\n+QIURC: "pdpdeact",1\r\n\r\n+CSQ: 14,99\r\n\r\nOK\r\n\r\nRDY\r\n\r\nOK\r\n'
    assert in_pieces(asking("AT+CSQ"), data) == [
        Unsolicited('+QIURC: "pdpdeact",1'),
        Reply("OK", ["+CSQ: 14,99"]),
        Unsolicited("RDY"),
    ]


def test_a_payload_is_read_by_length_whatever_it_holds():
    payload = b"\r\nOK\r\n\r\nRDY\r\n> \x1a"
    data = b"\r\n+QIRD: %d\r\n%s\r\n\r\nOK\r\n" % (len(payload), payload)
    assert in_pieces(asking("AT+QIRD=0,1500"), data) == [Reply("OK", [f"+QIRD: {len(payload)}"], payload)]


def test_a_prompt_has_no_line_end_and_an_error_has_its_number():
    conversation = asking('AT+CMGS="1"', prompts=True)()
    assert [type(event) for event in conversation.receive_data(b"\r\n+CEREG: 2\r\n\r\n> ")] == [Unsolicited, Prompt]
    [reply] = conversation.receive_data(b"\r\n+CMS ERROR: 331\r\n")
    assert (reply.ok, reply.code) == (False, 331)


@pytest.mark.parametrize(
    ("reply", "kmh"),
    [
        ("41 0D 37 \r\r>", 55), ("010D\rSEARCHING...\r410D37\r", 55), ("7E8 03 41 0D 37", 55),
        ("BUS INIT: ...OK\r48 6B 10 41 0D 37 C2", 55), ("18 DA F1 10 03 41 0D 37", 55), ("410D00\r410D37", 55),
        ("410D00", 0), ("410DFF", None), ("NO DATA", None), ("STOPPED", None), ("?", None), ("7F 01 12", None),
        ("410D3", None), ("BUS INIT: ...ERROR", None), ("410C410D", None),
    ],
)  # fmt: skip
def test_speed(reply, kmh):
    assert read_speed(reply) == kmh


CAN = ["49 02 01 31 44 34", "47 50 30 30 52 35 35", "42 31 32 33 34 35 36"]
OLD = [
    f"49 02 0{n} {part}"
    for n, part in enumerate(["00 00 00 31", "44 34 47 50", "30 30 52 35", "35 42 31 32", "33 34 35 36"], 1)
]


@pytest.mark.parametrize(
    "lines",
    [
        ["014", *(f"{n}: {part}" for n, part in enumerate(CAN))],
        [f"7E8 {head} {part}" for head, part in zip(["10 14", "21", "22"], CAN, strict=True)],
        [f"18 DA F1 10 {head} {part}" for head, part in zip(["10 14", "21", "22"], CAN, strict=True)],
        OLD,
        [f"48 6B 10 {line} 5A" for line in OLD],
    ],
)
def test_the_vin_in_each_form_and_none_from_a_part_of_it(lines):
    assert read_vin("\r".join(["SEARCHING...", *lines, ">"])) == VIN
    assert read_vin("\r".join(lines).replace(" ", "")) == VIN
    assert read_vin("\r".join(lines[:-1])) is None


FIELD = st.sampled_from(["", "A", "V", "N", "W", "nan", "-1", "1e999", "999999", "3436.22", "235960.5", "310299", "²"])


@given(st.sampled_from(["GPRMC", "GNGGA"]), st.lists(FIELD, max_size=15), st.binary(max_size=60))
def test_no_input_breaks_a_parser_or_gives_an_impossible_fix(name, parts, junk):
    fixes = Sentences().receive_data(junk + sentence(",".join([name, *parts])).encode("latin-1"))
    for fix in filter(None, [*fixes, read_qgpsloc("+QGPSLOC: " + ",".join(parts))]):
        assert abs(fix.lat) <= 90 and abs(fix.lon) <= 180
    assert (read_vin(junk.decode("latin-1")), read_speed(junk.decode("latin-1"))) == (None, None)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"interval_s": "5"}, "interval_s: expected a number from 1 to 65535"),
        ({"udp": None}, "give the server's address"),
        ({"udp": "host:70000"}, "the port of host:70000"),
        ({"contacts": ['1"\rAT+CFUN=0']}, "contacts: expected a list of phone numbers"),
        ({"inputs": {"panik": 4}}, "inputs: expected an object that gives any of panic"),
        ({"up": [1, 0, 0]}, "right angles"),
        ({"unit": {**UNIT, "key": "ab"}}, "unit.key: expected 128 hexadecimal digits"),
    ],
)
def test_a_bad_configuration_names_its_key(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        read_config(config_text(**settings))


def test_a_configuration_saved_by_notepad_reads_and_unknown_keys_are_listed():
    for encoding in ("utf-8-sig", "utf-16"):
        config, unknown = read_config(config_text(intervall=3, nmea_port=None).decode().encode(encoding))
        assert (config.interval_s, config.nmea_port, config.harden, unknown) == (5, None, None, ["intervall"])
