import contextlib
import gzip
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.errors import InputError
from schemas.files.places import PlaceOptions, read_places
from schemas.places import Place

CLINIC = Place("Clínica Ñandú", -34.5, -58.25, "Av. Perón 12", "salud", ("guardia", "niños"))
SPANISH = "Nombre;Dirección;Categoría;Palabras clave;Latitud;Longitud\r\n{};Av. Perón 12;salud;guardia, niños;{};{}\r\n"
TABLE = SPANISH.format(CLINIC.name, "-34,5", "-58,25")
POINT = {"type": "Point", "coordinates": [-58.25, -34.5]}
KML = """<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Map</name><Folder><name>salud</name><Placemark>
<name>Clínica Ñandú</name><address>Av. Perón 12</address><description><![CDATA[guardia<br>niños]]></description>
<Point><coordinates>-58.25,-34.5,0</coordinates></Point></Placemark></Folder></Document></kml>"""


def feature(geometry=POINT, **properties):
    return json.dumps({"type": "Feature", "geometry": geometry, "properties": properties})


def read(text, **options):
    return read_places(text if isinstance(text, bytes) else text.encode(), "f", PlaceOptions(**options))


SAME = {
    "cp1252": TABLE.encode("cp1252"),
    "utf-16 with tabs": TABLE.replace(";", "\t").encode("utf-16"),
    "gzip under a title": gzip.compress(f"sep=;\nLugares de 2026\n\n{TABLE}# fin\nTotal;1".encode()),
    "oeste": SPANISH.format(CLINIC.name, "34°30' S", "58°15' O"),
    "street and number": "X,Y,name,calle,nro,type,tags\n-58.25,-34.5,Clínica Ñandú,Av. Perón,12,salud,guardia|niños",
    "numbered rows": "nro,name,address,type,tags,WKT\n"
    "7,Clínica Ñandú,Av. Perón 12,salud,guardia|niños,POINT (-58.25 -34.5)",
    "one cell": "name;address;type;tags;coordenadas\nClínica Ñandú;Av. Perón 12;salud;guardia|niños;-34,5, -58,25",
    "geojson": feature(
        **{"addr:street": "Av. Perón", "addr:housenumber": 12},
        NOMBRE=CLINIC.name,
        amenity="salud",
        keywords=["guardia", "niños"],
    ),
    "kml": KML,
}


@pytest.mark.parametrize("form", SAME)
def test_one_place_reads_the_same_however_it_was_saved(form):
    assert read(SAME[form]) == [CLINIC]


def test_the_options_name_an_encoding_a_column_and_a_category_for_those_without():
    table = "\n".join(["объект,type,lat,lon", "Больница,,55.75,37.5", "Аптека,аптека,55.5,37.5"]).encode("cp1251")
    assert read(table, encoding="cp1251", name_field="объект", category="другое") == [
        Place("Больница", 55.75, 37.5, category="другое"),
        Place("Аптека", 55.5, 37.5, category="аптека"),
    ]


def test_gpx_waypoints_bare_addresses_and_outlines_across_180_degrees_are_places():
    gpx = (
        '<gpx><wpt lat="1.5" lon="2"><name>Pier</name><type>port</type></wpt><trk><trkpt lat="3" lon="4"/></trk></gpx>'
    )
    assert read(gpx) == [Place("Pier", 1.5, 2, category="port")]
    assert read("domicilio,localidad,lat,lng\nUno 1,Tigre,1,2") == [Place("Uno 1", 1, 2, "Uno 1, Tigre")]
    outline = {"type": "Polygon", "coordinates": [[[179, 1], [-177, 1], [-177, 3], [179, 3], [179, 1]]]}
    assert read(feature(outline, name="Reef")) == [Place("Reef", 2, -179)]


def test_a_row_of_totals_is_passed_over_and_a_filling_station_of_that_name_is_not():
    rows = "name,lat,lon\n#1 Pizza,10,20\nB,11,21\nTotal,"
    assert [place.name for place in read(rows + "21,41")] == ["#1 Pizza", "B"]
    assert [place.name for place in read(rows + "12,22")] == ["#1 Pizza", "B", "Total"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,address\nA,Uno 1", 'f line 1: a place needs the columns "lat" and "lon"'),
        ("code,lat,lon\nA,1,2", 'f line 1: no column is named "name"; the header has "code", "lat", "lon"'),
        ("name,lat,lon,lat\nA,1,2,3", 'f line 1: two columns are named "lat"'),
        ("name,lat,lon\nA,-34,5,-58,2", "f line 2: there are 5 cells under 3 headers"),
        ("name;lat;lon\nA;-34.603.722;1", 'f line 2: the latitude is "-34.603.722", expected degrees'),
        ("name,x,y\nA,5647000,6170000", 'f line 2: the latitude is "6170000", expected degrees'),
        ("name,lat,lon\nA,1,2\nB,,", "f line 3: the latitude is empty"),
        ("name,lat,lon\nA,0,0", "f line 2: the position is 0, 0"),
        ("name,lat,lon\n" + ",1,2\n" * 13, "name_field\nand 3 more"),
        ("name,lat,lon\n", "f has no places"),
        (feature(None, name="A"), 'f feature 1 ("A"): there is no geometry'),
        ('// mine\n{"type": "FeatureCollection", "features": []}', "f line 1, column 1: broken JSON"),
    ],
)
def test_a_fault_is_named_with_its_place_in_the_file(text, message):
    with pytest.raises(InputError) as raised:
        read(text)
    assert message in str(raised.value)


@settings(max_examples=300)
@given(st.sampled_from(list(SAME.values())), st.integers(0, 400), st.integers(0, 20), st.binary(max_size=6))
def test_a_damaged_file_gives_places_that_can_be_stored_or_an_input_error(sample, at, lost, junk):
    data = sample if isinstance(sample, bytes) else sample.encode()
    at %= len(data)
    with contextlib.suppress(InputError):
        for place in read(data[:at] + junk + data[at + lost :]):
            texts = "".join([place.name, place.address or "", place.category or "", *place.keywords])
            assert place.name and abs(place.lat) <= 90 and abs(place.lon) <= 180 and b"\0" not in texts.encode()
