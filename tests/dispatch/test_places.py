import json

import pytest

from tests.accounts.people import ok
from tests.dispatch.desk import get, post, refusal
from tests.quality.commands import run_on

CITY = """nombre;dirección;categoría;palabras clave;latitud;longitud
Hospital Alemán;Av. Pueyrredón 1640;Hospital;guardia, trauma;-34,5917;-58,4022
Hospital de Niños;Gallo 1330;hospital;pediatría;-34,5944;-58,4108
Farmacia del Hospital Alemán;Avenida Pueyrredón 164;Farmacia;;-34,608;-58,406
"Kiosco ""O'Higgins"" 100%";Gral. Paz 12;;junto al hospital;-34,7;-58,5
Hospital Alemán;AV PUEYRREDON 1640;Hospital;maternidad;-34,5917;-58,4022
"""
KIOSK = 'Kiosco "O\'Higgins" 100%'


def load(service, text, **query):
    return service.api.post("/api/v1/places/import", content=text.encode("cp1252"), params=query)


def names(service, **query):
    return [place["name"] for place in service.items("/api/v1/places", **query)]


@pytest.fixture
def city(service):
    service.sql("TRUNCATE places")
    assert list(ok(load(service, CITY)).values()) == [5, 4, 0, 0, 1, 0]
    return service


def test_importing_again_changes_only_what_differs_and_a_faulty_file_nothing(city):
    before = get(city, "/places")
    assert before["items"][1]["keywords"] == ["guardia", "trauma", "maternidad"]
    assert ok(load(city, CITY)) == {
        "imported": 5,
        "created": 0,
        "updated": 0,
        "unchanged": 4,
        "repeated": 1,
        "deleted": 0,
    }
    assert refusal(load(city, CITY + "Nuevo;;;;1;1\nRoto;;;;95;1")) == (
        422,
        'the file line 8: the latitude is "95", expected degrees from -90 to 90 (WGS 84)',
    )
    assert get(city, "/places") == before
    newer = "name,address,lat,lon,tags\nHOSPITAL DE NIÑOS,Gallo 1330,-34.5944,-58.4108,quemados"
    done = ok(load(city, newer, category="Hospital", replace=True))
    assert (done["created"], done["updated"], done["deleted"]) == (0, 1, 1)
    assert names(city) == ["Farmacia del Hospital Alemán", "HOSPITAL DE NIÑOS", KIOSK]
    assert [place["id"] for place in get(city, "/places", q="quemados")["items"]] == [before["items"][2]["id"]]


def test_places_are_found_whatever_the_accents_case_and_order_and_the_best_comes_first(city):
    german, children, chemist = "Hospital Alemán", "Hospital de Niños", "Farmacia del Hospital Alemán"
    expected = {
        "hospital aleman": [german, chemist],
        "1640 PUEYRREDON": [german],
        "pueyrredón 1.640": [german],
        "avenida pueyrredo\u0301n 164": [chemist, german],
        "avda. pueyrredon al 1640": [german],
        "ninos\thosp\n": [children],
        "PEDIATRIA": [children],
        "hospital": [chemist, german, children, KIOSK],
        "general paz n° 12": [KIOSK],
        "ohiggins": [KIOSK],
        "o'higgins": [KIOSK],
        "gallo 1640": [],
        "%": [],
        "' | !(:* \\": [],
    }
    assert {text: names(city, q=text, limit=3) for text in expected} == expected
    assert names(city, q="hospital", category="HOSPITAL", lat=-34.5944, lon=-58.4108) == [children, german]
    assert get(city, "/places", lat=-34.8, lon=-58.5, limit=1)["items"][0]["distance_m"] == 11_120
    assert get(city, "/places/categories")["items"] == [
        {"name": "Farmacia", "count": 1},
        {"name": "Hospital", "count": 2},
    ]


def test_a_place_is_made_changed_and_deleted(city):
    place = post(city, "/places", name="Depósito", lat=1, lon=2, address="", keywords=["base"])
    path = f"/api/v1/places/{place.pop('id')}"
    assert place == {"name": "Depósito", "address": None, "category": None, "keywords": ["base"], "lat": 1, "lon": 2}
    assert city.api.post("/api/v1/places", json={"name": "DEPOSITO", "lat": 1, "lon": 2}).status_code == 409
    ok(city.api.patch(path, json={"name": "Taller", "keywords": None}))
    assert [names(city, q=text) for text in ("deposito", "base", "taller")] == [[], [], ["Taller"]]
    faults = ({"name": None}, {"lat": 91}, {"lon": True}, {"name": "a\0"}, {"colour": "red"})
    assert [city.api.patch(path, json=fault).status_code for fault in faults] == [422] * 5
    assert city.api.delete(path, headers=city.bearer("analyst")).status_code == 403
    assert [city.api.delete(path).status_code for _ in range(2)] == [204, 404]


def test_the_map_gets_a_bounded_share_of_the_places_in_view_on_both_sides_of_180_degrees(city):
    rows = [f"p{n},{n / 1000},{179.9 if n % 2 else -179.9}" for n in range(1, 601)]
    ok(load(city, "\n".join(["name,lat,lon", *rows])))
    many, few = (get(city, "/map/places", bbox=f"179,0,181,{north}") for north in (1, 0.0025))
    assert (len(many["items"]), many["more"]) == (500, True)
    assert (sorted(place["name"] for place in few["items"]), few["more"]) == (["p1", "p2"], False)
    assert [place["name"] for place in get(city, "/map/places", category="farmacia")["items"]] == [
        "Farmacia del Hospital Alemán"
    ]


def test_the_command_line_imports_and_searches(city, tmp_path):
    (file := tmp_path / "depots.csv").write_text("Name\tLatitude\tLongitude\nDepósito Sur\t1.5\t2.5\n", "utf-16")
    assert run_on(city, "places", "import", file, "--category", "depot").stdout == "1 created.\n"
    [found] = json.loads(run_on(city, "places", "search", "sur", "deposito", "--json").stdout)
    assert (found["name"], found["category"], found["lon"]) == ("Depósito Sur", "depot", 2.5)
