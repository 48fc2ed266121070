import io
import math
import socket
import zipfile

import pytest

from console.uploads import files_in
from processors.zone_shapes import check_new
from schemas.errors import InputError
from schemas.files import crossings
from schemas.files.fleet import read_fleet
from schemas.files.zones import read_zones, zone_from_feature

FORM = "multipart/form-data; boundary=x"
STRANGER = {"Authorization": ""}


def refusal(answer):
    return answer.status_code, answer.json()["detail"]


def test_a_body_is_read_as_far_as_its_sender_may_fill_it(service):
    def send(size, headers=None, path="/api/v1/devices/import"):
        return service.api.patch(path, content=b"{}".ljust(size), headers=headers)

    assert refusal(send(8 * 2**20)) == (404, 'no device has the id "import"')
    assert refusal(send(8 * 2**20 + 1)) == (413, "the body is larger than the limit of 8,388,608 bytes")
    assert send(9 * 2**20, STRANGER).status_code == 401
    assert [send(size, service.bearer("client")).status_code for size in (65_536, 65_537)] == [403, 413]
    assert send(65_537, STRANGER, "/api/v1/session").status_code == 413


@pytest.mark.parametrize("body", [dict.fromkeys(range(50_001), 0), [[]] * 500_001], ids=["fields", "items"])
def test_a_body_of_too_many_parts_is_not_parsed(service, body):
    answer = service.api.post("/api/v1/zones", json=body)
    assert refusal(answer) == (413, "the body has over 50,000 fields or 1,000,000 items")


def test_headers_that_do_not_end_are_refused(service):
    with socket.create_connection((service.api.base_url.host, service.api.base_url.port), 30) as peer:
        peer.sendall(b"GET /healthz HTTP/1.1\r\nCookie: ".ljust(65_537, b"a"))
        assert peer.makefile("rb").read().endswith(b"over the limit of 65,536 bytes")
    assert [service.api.get("/healthz", headers={"Cookie": "a" * 60_000}).status_code for _ in range(3)] == [200] * 3


def test_text_that_the_database_cannot_take_is_the_senders_fault(service):
    answer = service.api.put(f"/api/v1/devices/{service.register().id}/driver", content=r'{"driver": "\ud800"}')
    assert refusal(answer) == (422, "a value is out of range, or has a character that cannot be stored")


@pytest.mark.parametrize(
    ("head", "sent", "file"),
    [(b"", b"a\r\n\r\nb\r\n", b"a\r\n\r\nb\r\n"), (b"Content-Transfer-Encoding: base64\r\n", b"aWQ=", b"id")],
)
def test_a_forms_file_comes_out_byte_for_byte(head, sent, file):
    part = b'--x\r\nContent-Disposition: form-data; name="a"%s\r\n%s\r\n%s\r\n'
    assert files_in(part % (b"", b"", b"a field") + part % (b'; filename="f"', head, sent) + b"--x--\r\n", FORM) == [
        file
    ]


@pytest.mark.parametrize("form", [b"--x\r\n\r\nhalf", b"--x\r\n\r\n\r\n" * 101 + b"--x--"], ids=["cut", "many"])
def test_a_form_that_is_cut_short_or_of_too_many_parts_is_refused(form):
    with pytest.raises(InputError, match="cut short or has over 100 parts"):
        files_in(form, FORM)


@pytest.mark.parametrize(
    ("start", "unit", "count", "end", "cause"),
    [
        ("[", "[]", 3_000_000, "]", "more than 3,000,000 points"),
        ("[", "0,", 10_000_001, "0]", "10,000,000 values"),
        ("<Placemark><coordinates>", "0,0 ", 3_000_001, "</coordinates></Placemark>", "more than 3,000,000 points"),
        ("<kml>", "<a/>", 1_000_001, "</kml>", "over 1,000,000 XML elements"),
        ("<kml>", "&", 2_000_001, "</kml>", "more than 2,000,000 bare &"),
        ("<kml", ' a="="', 10_001, "/>", "more than 10,000 attributes"),
    ],
    ids=["lists", "values", "points", "elements", "ampersands", "attributes"],
)
def test_a_small_archive_of_very_many_things_is_refused(start, unit, count, end, cause):
    with zipfile.ZipFile(kmz := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", start + unit * count + end)
    with pytest.raises(InputError, match=cause):
        read_zones(kmz.getvalue(), "zones.kmz")


def test_a_fleet_of_too_many_rows_is_refused():
    with pytest.raises(InputError, match="more than 250,000 rows"):
        read_fleet(b"id\n" + b"a\n" * 250_001, "fleet.csv")


def zone(kind, coordinates):
    geometry = {"type": kind, "coordinates": coordinates}
    return zone_from_feature({"geometry": geometry, "properties": {"radius_m": 5, "width_m": 5}})


def test_a_scribble_is_refused_and_a_long_outline_with_a_slip_is_mended():
    circle = [(math.cos(n * math.tau / 1001), math.sin(n * math.tau / 1001)) for n in range(1001)]
    # Each of a star's 1,001 edges crosses 798 others.
    star = [circle[n * 400 % 1001] for n in range(1001)]
    for kind, coordinates in (("Polygon", [star]), ("LineString", star)):
        with pytest.raises(InputError, match="crosses itself over 50,000 times"):
            zone(kind, coordinates)
    circle[5], circle[6] = circle[6], circle[5]
    assert zone("Polygon", [circle]).geometry["type"] == "MultiPolygon"


def test_an_outline_of_very_many_edges_side_by_side_is_refused(monkeypatch):
    monkeypatch.setattr(crossings, "MAX_CLOSE_PAIRS", 100_000)
    with pytest.raises(InputError, match="over 100,000 pairs of edges"):
        zone("LineString", [(n % 2, n % 2 + n / 10_000) for n in range(500)])


def test_few_points_that_make_a_huge_shape_are_refused():
    zigzag = zone("LineString", [(n % 2 * 170, n / 100) for n in range(200)])
    circles = zone("MultiPoint", [(n / 100, 0) for n in range(3900)])
    with pytest.raises(InputError, match="over 500,000 points to draw"):
        check_new([zigzag])
    with pytest.raises(InputError, match="over 20,000,000 points to draw"):
        check_new([circles] * 41)
