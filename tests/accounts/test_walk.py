"""Every route of the OpenAPI document, with every role and with none."""

import io
import re

import pytest
from PIL import Image

from schemas.times import now_ms, rfc3339
from tests.accounts.people import Listener, add_user, audited, browser, drive, ok, signed_in
from tests.accounts.permissions import EVERY_ROLE, MACHINES, PUBLIC, ROLES
from tests.drives import route as path_through
from tests.services import eventually

API = "/api/v1"
QUARTER_MS = 900_000
START = (now_ms() // QUARTER_MS - 8) * QUARTER_MS
# For a route that looks at the role only once the body is sound.
BODIES = {("POST", "/tasks/{id}/state"): {"state": "done"}}
EXPORTS = [
    *(f"{table}?format={form}" for table in ("positions", "events") for form in ("csv", "geojson", "gpx", "parquet")),
    *(f"{table}?by={by}" for table in ("rollups", "ranking") for by in ("vehicle", "driver", "group")),
    "trips?format=csv",
]


@pytest.fixture(scope="module")
def document(service):
    paths = service.api.get("/openapi.json").json()["paths"]
    return {(method.upper(), path): about for path, methods in paths.items() for method, about in methods.items()}


def status_of(client, method, path):
    """Ids name nothing, so a call that is allowed changes nothing. A stream is left once it has begun."""
    url = re.sub(r"{\w+}", "999999", path.replace("{table}", "positions"))
    with client.stream(method, url, json=BODIES.get((method, path))) as answer:
        if "event-stream" not in answer.headers.get("content-type", ""):
            answer.read()
        return answer.status_code


def verdict(status):
    return {401: "unknown", 403: "forbidden"}.get(status, "allowed" if status < 500 else "failed")


def test_the_table_has_every_route_and_no_other(document):
    assert set(document) == {*PUBLIC, *MACHINES, *((method, API + path) for method, path in ROLES)}


def test_without_credentials_only_the_public_routes_answer(service):
    nobody, expired = browser(service), browser(service)
    expired.headers.update(service.bearer("admin", -1))
    for client in (nobody, expired):
        assert [route for route in ROLES if status_of(client, *route) != 401] == []
    assert [status_of(nobody, method, service.running["http"] + path) for method, path in PUBLIC] == [
        200,
        200,
        200,
        422,
    ]


def test_no_persons_token_opens_a_machines_route(service):
    token = service.api.headers["Authorization"].removeprefix("Bearer ")
    fix = {"id": "phone", "lat": 1, "lon": 2}
    answers = [
        service.api.request(method, path.format(token=token), params=fix, headers={"token": token})
        for method, path in MACHINES
    ]
    assert [answer.status_code for answer in answers] == [400, 401, 200, 401, 401, 401, 401]
    assert answers[2].json() == {"code": -1, "message": "the token is not one that this service issued to a provider"}


@pytest.mark.parametrize("way", ["session", "token"])
@pytest.mark.parametrize("role", sorted(EVERY_ROLE))
def test_a_role_may_call_what_the_table_says_and_its_changes_and_exports_are_audited(service, role, way):
    user = add_user(service, role)
    client = signed_in(service, user) if way == "session" else browser(service)
    if way == "token":
        client.headers.update(service.bearer(role, name=user["name"]))
    signing_out_last = sorted(ROLES, key=lambda route: route == ("DELETE", "/session"))
    found = {route: status_of(client, *route) for route in signing_out_last}
    expected = {route: "allowed" if role in roles else "forbidden" for route, roles in ROLES.items()}
    assert {route: verdict(status) for route, status in found.items()} == expected

    entries = [entry for entry in audited(service, actor=user["name"]) if entry["action"] != "sign_in"]
    assert [(entry["method"], entry["path"], entry["status"]) for entry in entries] == [
        (method, API + re.sub(r"{\w+}", "999999", path.replace("{table}", "positions")), status)
        for (method, path), status in found.items()
        if method != "GET" or path == "/exports/{table}"
    ]


def busy_day(service, unit, name, start_ms, kind="panic"):
    """A shift of a driver of this name, with a drive, an alarm and a task. Returns the ids of the last two."""
    ok(service.api.post(f"{API}/drivers", json={"id": name, "name": name}))
    ok(service.api.put(f"{API}/devices/{unit.id}/driver", json={"driver": name, "since": rfc3339(start_ms)}))
    drive(unit, start_ms, kind)
    task = {"description": name, "device": unit.id, "driver": name, "even_if_busy": True}
    [alarm] = [alarm for alarm in unit.listed("alarms") if alarm["kind"] == kind]
    # Asking for one vehicle's figures brings its rollups up to date.
    ok(service.api.get(f"{API}/devices/{unit.id}/quality"))
    return {"alarms": alarm["id"], "tasks": ok(service.api.post(f"{API}/tasks", json=task))["id"]}


def vehicle(service, name):
    unit, photo = service.register(id=name, name=name, plate=name, group=name, owner=name), io.BytesIO()
    Image.new("RGB", (40, 30)).save(photo, "JPEG")
    ok(service.api.put(f"{API}/devices/{name}/photo", content=photo.getvalue()))
    return unit


def questions(document, role, names, numbers):
    """Each GET that the role may call, about each of these vehicles, drivers, groups, alarms and tasks."""
    span = f"from={rfc3339(START - QUARTER_MS)}&to={rfc3339(START + 4 * QUARTER_MS)}"
    for method, path in ROLES:
        if method != "GET" or role not in ROLES[method, path] or path.startswith(("/alarms/stream", "/session")):
            continue
        takes = {parameter["name"] for parameter in document[method, API + path].get("parameters", ())}
        filters = [
            f"{field}={name}" for field in ("device", "driver", "group", "q") if field in takes for name in names
        ]
        if "by" in takes and "table" not in takes:
            filters += ["by=driver", "by=group"]
        about = {"exports": EXPORTS, "devices": names}.get(kind := path.split("/")[1]) or [n.get(kind) for n in numbers]
        for url in dict.fromkeys(re.sub(r"{\w+}", str(each), path) for each in about):
            for query in ["", *filters] if kind != "exports" or "csv" in url else [""]:
                yield url + ("&" if "?" in url else "?") + "&".join(filter(None, (query, span * ("from" in takes))))


def answers(client, urls):
    """Without the clock of the live map."""
    found = {url: client.get(url) for url in urls}
    clock = rb'^{"time":"[^"]*"|"age_s":[\d.]+'
    return {url: (answer.status_code, re.sub(clock, b"", answer.content)) for url, answer in found.items()}


def test_nothing_that_a_client_gets_depends_on_another_clients_vehicle(service, document):
    own = busy_day(service, mine := vehicle(service, "mine"), "mine", START)
    client = signed_in(service, add_user(service, "client", vehicles=["mine"]))
    to_come = {kind: number + 1 for kind, number in own.items()}
    urls = list(questions(document, "client", ["mine", "theirs"], [own, to_come]))
    before, stream = answers(client, urls), Listener(client)

    assert busy_day(service, vehicle(service, "theirs"), "theirs", START) == to_come
    add_user(service, "client", vehicles=["theirs"])
    assert answers(client, urls) == before
    assert [url for url, (status, body) in before.items() if status == 200 and b"theirs" in body] == []
    ok(mine.post(alarms=[{"time": rfc3339(now_ms()), "kind": "removed"}]))
    assert stream.next()["device"] == "mine"

    # The questions are sound: each route answers the client about their own, and an admin sees more.
    refused = [url for url, (status, _) in before.items() if status != 200 and "theirs" not in url]
    assert [url for url in refused if "driver=" not in url] == [f"/{kind}/{to_come[kind]}?" for kind in to_come]
    admins = answers(signed_in(service, add_user(service, "admin")), [url for url in urls if "theirs" not in url])
    assert sum(b"theirs" in body for _, body in admins.values()) >= 25


def test_nothing_that_a_driver_gets_depends_on_the_driver_before(service, document):
    """The earlier shift is in the same quarter of an hour, and so in the same rollups."""
    own = busy_day(service, shared := vehicle(service, "shared"), "later", START + QUARTER_MS - 60_000)
    # Parked between the shifts, so that they make two trips. The ack also delivers the task's message.
    shared.send(path_through([0] * 10, START + 180_000, 60_000, 0))
    eventually(lambda: ok(service.api.get(f"{API}/tasks/{own['tasks']}"))["message"]["state"], "delivered")
    eventually(lambda: len(shared.positions()), 26)
    driver = signed_in(service, add_user(service, "driver", driver="later"))
    to_come = {kind: number + 1 for kind, number in own.items()}
    urls = list(questions(document, "driver", ["shared", "earlier"], [own, to_come]))
    ok(service.api.get(f"{API}/devices/shared/quality"))
    before = answers(driver, urls)
    assert sum(status == 200 and b"shared" in body for status, body in before.values()) >= 25

    assert busy_day(service, shared, "earlier", START, "crash") == to_come
    # While it is open it marks the vehicle on the live map, whoever looks.
    ok(service.api.post(f"{API}/alarms/{to_come['alarms']}/close"))
    after = answers(driver, urls)
    assert {url: (before[url], after[url]) for url in urls if after[url] != before[url]} == {}
