import gzip

import pytest

from schemas.drive import Fix
from schemas.errors import InputError
from schemas.files.drives import read_drive

START_MS = 1_715_954_580_000


def point(second, inside="", lat=-34.5, lon=-58.25):
    return f'<trkpt lat="{lat}" lon="{lon}"><time>2024-05-17T14:03:{second:02}Z</time>{inside}</trkpt>'


def gpx(*points):
    head = '<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1">'
    return f"{head}<trk><name>A & B</name><trkseg>{''.join(points)}</trkseg></trk></gpx>".encode()


@pytest.mark.parametrize(
    "speed",
    [
        "<speed>10</speed>",
        "<extensions><osmand:speed>10</osmand:speed></extensions>",
        '<extensions><x:TrackPointExtension xmlns:x="urn:x"><x:speed>10</x:speed></x:TrackPointExtension></extensions>',
    ],
)
def test_speed_is_metres_a_second_in_the_element_or_an_extension(speed):
    drive = read_drive(gpx(point(0, f"<ele>25</ele>{speed}<course>360</course><sat>7</sat>")), "a")
    assert drive.fixes == [Fix(START_MS, -34.5, -58.25, 36, None, 0, 25, None, 7)]


def test_speed_is_never_derived_from_positions():
    drive = read_drive(gpx(point(0), point(1, lat=-34.5001)), "a")
    assert [fix.speed_kmh for fix in drive.fixes] == [None, None]


def test_positions_expose_speeds_written_in_kmh():
    drive = read_drive(gpx(*(point(s, "<speed>80</speed>", lat=-34.5 + s * 0.0002) for s in range(5))), "a")
    assert drive.fixes[0].speed_kmh == 80
    assert "km/h" in drive.notes[0]


def test_fix_none_is_an_estimated_fix():
    assert read_drive(gpx(point(0, "<fix>none</fix>")), "a").fixes[0].estimated


def test_points_of_one_second_merge_to_mean_speed_and_middle_position():
    drive = read_drive(gpx(*(point(0, f"<speed>{v}</speed>", lat=v) for v in (1, 2, 6))), "a")
    assert [(fix.lat, fix.speed_kmh) for fix in drive.fixes] == [(2, 10.8)]
    assert drive.skipped == {"repeated_time": 2}


def test_file_cut_short_gives_the_points_before_the_cut():
    drive = read_drive(gpx(point(0), point(1), point(2))[:-45], "a")
    assert (len(drive.fixes), len(drive.notes)) == (2, 1)


def test_gzip_is_read():
    assert read_drive(gzip.compress(gpx(point(0))), "a").format == "gpx"


def test_route_without_times_is_refused():
    with pytest.raises(InputError, match="no point has a readable <time>"):
        read_drive(gpx('<trkpt lat="1" lon="2"/>'), "a")


def test_entities_are_refused():
    with pytest.raises(InputError, match="entities are not accepted"):
        read_drive(b'<!DOCTYPE gpx [<!ENTITY a "aaaa">]><gpx>&a;</gpx>', "a")


@pytest.mark.parametrize(
    "time",
    [
        "2024-05-17T14:03:00+00:00Z",
        "2024-05-17T14:03:00ZZ",
        "2024-05-17T14:03:00Z[UTC]",
        "2024-05-17T11:03:00-03:00[America/Argentina/Buenos_Aires]",
        "Fri May 17 2024 11:03:00 GMT-0300 (Argentina Standard Time)",
        "2024-5-17T14:3:0Z",
        "2024-05-17T11:03:00\u221203:00",
    ],
)
def test_times_are_read_as_programs_print_them(time):
    drive = read_drive(gpx(point(0).replace("2024-05-17T14:03:00Z", time)), "a")
    assert drive.fixes == [Fix(START_MS, -34.5, -58.25)]


@pytest.mark.parametrize("time", ["2024-05-17T11:03:00 ART", "2024-05-17T11:03:00-03:00Z"])
def test_a_time_of_doubtful_zone_is_quoted_in_the_refusal(time):
    with pytest.raises(InputError) as error:
        read_drive(gpx(point(0).replace("2024-05-17T14:03:00Z", time)), "a")
    assert str(error.value) == f'a: no point has a readable <time>; write "{time}" like 2024-05-17T14:03:00Z'


RESAVED = {
    "capitals": lambda text: text.upper().encode(),
    "capital_attributes": lambda text: text.replace("lat=", "Lat=").replace("lon=", "Lon=").encode(),
    "metres": lambda text: text.replace("</ele>", " m</ele>").encode(),
    "declared_ansi": lambda text: text.replace("?>", ' encoding="ANSI"?>').replace("A &", "Línea").encode("cp1252"),
    "utf32_le": lambda text: text.encode("utf-32-le"),
    "utf32_be": lambda text: text.encode("utf-32-be"),
    "utf16_cut": lambda text: f"{text}\n".encode("utf-16")[:-1],
    "zeros_first": lambda text: bytes(50) + text.encode(),
}


@pytest.mark.parametrize("how", RESAVED)
def test_a_track_saved_another_way_is_the_same(how):
    data = RESAVED[how](gpx(point(0, "<ele>25</ele><speed>10</speed>")).decode())
    assert read_drive(data, "a").fixes == [Fix(START_MS, -34.5, -58.25, 36, altitude_m=25)]


def test_files_joined_end_to_end_are_one_drive():
    drive = read_drive(gpx(point(0)) + b"\r\n" + gpx(point(1)), "a")
    assert [fix.time_ms for fix in drive.fixes] == [START_MS, START_MS + 1000]
