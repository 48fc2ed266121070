"""A file past a limit is refused before its rows, features or points are made."""

import pytest

from schemas.errors import InputError
from schemas.files import geojson, gpx, kml, markup, nmea, places, table, track
from schemas.files.drives import read_drive
from schemas.files.places import read_places

FEATURE = '{"type": "Feature", "properties": {"name": "a"}, "geometry": {"type": "Point", "coordinates": [1, 2]}}'
PLACEMARK = "<Placemark><name>a</name><Point><coordinates>1,2</coordinates></Point></Placemark>"
WAYPOINT = '<wpt lat="1" lon="2"><name>a</name></wpt>'


def refusal(read, text):
    with pytest.raises(InputError) as error:
        read(text.encode(), "f")
    return str(error.value)


def forbid(monkeypatch, module, name):
    monkeypatch.setattr(module, name, lambda *_: pytest.fail(f"{name} was called before the refusal"))


@pytest.mark.parametrize("row", ["a,1,2\n", '"a\nb",1,2\n'], ids=["plain", "quoted"])
def test_cells_are_counted_before_rows_are_made(monkeypatch, row):
    monkeypatch.setattr(table, "MAX_CELLS", 12)
    monkeypatch.setattr(table, "MAX_PREAMBLE_ROWS", 1)
    text = "name,lat,lon\n,,\n" + row * 3
    assert len(read_places(text.encode(), "f")) == 3
    made, make = set(), table.Row
    monkeypatch.setattr(table, "Row", lambda line, cells: made.add(line) or make(line, cells))
    line = 3 + 3 * row.count("\n")
    assert refusal(read_places, text + row) == f"f has more than 12 cells by line {line}; split it"
    assert made == {1}


def test_a_row_of_too_many_columns_is_named():
    text = "name,lat,lon\na,1,2\n" + "1," * 1000
    assert refusal(read_places, text) == "f line 3 has more than 1,000 columns; remove some"


def test_repeats_of_the_header_are_not_counted_as_rows(monkeypatch):
    monkeypatch.setattr(places, "MAX_PLACES", 2)
    text = 'name,lat,lon\na,1,2\n name ,"lat",lon\nname,1,2\n'
    assert [place.name for place in read_places(text.encode(), "f")] == ["a", "name"]
    assert refusal(read_places, text + "c,1,2") == "f has more than 2 rows; split it"


@pytest.mark.parametrize(
    ("frame", "unit", "module", "parser"),
    [
        ("{}", FEATURE, geojson, "_documents"),
        (f"<kml><!-- {PLACEMARK} -->{{}}</kml>", PLACEMARK, kml, "elements"),
        (f"<gpx><![CDATA[{WAYPOINT}]]>{{}}</gpx>", WAYPOINT, places, "elements"),
    ],
    ids=["geojson", "kml", "gpx"],
)
def test_features_are_counted_before_parsing(monkeypatch, frame, unit, module, parser):
    monkeypatch.setattr(places, "MAX_PLACES", 2)
    assert len(read_places(frame.format(unit * 2).encode(), "f")) == 2
    forbid(monkeypatch, module, parser)
    assert refusal(read_places, frame.format(unit * 3)) == "f has more than 2 features; split it"


def test_bare_geometries_count_as_features(monkeypatch):
    monkeypatch.setattr(places, "MAX_PLACES", 2)
    assert (
        refusal(read_places, '{"type": "Point", "coordinates": [1, 2]}' * 3) == "f has more than 2 features; split it"
    )


def test_kml_points_are_counted_before_any_is_kept(monkeypatch):
    monkeypatch.setattr(kml, "MAX_FILE_POINTS", 2)
    assert len(read_places(f"<kml>{PLACEMARK.replace('1,2', '1,2,0') * 2}</kml>".encode(), "f")) == 2
    forbid(monkeypatch, kml, "_geometries")
    assert refusal(read_places, f"<kml>{PLACEMARK * 3}</kml>") == "f has more than 2 points; split it"


def test_xml_elements_are_counted_before_parsing(monkeypatch):
    monkeypatch.setattr(markup, "MAX_ELEMENTS", 3)
    assert len(read_places(f'<?xml version="1.0"?><gpx>{WAYPOINT}</gpx>'.encode(), "f")) == 1
    forbid(monkeypatch, markup, "iterparse")
    assert refusal(read_places, f"<gpx>{WAYPOINT}<a/></gpx>") == "f: the XML has more than 3 elements; split it"


@pytest.mark.parametrize(
    ("frame", "unit", "module", "parser"),
    [
        ("<gpx>{}</gpx>", '<g:trkpt lat="1" lon="2"><time>2024-05-17T14:03:0{}Z</time></g:trkpt>', gpx, "elements"),
        ("{}", "$GPRMC,14030{},A,3430.0,S,05815.0,W,9,1,170524\n", nmea, "_sentences"),
        ("{}", "$GPGLL,3430.0,S,05815.0,W,14030{},A\n", nmea, "_sentences"),
    ],
    ids=["gpx", "rmc", "gll"],
)
def test_a_drives_points_are_counted_before_parsing(monkeypatch, frame, unit, module, parser):
    for holder in (track, module):
        monkeypatch.setattr(holder, "MAX_POINTS", 2)
    two, three = (frame.format("".join(map(unit.format, range(count)))) for count in (2, 3))
    assert len(read_drive(two.encode(), "f").fixes) == 2
    forbid(monkeypatch, module, parser)
    assert refusal(read_drive, three) == "f has more than 2 points; split it"
