import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

from schemas.bodies import Command, CommandKind, Result, results_body
from schemas.frame import Kind
from tests.accounts.people import add_user, ok, signed_in
from tests.dispatch.desk import carried, get, post, refusal, unique, vehicle_at
from tests.services import eventually

HERE = {"lat": -34.6, "lon": -58.4}


def patch(service, task, **fields):
    return service.api.patch(f"/api/v1/tasks/{task['id']}", json=fields)


def told(unit):
    return [(command["text"], command["state"]) for command in unit.listed("commands")]


def add_driver(service, unit=None):
    driver = post(service, "/drivers", id=unique("d"), name="Driver 12")["id"]
    if unit:
        ok(service.api.put(f"/api/v1/devices/{unit.id}/driver", json={"driver": driver}))
    return driver


def test_the_nearest_available_vehicles_are_by_haversine_and_the_chosen_say_why_not(service):
    group = unique("g")
    # At 60 degrees north, a degree east is nearer than 0.6 north. The east one is across 180 degrees.
    north, east = vehicle_at(service, 60.6, 179.5, group=group), vehicle_at(service, 60, -179.5, group=group)
    busy, revoked = (vehicle_at(service, 60, 179.5, group=group) for _ in range(2))
    stale, silent = vehicle_at(service, 60, 179.5, 700, group=group), service.register(group=group)
    outsider = vehicle_at(service, 60.1, 179.5)
    post(service, "/tasks", type="Pickup", device=busy.id)
    ok(service.api.delete(f"/api/v1/devices/{revoked.id}"))

    def nearest(**query):
        found = get(
            service, "/dispatch/nearest", **(query if "place_id" in query else {"lat": 60, "lon": 179.5} | query)
        )
        return [(v["id"], v["distance_m"]) for v in found["items"]], [v["reason"] for v in found["unavailable"]]

    assert nearest(group=group) == ([(east.id, 55_597), (north.id, 66_717)], [])
    place = post(service, "/places", name="Pier", lat=60, lon=179.5)["id"]
    assert nearest(place_id=place, limit=2) == ([(outsider.id, 11_120), (east.id, 55_597)], [])
    chosen = [north.id, f"{busy.id},{revoked.id}", stale.id, silent.id, outsider.id]
    reasons = ["busy", "revoked", "stale", "no_position", "other_group"]
    assert nearest(device=chosen, group=group) == ([(north.id, 66_717)], reasons)
    assert nearest(device=stale.id, max_age_s=3600) == ([(stale.id, 0)], [])
    assert nearest(group="nobody") == ([], [])
    queries = ("lat=1&lon=1&device=nobody", "lat=1", "", "lat=nan&lon=1", "place_id=999999")
    assert [service.api.get(f"/api/v1/dispatch/nearest?{q}").status_code for q in queries] == [404, 422, 422, 422, 404]


def test_sending_a_vehicle_makes_a_task_and_a_route_that_the_unit_confirms(service):
    unit = service.register()
    driver = add_driver(service, unit)
    place = post(service, "/places", name="Clínica Sur", address="Av. Uno 1640", **HERE)["id"]
    body = {"type": "Pickup", "description": "Ring\ntwice", "destination": {"place_id": place}, "device": unit.id}
    body["driver"] = None
    task = ok(service.api.post("/api/v1/tasks", json=body, headers=service.bearer("operator", name="desk")))
    assert [task[name] for name in ("state", "state_by", "driver", "driver_name")] == [
        *("assigned", "desk", driver, "Driver 12")
    ]
    number, text = task["message"]["command"], f"#{task['id']} Pickup - Clínica Sur, Av. Uno 1640 - Ring twice"
    payload = struct.pack(">Bii", 1, -346_000_000, -584_000_000) + text.encode()
    assert (carried(unit), task["message"]["confirmed"]) == ([Command(number, CommandKind.ROUTE, payload)], False)
    unit.exchange(unit.link.frame(Kind.RESULTS, results_body([(number, Result.DONE)])))
    eventually(lambda: get(service, f"/tasks/{task['id']}")["message"]["confirmed"], True)

    ok(service.api.delete(f"/api/v1/places/{place}"))
    kept = get(service, f"/tasks/{task['id']}")["destination"]
    assert kept == {"place_id": place, "name": "Clínica Sur", "address": "Av. Uno 1640", **HERE}
    number = ok(patch(service, task, destination=kept, resend=True))["message"]["command"]
    unit.exchange(unit.link.frame(Kind.RESULTS, results_body([(number, Result.UNSUPPORTED)])))
    eventually(lambda: get(service, f"/tasks/{task['id']}")["message"]["result"], "unsupported")
    assert get(service, f"/tasks/{task['id']}")["message"]["confirmed"] is False


def test_of_dispatchers_who_send_one_vehicle_at_once_one_succeeds_and_the_rest_are_told_who(service):
    unit = service.register()

    def send(name, **more):
        body = {"type": "Tow", "device": unit.id, **more}
        return service.api.post("/api/v1/tasks", json=body, headers=service.bearer("operator", name=name))

    with ThreadPoolExecutor(6) as pool:
        answers = sorted(pool.map(send, "abcdef"), key=lambda answer: answer.status_code)
    assert [answer.status_code for answer in answers] == [201] + [409] * 5
    won = answers[0].json()
    assert f"is busy with task {won['id']}, assigned by {won['created_by']};" in answers[1].json()["detail"]
    assert (len(unit.listed("tasks")), len(told(unit))) == (1, 1)
    second = ok(send("g", even_if_busy=True))
    ok(patch(service, second, description="An edit needs no second consent"))
    ok(patch(service, won, state="done"))
    assert patch(service, won, state="assigned").status_code == 409


def test_each_change_of_a_task_tells_the_vehicles_that_it_concerns(service):
    first, second = service.register(), service.register()
    driver = add_driver(service, first)
    task = post(service, "/tasks", type="Tow")
    tag = f"#{task['id']}"
    assert (task["state"], task["message"], patch(service, task, state="accepted").status_code) == (
        "pending",
        None,
        422,
    )
    assert ok(patch(service, task, device=first.id))["driver"] == driver
    ok(patch(service, task, state="accepted", note="By radio"))
    assert refusal(patch(service, task, type="Stale", version=2))[0] == 409
    ok(patch(service, task, description="Flat tyre", version=3))
    moved = ok(patch(service, task, device=second.id, state="accepted"))
    assert (moved["state"], moved["driver"]) == ("assigned", None)
    assert [(step["state"], step["device"], step["changed"], step["note"]) for step in moved["log"]] == [
        ("pending", None, ["type"], None),
        ("assigned", first.id, ["device", "driver", "state", "message"], None),
        ("accepted", first.id, ["state"], "By radio"),
        ("accepted", first.id, ["description", "message"], None),
        ("assigned", second.id, ["device", "driver", "state", "message"], None),
    ]
    ending = [(f"{tag} Tow - Flat tyre", "cancelled"), (f"{tag} cancelled", "queued")]
    assert told(first) == [(f"{tag} Tow", "cancelled"), *ending]
    assert [service.api.delete(f"/api/v1/tasks/{task['id']}").status_code for _ in range(2)] == [204, 404]
    assert told(second) == ending


def test_a_task_that_cannot_be_sent_is_refused_whole(service):
    revoked, word = service.register(), unique("w")
    ok(service.api.delete(f"/api/v1/devices/{revoked.id}"))
    faults = [
        {"device": revoked.id},
        {"device": "nobody"},
        {"driver": "nobody"},
        {"destination": {"place_id": 999_999}},
    ]
    faults += [{"destination": {"lat": 1}}, {"description": "a\0"}, {"type": " "}]
    answers = [service.api.post("/api/v1/tasks", json={"type": word, **fault}) for fault in faults]
    assert [answer.status_code for answer in answers] == [409, 404, 404, 404, 422, 422, 422]
    assert get(service, "/tasks", q=word)["items"] == []


def test_tasks_are_searched_by_the_fleets_days_and_by_state_vehicle_driver_and_text(service):
    unit, driver = service.register(), add_driver(service)
    made = [
        post(service, "/tasks", type="Reparación", device=unit.id),
        post(service, "/tasks", description="Cañería rota", driver=driver),
        post(service, "/tasks", destination={"address": "Córdoba 900", **HERE}),
    ]
    numbers = [task["id"] for task in made]
    for number, moment in zip(numbers, ("01 02:59:59.999", "01 03:00", "02 02:59:59.999"), strict=True):
        service.sql(f"UPDATE tasks SET created_at = '2020-05-{moment}Z' WHERE id = $1", number)

    def found(**query):
        query = query if "date" in query else {"to": "2020-12-31", **query}
        return [numbers.index(task["id"]) for task in service.items("/api/v1/tasks", limit=1, **query)]

    assert (found(date="2020-04-30"), found(date="2020-05-01"), found(order="asc")) == ([0], [2, 1], [0, 1, 2])
    assert (found(to="2020-05-01T00:00:00"), found(**{"from": "2020-05-01T03:00:00.001Z"})) == ([1, 0], [2])
    assert (found(state="active"), found(state="pending,done")) == ([0], [2, 1])
    assert (found(device=unit.id), found(driver=driver), found(device="", q="")) == ([0], [1], [2, 1, 0])
    assert [found(q=text) for text in ("REPARACION", "rota caneria", "900 cordoba", "'&!")] == [[0], [1], [2], []]
    bad = ("date=01/05/2020", "date=2020-02-30", "to=9999-12-31", "state=lost", "from=2020-02-02&to=2020-02-01")
    assert [service.api.get(f"/api/v1/tasks?{query}").status_code for query in bad] == [422] * 5


def test_a_driver_sees_and_advances_only_their_own_tasks(service):
    unit = service.register()
    account = add_user(service, "driver", driver=add_driver(service, unit))
    own = post(service, "/tasks", type="Tow", device=unit.id)["id"]
    other = post(service, "/tasks", type="Tow", device=service.register().id, driver=add_driver(service))["id"]
    driver, client = signed_in(service, account), signed_in(service, add_user(service, "client", vehicles=[unit.id]))

    def step(who, task, state):
        return who.post(f"/tasks/{task}/state", json={"state": state}).status_code

    for who in (driver, client):
        assert [task["id"] for task in ok(who.get("/tasks"))["items"]] == [own]
        assert who.get(f"/tasks/{other}").status_code == 404
        assert (who.patch(f"/tasks/{own}", json={}).status_code, who.delete(f"/tasks/{own}").status_code) == (403, 403)
    assert (step(driver, other, "done"), step(client, own, "done")) == (404, 403)
    states = ("cancelled", "accepted", "accepted", "assigned", "arrived", "declined", "done", "arrived")
    assert [step(driver, own, state) for state in states] == [409, 200, 200, 409, 200, 409, 200, 409]
    log = get(service, f"/tasks/{own}")["log"][1:]
    assert [(s["state"], s["actor"]) for s in log] == [(s, account["name"]) for s in ("accepted", "arrived", "done")]
    for who, name in ((driver, account["name"]), (client, None)):
        [listed], whole = ok(who.get("/tasks"))["items"], ok(who.get(f"/tasks/{own}"))
        assert (listed["created_by"], listed["state_by"], whole["created_by"]) == (None, name, None)
        assert [step["actor"] for step in whole["log"]] == [None, name, name, name]
    assert ok(service.api.get("/api/v1/tasks", headers=service.bearer("driver")))["items"] == []


def test_a_unit_is_sent_the_nearest_suitable_place_as_text_and_a_waypoint(service):
    unit = vehicle_at(service, 10, 10)
    service.sql("TRUNCATE places")
    post(service, "/places", name="Farmacia", category="Farmacia", lat=10, lon=10)
    post(service, "/places", name="Norte", address="Uno 1", category="Clínica", lat=10.1, lon=10)
    post(service, "/places", name="ñ" * 200, address="Dos 2", category="Clínica", keywords=["trauma"], lat=11, lon=10)
    path = f"/devices/{unit.id}/send-place"
    assert post(service, path, category="CLINICA")["place"]["distance_m"] == 11_120
    post(service, path, category="clinica", q="trauma")
    assert [(command.kind, command.payload) for command in carried(unit)] == [
        (CommandKind.ROUTE, struct.pack(">Bii", 1, 101_000_000, 100_000_000) + b"Norte, Uno 1"),
        (CommandKind.ROUTE, struct.pack(">Bii", 1, 110_000_000, 100_000_000) + ("ñ" * 118 + "..., Dos 2").encode()),
    ]
    assert refusal(service.api.post(f"/api/v1{path}", json={"category": "zoo"})) == (
        404,
        'no place has the category "zoo"; there are "Clínica", "Farmacia"',
    )
    lost = f"/api/v1/devices/{service.register().id}/send-place"
    assert [service.api.post(lost, json=body).status_code for body in ({"category": "clinica"}, {})] == [409, 422]


def test_a_tracker_that_shows_no_messages_gets_a_task_without_one_and_no_place(service):
    device = post(service, "/devices", id="356307042441013", protocol="gt06")["id"]
    task = post(service, "/tasks", type="Tow", destination=HERE, device=device)
    assert (task["state"], task["message"]) == ("assigned", None)
    place = post(service, "/places", name="Depot", **HERE)["id"]
    for answer in (
        patch(service, task, resend=True),
        service.api.post(f"/api/v1/devices/{device}/send-place", json={"place_id": place}),
    ):
        assert (answer.status_code, "cannot show a message: the protocol gt06" in answer.text) == (409, True)
    assert ok(patch(service, task, state="cancelled"))["state"] == "cancelled"
    assert get(service, "/commands", device=device)["items"] == []


def test_a_triorge_unit_gets_the_nearest_hospital_as_a_text_and_a_route_and_confirms_it(service):
    with socket.socket(type=socket.SOCK_DGRAM) as radio:
        radio.settimeout(30)
        radio.connect(("127.0.0.1", service.running["ports"]["triorge_udp"]))
        address = f"127.0.0.1:{radio.getsockname()[1]}"
        device = post(service, "/devices", id=unique("ambulance"), protocol="triorge", source_address=address)["id"]
        sentence = time.strftime("$GPRMC,%H%M%S,A,3436.0000,S,05824.0000,W,0,0,%d%m%y,,", time.gmtime())
        radio.send(b"\x01\x00\x1e" + sentence.encode())
        eventually(lambda: get(service, "/map/vehicles", q=device)["items"][0]["lat"], -34.6)
        post(service, "/places", name="Lejos", category="hospital", lat=-35, lon=-58)
        post(service, "/places", name="Cerca", category="hospital", lat=-34.5, lon=-58.25)
        command = post(service, f"/devices/{device}/send-place", category="hospital")["command"]["id"]
        assert [radio.recv(300) for _ in range(2)] == [b"\x04\x00\x05Cerca", b"\x04\x03\x183430.0000,S,05815.0000,W"]
        radio.send(b"\x04\x01")
        eventually(lambda: get(service, f"/commands/{command}")["result"], "done")
