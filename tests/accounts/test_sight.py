import pytest

from schemas.times import now_ms, rfc3339
from tests.accounts.people import Listener, add_user, change_user, drive, ok, signed_in

START = now_ms() // 1000 * 1000 - 3_600_000
LISTS = ("/positions/latest", "/events", "/glitches", "/device-alarms", "/alarms")


def paged(client, path, **query):
    page = ok(client.get(path, params={"limit": 1, **query}))
    return page["items"] + (paged(client, path, **{**query, "cursor": page["next"]}) if page["next"] else [])


@pytest.fixture(scope="module")
def fleet(service):
    return [drive(service.register(id=name, group=group), START) for name, group in zip("abc", "ggh", strict=True)]


@pytest.mark.parametrize("own", [[], ["b"], ["a", "c"]], ids=len)
def test_a_clients_lists_are_the_staffs_without_the_others(service, fleet, own):
    client = signed_in(service, add_user(service, "client", vehicles=own))
    for path in LISTS:
        everything = service.items(f"/api/v1{path}")
        assert {item["device"] for item in everything} >= {"a", "b", "c"}
        assert paged(client, path) == [item for item in everything if item["device"] in own], path
    assert [device["id"] for device in paged(client, "/devices")] == own
    for path in ("/devices", "/positions/latest"):
        assert len(paged(client, path, group="h")) == own.count("c")
    assert len(paged(client, "/events", type="harsh_braking", order="desc")) == len(own)
    assert paged(client, "/events", type="overspeed") == paged(client, "/events", zone_id=1) == []


def test_anothers_vehicle_or_alarm_reads_as_one_that_does_not_exist(service, fleet):
    client = signed_in(service, add_user(service, "client", vehicles=["a"]))
    paths = ["/devices/@", "/devices/@/positions", "/devices/@/positions/latest", *(f"{p}?device=@" for p in LISTS[1:])]
    for path in paths:
        assert client.get(path.replace("@", "a")).status_code == 200
        for name in ("b", "z"):
            answer = client.get(path.replace("@", name))
            assert (answer.status_code, answer.json()) == (404, {"detail": f'no device has the id "{name}"'}), path
    for number in (fleet[1].listed("alarms")[0]["id"], 999_999):
        answer = client.get(f"/alarms/{number}")
        assert (answer.status_code, answer.json()) == (404, {"detail": f"no alarm has the id {number}"})


def test_a_client_follows_their_own_alarms_without_the_staffs_side_of_them(service, fleet):
    mine, theirs = service.register(), service.register()
    ok(
        service.api.post(
            f"/api/v1/devices/{mine.id}/contacts",
            json={"url": f"{service.running['http']}/nowhere", "name": "kin", "kinds": ["panic"]},
        )
    )
    user = add_user(service, "client", vehicles=[mine.id])
    client = signed_in(service, user)
    live = Listener(client)
    for unit in (theirs, mine):
        drive(unit, START)
    path = f"/alarms/{mine.listed('alarms')[0]['id']}"
    ok(service.api.post(f"/api/v1{path}/acknowledge", json={"note": "as with the neighbour's van"}))
    for stream in (live, Listener(client, **{"Last-Event-ID": "0"})):
        told = [
            (event["device"], event["change"], event["acknowledged_by"]) for event in (stream.next(), stream.next())
        ]
        assert told == [(mine.id, "raised", None), (mine.id, "acknowledged", None)]
    staffs, shown = service.api.get(f"/api/v1{path}").json(), ok(client.get(path))
    assert ([each["name"] for each in staffs["deliveries"]], staffs["history"][1]["by"]) == (["kin"], "admin")
    assert (shown["state"], shown["deliveries"], shown["acknowledged_by"]) == ("acknowledged", [], None)
    assert [(step["by"], step["note"]) for step in shown["history"]] == [(None, None)] * 2

    ok(change_user(service, user, vehicles=[theirs.id]))
    assert (live.next(), client.get(path).status_code) == (None, 404)


def test_a_driver_sees_the_vehicle_that_they_are_in_from_when_they_got_in(service, fleet):
    def assign(unit, driver, since_ms):
        ok(service.api.put(f"/api/v1/devices/{unit.id}/driver", json={"driver": driver, "since": rfc3339(since_ms)}))

    for driver in ("1", "2"):
        ok(service.api.post("/api/v1/drivers", json={"id": driver}))
    unit, change_ms = service.register(), START + 600_000
    first, second = (signed_in(service, add_user(service, "driver", driver=driver)) for driver in ("1", "2"))
    assign(unit, "1", START)
    drive(unit, START)
    assert [len(paged(client, "/alarms")) for client in (first, second)] == [1, 0]
    stream = Listener(first)

    assign(unit, "2", change_ms)
    drive(unit, change_ms, "crash")
    assert (stream.next(), paged(first, "/devices"), first.get(f"/devices/{unit.id}").status_code) == (None, [], 404)
    assert [device["id"] for device in paged(second, "/devices")] == [unit.id]
    for path, count in zip((f"/devices/{unit.id}/positions", *LISTS[1:]), (16, 1, 2, 1, 1), strict=True):
        for query in ({}, {"from": rfc3339(START)}, {"order": "desc"}):
            times = [item["time"] for item in paged(second, path, limit=10, **query)]
            assert (len(times), min(times) >= rfc3339(change_ms)) == (count, True), path
        assert paged(second, path, to=rfc3339(change_ms - 1)) == []
    assert [second.get(f"/alarms/{alarm['id']}").status_code for alarm in unit.listed("alarms")] == [404, 200]
    assert Listener(second, **{"Last-Event-ID": "0"}).next()["kind"] == "crash"

    assign(fleet[0], "2", change_ms + 60_000)
    assert [device["id"] for device in paged(second, "/devices")] == ["a"]
    ok(service.api.delete("/api/v1/drivers/2"))
    assert paged(second, "/devices") == []


def test_a_client_is_not_told_the_address_that_speaks_for_their_tracker(service):
    ok(service.api.post("/api/v1/devices", json={"id": "radio", "protocol": "triorge", "source_address": "192.0.2.1"}))
    ok(service.api.put("/api/v1/devices/radio/emergency"))
    client = signed_in(service, add_user(service, "client", vehicles=["radio"]))
    shown = [ok(service.api.get("/api/v1/devices/radio")), ok(client.get("/devices/radio")), *paged(client, "/devices")]
    told = [(device["source_address"], device["emergency"]["marked_by"]) for device in shown]
    assert told == [("192.0.2.1", "admin"), (None, None), (None, None)]


def test_a_role_token_of_a_client_or_driver_sees_no_vehicle_whatever_its_name(service, fleet):
    user = add_user(service, "client", vehicles=["a"])
    for role in ("client", "driver"):
        for path in ("/devices", *LISTS):
            assert ok(service.api.get(f"/api/v1{path}", headers=service.bearer(role, name=user["name"])))["items"] == []
