import io

import pytest
from PIL import Image

from schemas.bodies import Flag
from tests.accounts.people import add_user, ok, signed_in
from tests.dispatch.desk import get, move, post, refusal, unique, vehicle_at
from tests.services import Rastro, eventually


def ids(found):
    return [vehicle["id"] for vehicle in found]


def test_a_vehicle_shows_its_newest_fix_and_a_late_report_does_not_move_it_back(service):
    group = unique("g")
    unit = service.register(name="Line 7", plate="AB123CD", group=group, driver="Driver 3")
    assert get(service, "/map", group=group)["total"] == 0
    time = move(unit, -34.6037, -58.3816, 30, speed_kmh=42.5, heading_deg=270, flags=Flag.IGNITION_ON)
    move(unit, -31, -60, 600)
    move(unit, None, None)
    [shown] = get(service, "/map", bbox="-58.5,-34.7,-58.3,-34.5", zoom=12, group=group)["vehicles"]
    assert 30 <= shown.pop("age_s") < 150
    assert shown == {
        "id": unit.id,
        "name": "Line 7",
        "plate": "AB123CD",
        "group": group,
        "vehicle_type": None,
        "driver": "Driver 3",
        "task": None,
        "lat": -34.6037,
        "lon": -58.3816,
        "time": time,
        "speed_kmh": 42.5,
        "heading_deg": 270,
        "ignition": True,
        "alarm_level": None,
        "alarm_id": None,
    }
    assert get(service, "/map", bbox="-58.3,-34.7,-58.1,-34.5", zoom=12, group=group)["total"] == 0
    ok(service.api.delete(f"/api/v1/devices/{unit.id}"))
    assert get(service, "/map", group=group)["total"] == 0


def test_a_panic_leaves_its_cluster_at_its_own_position_until_it_is_closed(service):
    group = unique("g")
    units = [vehicle_at(service, 10 + step / 100, 20 + step / 50, 60, group=group) for step in range(3)]
    [cluster] = get(service, "/map", bbox="19,9,21,11", zoom=6, group=group)["clusters"]
    assert [cluster[name] for name in ("count", "lat", "lon", "bounds")] == [3, 10.01, 20.02, [20, 10, 20.04, 10.02]]
    members = get(service, "/map/vehicles", bbox=",".join(map(str, cluster["bounds"])), group=group)["items"]
    assert sorted(ids(members)) == sorted(unit.id for unit in units)

    ok(units[0].post(alarms=[{"kind": "panic", "lat": 10.005, "lon": 20.005}]))
    eventually(lambda: len(units[0].listed("alarms")), 1)
    alarm, found = units[0].listed("alarms")[0]["id"], get(service, "/map", bbox="19,9,21,11", zoom=6, group=group)
    assert [(v["id"], v["lat"], v["alarm_level"], v["alarm_id"]) for v in found["vehicles"]] == [
        (units[0].id, 10.005, 1, alarm)
    ]
    assert ([cluster["count"] for cluster in found["clusters"]], found["total"]) == ([2], 3)
    post(service, f"/alarms/{alarm}/close")
    assert get(service, "/map", bbox="19,9,21,11", zoom=6, group=group)["clusters"] == [cluster]


def test_a_separate_api_process_starts_from_stored_reports_and_then_follows(service):
    group = unique("g")
    parked, moving = (vehicle_at(service, lat, 30, 3 * 86_400, group=group) for lat in (40, 50))
    service.sql("DELETE FROM live_batches")
    other = Rastro(service.folder, command="api", database_url=service.running["database_url"])
    try:
        other.wait_ready()
        assert {v["id"]: v["lat"] for v in get(other, "/map", group=group)["vehicles"]} == {
            parked.id: 40,
            moving.id: 50,
        }
        move(moving, 60, 30)
        assert {v["id"]: v["lat"] for v in get(other, "/map", group=group)["vehicles"]} == {
            parked.id: 40,
            moving.id: 60,
        }
    finally:
        assert other.stop() == 0


def test_vehicles_are_found_by_id_name_plate_or_driver_whatever_the_accents(service):
    group = unique("g")
    for number in (17, 7, 70):
        service.register(id=f"móvil-{number}", group=group)
    service.register(id="grua", name="Grúa Ñandú", plate="AB 123 CD", driver="Chófer Uno", group=group)
    post(service, "/drivers", id=(driver := unique("d")), name="Conductor Número Dos")
    ok(service.api.put("/api/v1/devices/móvil-70/driver", json={"driver": driver}))

    def found(text):
        return ids(get(service, "/map/vehicles", q=text, group=group)["items"])

    assert found("MOVIL 7") == ["móvil-7", "móvil-70", "móvil-17"]
    assert [found(text) for text in ("nandu GRUA", "ab123cd", "ab-123", "chofer")] == [["grua"]] * 4
    assert [found(text) for text in ("numero dos", "dos movil", "%", "|", "zzz")] == [["móvil-70"]] * 2 + [[]] * 3
    first = get(service, "/map/vehicles", q="conductor", group=group)["items"][0]
    assert (first["driver"], first["lat"], first["age_s"]) == ("Conductor Número Dos", None, None)
    assert get(service, "/map/vehicles", q="movil", group=group, limit=1)["total"] == 3
    ok(service.api.patch("/api/v1/devices/grua", json={"name": "Remolque"}))
    ok(service.api.put("/api/v1/devices/móvil-70/driver", json={"driver": None}))
    assert [found(text) for text in ("nandu", "remolque", "numero dos")] == [[], ["grua"], []]


def test_a_client_gets_no_trace_of_other_vehicles_and_a_driver_none_from_before_the_shift(service):
    own, other = (vehicle_at(service, -20, 40, 60) for _ in range(2))
    client = signed_in(service, add_user(service, "client", vehicles=[own.id]))
    found = ok(client.get("/map"))
    assert (ids(found["vehicles"]), found["clusters"], found["total"]) == ([own.id], [], 1)
    assert [ok(client.get("/map/vehicles", params={"q": text}))["total"] for text in (other.id, "unit")] == [0, 1]
    closed = ("/map/zones", "/map/places", "/places", "/dispatch/nearest?lat=1&lon=1")
    assert [client.get(path).status_code for path in closed] == [403] * 4
    assert ok(signed_in(service, add_user(service, "client")).get("/map"))["total"] == 0

    post(service, "/drivers", id=(name := unique("d")))
    ok(service.api.put(f"/api/v1/devices/{other.id}/driver", json={"driver": name}))
    driver = signed_in(service, add_user(service, "driver", driver=name))
    assert [(v["id"], v["lat"]) for v in ok(driver.get("/map/vehicles"))["items"]] == [(other.id, None)]
    move(other, -21, 40)
    assert [(v["id"], v["lat"]) for v in ok(driver.get("/map"))["vehicles"]] == [(other.id, -21)]


@pytest.mark.parametrize("bbox", ["1,2,3", "a,b,c,d", "nan,0,1,1", "0,0,inf,1", "0,5,1,4"])
def test_a_bad_viewport_is_named(service, bbox):
    status, detail = refusal(service.api.get("/api/v1/map", params={"bbox": bbox}))
    assert (status, detail[:4]) == (422, "bbox")


def test_zones_come_by_viewport_and_unbroken_across_180_degrees(service):
    def zone(name, kind, coordinates, **rules):
        return post(service, "/zones", name=name, geometry={"type": kind, "coordinates": coordinates}, **rules)["id"]

    def seen(bbox, zoom=8):
        return {item["name"]: item["geometry"] for item in get(service, "/map/zones", bbox=bbox, zoom=zoom)["items"]}

    assert seen("170,-20,190,-10") == {}
    ring = [[179, -17], [-179.5, -17], [-179.5, -16], [179, -16], [179, -17]]
    hole = [[-179.9, -16.9], [-179.8, -16.9], [-179.8, -16.8], [-179.9, -16.9]]
    island = zone("island", "Polygon", [ring, hole])
    circle = zone("circle", "Point", [100, 0], radius_m=20_000)
    shell, inner = seen("-179.9,-16.6,-179.8,-16.5")["island"]["coordinates"]
    assert shell == [[179, -17], [180.5, -17], [180.5, -16], [179, -16], [179, -17]]
    assert [lon for lon, _ in inner] == pytest.approx([180.1, 180.2, 180.2, 180.1])
    # The circle reaches 0.18 degrees from its centre.
    assert [list(seen(bbox)) for bbox in ("100.17,0,101,1", "100.19,0,101,1", "0,-17,1,-16")] == [["circle"], [], []]
    assert list(seen("-400,-80,400,80", 0)) == ["island", "circle"]
    ok(service.api.delete(f"/api/v1/zones/{island}"))
    ok(service.api.patch(f"/api/v1/zones/{circle}", json={"name": "round"}))
    assert seen("-400,-80,400,80", 0) == {"round": {"type": "Point", "coordinates": [100, 0]}}


@pytest.mark.parametrize(
    ("kind", "coordinates", "rules"),
    [
        ("MultiPoint", [[70, 1], [71, 2]], {"radius_m": 100}),
        ("LineString", [[70, 1], [71, 2]], {"width_m": 100}),
        ("MultiLineString", [[[70, 1], [71, 2]], [[72, 1], [73, 2]]], {"width_m": 100}),
        ("MultiPolygon", [[[[x, 1], [x + 1, 1], [x, 2], [x, 1]]] for x in (70, 72)], {}),
    ],
)
def test_a_small_zone_of_each_shape_is_drawn_as_it_is(service, kind, coordinates, rules):
    geometry = {"type": kind, "coordinates": coordinates}
    zone = post(service, "/zones", name=kind, geometry=geometry, **rules)["id"]
    assert [item["geometry"] for item in get(service, "/map/zones", bbox="70,0,71,3")["items"]] == [geometry]
    ok(service.api.delete(f"/api/v1/zones/{zone}"))


def test_a_zone_with_more_points_than_an_answer_holds_is_drawn_coarser_and_not_left_out(service):
    teeth = [[50 + step / 10_000, 50 + step % 2 / 1000] for step in range(60_001)]
    outline = {"type": "Polygon", "coordinates": [[*teeth, [56, 49], [50, 49], teeth[0]]]}
    zone = post(service, "/zones", name="saw", geometry=outline)["id"]
    [drawn] = get(service, "/map/zones", bbox="50,50,50.001,50.001", zoom=18)["items"]
    assert (drawn["id"], len(drawn["geometry"]["coordinates"][0]) <= 50_000) == (zone, True)
    [speck] = get(service, "/map/zones", bbox="50,50,51,51", zoom=0)["items"][0]["geometry"]["coordinates"]
    assert (4 <= len(speck) <= 10, speck[0], speck[-1]) == (True, [50, 50], [50, 50])
    ok(service.api.delete(f"/api/v1/zones/{zone}"))


def test_a_photo_is_kept_shown_to_its_own_client_and_deleted(service):
    unit, saved = service.register(), io.BytesIO()
    path = f"/api/v1/devices/{unit.id}/photo"
    Image.new("RGB", (2560, 1000), "red").save(saved, "PNG")
    assert refusal(service.api.get(path)) == (404, f'device "{unit.id}" has no photo')
    assert service.api.put(path, content=saved.getvalue(), headers=service.bearer("analyst")).status_code == 403
    assert ok(service.api.put(path, content=saved.getvalue()))["height"] == 500
    assert service.api.put(path, content=b"<svg/>").status_code == 422
    assert service.api.put(path, content=bytes(8 * 2**20 + 1)).status_code == 413
    answer = service.api.get(path)
    assert (answer.headers["content-type"], Image.open(io.BytesIO(answer.content)).size) == ("image/jpeg", (1280, 500))
    assert service.api.get(path, headers={"If-None-Match": answer.headers["etag"]}).status_code == 304
    owner, stranger = (signed_in(service, add_user(service, "client", vehicles=own)) for own in ([unit.id], []))
    assert [client.get(f"/devices/{unit.id}/photo").status_code for client in (owner, stranger)] == [200, 404]
    assert [service.api.delete(path).status_code for _ in range(2)] == [204, 404]
