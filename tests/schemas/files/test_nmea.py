import datetime as dt
from functools import reduce

import pytest

from schemas.drive import Fix
from schemas.errors import InputError
from schemas.files.drives import DriveOptions, read_drive

PLACE = "3430.000,S,05815.000,W"


def ms(text):
    return round(dt.datetime.fromisoformat(text + "Z").timestamp() * 1000)


def sentence(body):
    return f"${body}*{reduce(lambda total, byte: total ^ byte, body.encode(), 0):02X}"


def rmc(clock, date="170524", talker="GP", status="A", mode="A", knots="10.0"):
    return sentence(f"{talker}RMC,{clock},{status},{PLACE},{knots},90.0,{date},,,{mode}")


def gga(clock, quality=1):
    return sentence(f"GPGGA,{clock},{PLACE},{quality},08,0.9,25.5,M,14.0,M,,")


def read(*lines, now="2024-06-01T00:00", **options):
    return read_drive("\r\n".join(lines).encode(), "log", DriveOptions(**options), now_ms=ms(now))


def times(drive):
    return [fix.time_ms for fix in drive.fixes]


def test_sentences_of_one_instant_make_one_fix():
    drive = read(gga("140300.50"), rmc("140300.50"), sentence("GPGST,140300.50,1,1,1,0,3.0,4.0,9"))
    assert drive.fixes == [Fix(ms("2024-05-17T14:03:00.5"), -34.5, -58.25, 18.52, None, 90, 25.5, 5, 8)]
    assert (drive.format, drive.dated, drive.skipped) == ("nmea", True, {})


def test_any_talker_is_read_behind_a_prefix_and_among_junk():
    drive = read("# start", f"NMEA,{rmc('140300', talker='BD')},17159", f"\x01\x00\xff{rmc('140301', talker='GN')}")
    assert times(drive) == [ms("2024-05-17T14:03:00"), ms("2024-05-17T14:03:01")]


def test_garmin_proprietary_sentence_is_not_a_fix():
    assert len(read(rmc("140300"), rmc("140301", talker="PG")).fixes) == 1


def test_void_and_empty_sentences_are_no_fix():
    drive = read(sentence("GPRMC,,V,,,,,,,,,,N"), rmc("140300", status="V"), gga("140301", 0), rmc("140302"))
    assert times(drive) == [ms("2024-05-17T14:03:02")]
    assert drive.skipped == {"no_fix": 3}


def test_empty_speed_is_unknown():
    assert read(rmc("140300", knots="")).fixes[0].speed_kmh is None


def test_dead_reckoning_is_an_estimated_fix():
    drive = read(rmc("140300"), rmc("140301", mode="E"), gga("140302", 6))
    assert [fix.estimated for fix in drive.fixes] == [False, True, True]


def test_bad_checksums_and_cut_sentences_are_counted():
    drive = read(rmc("140300"), rmc("140301").replace("10.0", "90.0"), rmc("140302"), rmc("140303")[:-9])
    assert len(drive.fixes) == 2
    assert drive.skipped == {"bad_checksum": 1, "cut_sentence": 1}


def test_a_log_without_checksums_is_read():
    assert len(read(rmc("140300")[:-3], rmc("140301")[:-3]).fixes) == 2


def test_checksum_of_zero_is_valid():
    lines = (rmc("140300", mode=f"A,{a}{b}") for a in map(chr, range(48, 127)) for b in "0A")
    assert len(read(next(line for line in lines if line.endswith("*00"))).fixes) == 1


def test_sentence_may_be_longer_than_80_characters():
    assert read(rmc("140300", knots="10." + "0" * 60)).fixes[0].speed_kmh == 18.52


@pytest.mark.parametrize(
    "lines",
    [
        (rmc("235959", "311224"), gga("000000"), gga("000001")),
        (gga("235959"), gga("000000"), rmc("000001", "010125")),
    ],
)
def test_undated_sentences_cross_midnight_without_a_jump(lines):
    start = ms("2024-12-31T23:59:59")
    assert times(read(*lines)) == [start, start + 1000, start + 2000]


def test_log_with_no_date_is_undated_until_one_is_given():
    lines = gga("235959"), sentence("GPVTG,45.0,T,,M,10.0,N,18.5,K,A"), gga("000000")
    drive = read(*lines)
    assert (drive.dated, times(drive), drive.fixes[0].speed_kmh) == (False, [86_399_000, 86_400_000], 18.5)
    assert times(read(*lines, date="2024-05-17")) == [ms("2024-05-17T23:59:59"), ms("2024-05-18T00:00")]


def test_gll_alone_is_a_fix_only_in_a_log_of_gll():
    gll = sentence(f"GPGLL,{PLACE},140259,A,A")
    assert times(read(gll)) == [50_579_000]
    assert read(gll, rmc("140300"), rmc("140301")).skipped == {"partial_fix": 1}


def test_week_rollover_is_corrected_only_when_that_lands_near_now():
    recent = read(rmc("120000", "010703"), now="2023-02-15T00:00")
    assert times(recent) == [ms("2023-02-14T12:00")]
    assert "rollover" in recent.notes[0]
    assert times(read(rmc("120000", "010703"), now="2025-01-01T00:00")) == [ms("2003-07-01T12:00")]


def test_log_with_no_fix_says_why():
    with pytest.raises(InputError, match=r"log has no point .*\(no fix: 1\)"):
        read(rmc("140300", status="V"))


@pytest.mark.parametrize(
    "line",
    [
        rmc("140300").lower(),
        rmc("140300").replace(",", ";"),
        rmc("140300").replace(",", "\t"),
        rmc("140300", date="17052024"),
        rmc("140300", date="17/05/24"),
    ],
    ids=["lower_case", "semicolons", "tabs", "whole_year", "slashes"],
)
def test_a_log_written_another_way_is_the_same(line):
    assert read(line).fixes == [Fix(ms("2024-05-17T14:03:00"), -34.5, -58.25, 18.52, None, 90)]
