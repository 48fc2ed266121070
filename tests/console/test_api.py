import csv
import io
import json
from urllib.parse import quote

import pytest

from schemas.bodies import Report
from schemas.times import DAY_MS, now_ms, rfc3339
from tests.drives import fixes, ring, route
from tests.services import Unit, eventually

START = now_ms() // 1000 * 1000 - 3_600_000
PUBLIC = {"/healthz", "/readyz", "/metrics"}


def test_health_and_docs_need_no_token(service):
    statuses = [service.api.get(path, headers={"Authorization": ""}).status_code for path in [*PUBLIC, "/docs"]]
    assert statuses == [200] * 4


def test_secrets_are_shown_once_and_an_id_is_taken_once(service):
    unit = service.register(plate="AB123CD", group="buses")
    shown = service.api.get(f"/api/v1/devices/{unit.id}").json()
    assert (shown["plate"], shown["group"], shown["revoked"]) == ("AB123CD", "buses", False)
    assert not {"key", "token"} & {*shown, *service.items("/api/v1/devices")[0]}
    assert service.api.post("/api/v1/devices", json={"id": unit.id}).status_code == 409
    twin = service.api.post("/api/v1/devices", json={"id": "twin", "hardware_id": unit.answer["hardware_id"]})
    assert (twin.status_code, unit.id in twin.json()["detail"]) == (409, True)


def test_new_details_keep_the_key(service):
    unit = service.register(plate="AB123CD", name="Interno 7")
    changed = service.api.patch(f"/api/v1/devices/{unit.id}", json={"plate": "AF456GH", "name": None}).json()
    assert (changed["plate"], changed["name"], changed["avl_id"]) == ("AF456GH", None, unit.answer["avl_id"])
    assert unit.send([Report(START)]) == [0]


def test_users_text_stays_text(service):
    name = "'); DROP TABLE devices; -- <b>ñ? 100% #1"
    unit = service.register(id=name, group=name)
    unit.send(fixes([60, 60, 38, 38, 38], START))
    eventually(lambda: [event["device"] for event in unit.listed("events")], [name])
    assert service.api.get(f"/api/v1/devices/{quote(name, safe='')}").json()["id"] == name
    assert [p["device"] for p in service.items("/api/v1/positions/latest", group=name)] == [name]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"id": "a", "vin": "8AP1234"}', 'VIN "8AP1234" has 7 characters, expected 17'),
        ('{"id": "a\\u0000"}', "control character"),
        ('{"id": "\\ud800"}', "id"),
        ('{"id": "a", "speed_limit_kmh": NaN}', "speed_limit_kmh"),
        ('{"id": "a", "protocol": "smoke"}', "protocol"),
        ('{"id": "a", "plaet": "x"}', "plaet"),
        ("{}", "id: Field required"),
        ("{", "JSON"),
    ],
)
def test_a_bad_device_gets_its_cause(service, body, cause):
    answer = service.api.post("/api/v1/devices", content=body)
    assert (answer.status_code, cause in answer.json()["detail"]) == (422, True), answer.text


def test_a_fleet_is_imported_whole_or_not_at_all_and_its_exported_keys_work(service, tmp_path):
    bad = service.api.post("/api/v1/devices/import", content="id,vin\nfleet-1,\nfleet-2,8AP1234\n")
    assert (bad.status_code, "line 3" in bad.json()["detail"]) == (422, True)
    assert service.api.get("/api/v1/devices/fleet-1").status_code == 404
    fleet = "id;plate;group\r\nfleet-1;AB123CD;línea 60\r\n=1+1;;línea 60\r\n".encode("cp1252")
    first, again = (service.api.post("/api/v1/devices/import", files={"file": fleet}).json() for _ in range(2))
    assert (first["created"], again["created"], again["known"], again["items"]) == (2, 0, 2, [])

    assert service.run("devices", "export-keys", tmp_path / "keys.csv", "--group", "línea 60").returncode == 0
    assert (tmp_path / "keys.csv").stat().st_mode & 0o777 == 0o600
    rows = list(csv.DictReader(io.StringIO((tmp_path / "keys.csv").read_text())))
    assert [row["id"] for row in rows] == ["'=1+1", "fleet-1"]
    assert Unit(service, {**rows[1], "epoch": int(rows[1]["epoch"])}).send([Report(START)]) == [0]


def test_a_preview_lists_every_error_and_stores_nothing(service):
    def preview(lines):
        content = "\r\n".join(lines).encode("cp1252")
        return service.api.post("/api/v1/devices/import?dry_run=true", content=content)

    service.register(id="old-1", hardware_id="a1")
    service.register(id="old-2", hardware_id="a2")
    service.api.post("/api/v1/devices", json={"id": "radio", "protocol": "triorge", "source_address": "192.0.2.1"})
    before = service.items("/api/v1/devices")
    sound = ["Flota", "id;grupo;vin;hardware id", "new-1;línea 7", "", "old-1;;;a1"]
    clashes = ["new-1", "old-2;;;b2", "new-2;;;a2"]
    shown = preview([*sound, *clashes, *(f"bad-{n};;8AP" for n in range(12)), "Total"]).json()
    assert (shown["created"], shown["known"], shown["refused"]) == (1, 1, 15)
    items = [(item["line"], item["id"], item["group"], item["known"]) for item in shown["items"]]
    assert items == [(3, "new-1", "línea 7", False), (5, "old-1", None, True)]
    assert [(error["line"], error["message"]) for error in shown["errors"]] == [
        (6, 'id "new-1" is already on line 3; keep one of them'),
        (7, 'device "old-2" exists with the hardware id 00000000000000a2'),
        (8, 'the hardware id 00000000000000a2 belongs to "old-2"'),
        *((line, 'VIN "8AP" has 3 characters, expected 17') for line in range(9, 21)),
    ]
    assert preview(sound).json()["errors"] == []
    radios = ["id,protocol,ip", "r1,triorge,192.0.2.1", "r2,triorge,192.0.2.2", "r3,triorge,192.0.2.2"]
    assert [error["message"] for error in preview(radios).json()["errors"]] == [
        'the triorge source address 192.0.2.1 belongs to "radio"',
        'triorge source address "192.0.2.2" is already on line 3; keep one of them',
    ]
    for lines, cause in ((["plate,group", "a,b"], 'no column is named "id"'), (["id,plate"], "no devices")):
        refused = preview(lines)
        assert (refused.status_code, cause in refused.json()["detail"]) == (422, True)
    assert service.items("/api/v1/devices") == before


def test_pages_follow_on_across_partitions_in_both_orders_while_rows_arrive(service):
    unit = service.register()
    moments = [START - n * DAY_MS // 2 for n in range(7, 0, -1)]
    unit.send([Report(moment, 1, 2) for moment in moments])
    path, expected = f"/api/v1/devices/{unit.id}/positions", [rfc3339(moment) for moment in moments]
    eventually(lambda: [p["time"] for p in service.items(path, limit=3)], expected)
    assert [p["time"] for p in service.items(path, limit=2, order="desc")] == expected[::-1]
    assert [p["time"] for p in service.items(path, **{"from": expected[2], "to": expected[4]})] == expected[2:5]
    assert service.api.get(path, params={"limit": 7}).json()["next"] is None
    typed = rfc3339(moments[6] + 3 * 3_600_000).replace("Z", "+03:00")
    assert len(service.api.get(f"{path}?from={typed}&to=&limit=&cursor=").json()["items"]) == 1

    cursor = service.api.get(path, params={"limit": 3}).json()["next"]
    unit.send([Report(moments[0] - 1000)])
    eventually(lambda: len(unit.positions()), 8)
    assert [p["time"] for p in service.items(path, cursor=cursor)] == expected[3:]


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("cursor=junk", 422, "cursor"),
        ("cursor=WzFd", 422, "cursor"),
        ("cursor=%C3%B1", 422, "cursor"),
        ("limit=0", 422, "limit"),
        ("from=tuesday", 422, "from"),
        ("from=2026-02-01T00:00:00Z&to=2026-01-01T00:00:00Z", 422, "from is later than to"),
        ("type=speeding", 422, "overspeed"),
        ("device=nobody", 404, "nobody"),
        ("device=a%00", 404, "no device"),
    ],
)
def test_a_bad_query_gets_its_cause(service, query, status, cause):
    answer = service.api.get(f"/api/v1/events?{query}")
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text


def zone_file(group, **zones):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name, "group": group},
            "geometry": {"type": "Polygon", "coordinates": [ring(west, -500, east, 500)]},
        }
        for name, (west, east) in zones.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def story(unit):
    return [(e["type"], e.get("zone")) for e in unit.service.items("/api/v1/events", device=unit.id, limit=1)]


def test_zones_apply_at_once_to_their_group_and_their_events_outlive_them(service):
    unit, outsider = service.register(group="g1"), service.register()
    drive = route([100, 100, 270, 270, 270, 270, 500], START, 20_000)
    unit.send(drive[:1])
    eventually(lambda: len(unit.positions()), 1)
    imported = service.api.post("/api/v1/zones/import", content=zone_file("g1", b=(200, 400), a=(0, 200))).json()
    b, a = (item["id"] for item in imported["items"])
    unit.send(drive[1:3])
    outsider.send(drive)
    expected = [("zone_enter", "a"), ("zone_exit", "a"), ("zone_enter", "b")]
    eventually(lambda: story(unit), expected)

    assert service.api.delete(f"/api/v1/zones/{a}").status_code == 204
    assert service.api.patch(f"/api/v1/zones/{b}", json={"name": "B"}).json()["group"] == "g1"
    unit.send(drive[4:])
    unit.send(drive[3:4])
    eventually(lambda: len(unit.positions()), 7)
    assert story(unit) == [*expected[:2], ("zone_enter", "B"), ("zone_exit", "B")]
    eventually(lambda: len(outsider.positions()), 7)
    assert story(outsider) == []
    assert service.api.get(f"/api/v1/zones/{a}").status_code == 404

    listed = service.items("/api/v1/events", device=unit.id, type="zone_exit", zone_id=b)
    in_sql = service.sql("SELECT id::text FROM events WHERE device = $1 AND zone = 'B' AND type = 'zone_exit'", unit.id)
    assert in_sql == [(event["id"],) for event in listed] != []
    stays = service.sql(
        "SELECT zone, extract(epoch FROM duration)::int FROM zone_visits WHERE device = $1 ORDER BY entered", unit.id
    )
    assert stays == [("a", 20), ("B", 80)]


def test_importing_again_adds_nothing_and_replace_keeps_the_id(service):
    def imported(content, **query):
        answer = service.api.post("/api/v1/zones/import", content=content, params=query).json()
        return answer["created"], answer["updated"], [item["id"] for item in answer["items"]]

    created, _, ids = imported(zone_file("g2", x=(0, 100), y=(100, 200)))
    assert created == 2
    assert imported(zone_file("g2", x=(0, 100), y=(100, 200))) == (0, 0, ids)
    assert imported(zone_file("g2", x=(0, 150)), replace=True, speed_limit_kmh=30) == (0, 1, ids[:1])
    assert service.api.get(f"/api/v1/zones/{ids[0]}").json()["speed_limit_kmh"] == 30


def test_a_bad_zone_gets_its_cause_and_imports_nothing(service):
    before = service.items("/api/v1/zones")
    assert service.api.post("/api/v1/zones/import", content=b"name,lat\n").status_code == 422
    beyond_the_pole = zone_file("g3", good=(0, 100), bad=(0, 100)).replace("-34.6", "-134.6", 1)
    assert service.api.post("/api/v1/zones/import", content=beyond_the_pole).status_code == 422
    point = {"name": "stop", "geometry": {"type": "Point", "coordinates": [10, 10]}}
    assert "radius_m" in service.api.post("/api/v1/zones", json=point).json()["detail"]
    assert service.items("/api/v1/zones") == before
    assert service.api.post("/api/v1/zones", json={**point, "radius_m": 50}).json()["radius_m"] == 50


def test_a_vehicles_new_limit_applies_without_a_restart(service):
    unit = service.register()
    drive = route([125 * n for n in range(6)], START, speed_kmh=90)
    unit.send(drive[:3])
    eventually(lambda: len(unit.positions()), 3)
    service.api.patch(f"/api/v1/devices/{unit.id}", json={"speed_limit_kmh": 80})
    unit.send(drive[3:])
    eventually(
        lambda: [(e["type"], e["time"], e["limit_kmh"]) for e in unit.listed("events")],
        [("overspeed", rfc3339(START + 15_000), 80)],
    )
