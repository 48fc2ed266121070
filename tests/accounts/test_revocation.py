import time

import httpx
import jwt
import pytest

from rastro.master_key import read_key
from rastro.settings import Settings
from schemas.bodies import Report
from schemas.times import DAY_MS, now_ms, rfc3339
from tests.accounts.people import (
    PASSWORD,
    Listener,
    add_user,
    attempt,
    audited,
    browser,
    change_user,
    ok,
    signed_in,
    with_token,
)
from tests.services import Rastro, eventually


@pytest.fixture(scope="module")
def other(service):
    """A second process on the same database. Changes are made through the first."""
    started = Rastro(service.folder, command="api", **service.settings).wait_ready()
    yield started
    started.stop()


def role_token(service, role="analyst"):
    return service.bearer(role)["Authorization"].removeprefix("Bearer ")


def released_token(service, name):
    """As `rastro token` made them before they had ids."""
    key = read_key(Settings(data_dir=service.folder)).signing_key("rastro-api")
    return jwt.encode({"aud": "rastro-api", "sub": name, "role": "analyst", "exp": int(time.time()) + 600}, key)


def statuses(*clients):
    return [client.get("/alarms").status_code for client in clients]


@pytest.mark.parametrize(
    ("change", "status"),
    [({"disabled": True}, 401), ({"password": PASSWORD}, 401), ({"role": "client"}, 403), (None, 401)],
    ids=["disabled", "password", "role", "deleted"],
)
def test_a_change_to_a_user_holds_at_once_in_another_process_and_ends_their_streams(service, other, change, status):
    user, unit = add_user(service, "operator"), service.register()
    session = signed_in(other, user)
    clients = [session, with_token(other, ok(session.post("/tokens", json={"name": "script"}))["token"])]
    streams = [Listener(client) for client in clients]
    unit.post(alarms=[{"time": rfc3339(now_ms()), "kind": "panic"}])
    assert [stream.next()["device"] for stream in streams] == [unit.id] * 2
    ok(change_user(service, user, **change) if change else service.api.delete(f"/api/v1/users/{user['id']}"))
    unit.post(alarms=[{"time": rfc3339(now_ms()), "kind": "crash"}])
    assert [client.get("/zones").status_code for client in clients] == [status] * 2
    assert [stream.next() for stream in streams] == [None, None]


def test_an_export_is_broken_off_when_its_reader_is_disabled(service):
    unit, user = service.register(), add_user(service, "analyst")
    unit.send([Report(now_ms() // DAY_MS * DAY_MS - DAY_MS, 1, 2)])
    eventually(lambda: len(unit.positions()), 1)
    # Far more than the sockets' buffers hold, so that the export waits for its reader.
    service.sql(
        """INSERT INTO report_rows (time, received, unit, lat, lon, flags, trace)
        SELECT time + n * interval '10 ms', received, unit, lat, lon, flags, trace
        FROM report_rows JOIN devices USING (unit), generate_series(1, 60000) n WHERE id = $1""",
        unit.id,
    )
    with signed_in(service, user).stream("GET", f"/exports/positions?device={unit.id}&format=geojson") as answer:
        assert answer.status_code == 200
        ok(change_user(service, user, disabled=True))
        eventually(lambda: "export_broken_off" in service.log.read_text(), True)
        with pytest.raises(httpx.RemoteProtocolError):
            answer.read()
    [entry] = audited(service, actor=user["name"], action="export")
    assert entry["details"] == {"query": {"device": unit.id, "format": "geojson"}}


def test_enabling_a_user_again_brings_back_no_session(service):
    user = add_user(service, "analyst", password=PASSWORD)
    client = signed_in(service, user)
    for disabled in (True, False):
        ok(change_user(service, user, disabled=disabled))
    assert statuses(client) == [401]
    assert attempt(client, user["name"]).status_code == 200


def test_people_see_and_end_only_their_own_sessions_and_tokens(service, other):
    user = add_user(service, "client")
    first, second, stranger = (signed_in(other, each) for each in (user, user, add_user(service, "operator")))
    token = ok(first.post("/tokens", json={"name": "script", "days": 1}))
    script = with_token(other, token["token"])
    assert ok(script.get("/session"))["name"] == user["name"]
    assert [(each["name"], "token" in each) for each in ok(first.get("/tokens"))["items"]] == [("script", False)]
    sessions = ok(second.get("/sessions"))["items"]
    assert [each["current"] for each in sessions] == [False, True]
    assert service.items("/api/v1/sessions", user_id=user["id"], limit=1)[0]["id"] == sessions[0]["id"]
    assert ok(stranger.get("/tokens", params={"user_id": user["id"]}))["items"] == []
    assert ok(with_token(other, role_token(service)).get("/sessions"))["items"] == []

    paths, idle = [f"/sessions/{sessions[0]['id']}", f"/tokens/{token['id']}"], Listener(first)
    assert [stranger.delete(path).status_code for path in paths] == [404, 404]
    assert statuses(first, script, second) == [200, 200, 200]
    assert [second.delete(path).status_code for path in paths] == [204, 204]
    assert statuses(first, script, second) == [401, 401, 200]
    assert idle.next() is None


def test_nobody_but_an_admin_gets_more_from_a_token_than_they_have(service):
    admin, client = add_user(service, "admin"), signed_in(service, add_user(service, "operator"))
    for more in ({"role": "admin"}, {"user_id": admin["id"]}):
        assert client.post("/tokens", json={"name": "x", **more}).status_code == 403
    for token in (ok(client.post("/tokens", json={"name": "x"}))["token"], role_token(service, "operator")):
        assert with_token(service, token).post("/tokens", json={"name": "longer"}).status_code == 403
        assert with_token(service, token).put("/session/password", json={"password": PASSWORD}).status_code == 403
    made = ok(service.api.post("/api/v1/tokens", json={"name": "dashboard", "role": "analyst"}))
    shown = ok(with_token(service, made["token"]).get("/session"))
    assert (shown["name"], shown["role"], shown["user_id"]) == ("dashboard", "analyst", None)


def test_a_role_token_is_revoked_by_itself_or_by_its_id(service, other):
    printed = service.run("token", "--role", "analyst").stdout.strip()
    tokens = [printed, role_token(service), released_token(service, "a"), released_token(service, "b")]
    clients = [with_token(other, token) for token in tokens]
    stream = Listener(clients[0])
    assert statuses(*clients) == [200] * 4
    assert service.run("users", "revoke-token", printed).returncode == 0
    assert (statuses(*clients), stream.next()) == ([401, 200, 200, 200], None)
    ok(service.api.post("/api/v1/tokens/revoke", json={"id": ok(clients[1].get("/session"))["id"]}))
    ok(service.api.post("/api/v1/tokens/revoke", json={"token": tokens[2]}))
    assert statuses(*clients, with_token(other, f"{tokens[2]}=")) == [401, 401, 401, 200, 401]
    refused = [service.api.post("/api/v1/tokens/revoke", json=body) for body in ({}, {"token": "x"}, {"token": ""})]
    assert [answer.status_code for answer in refused] == [422] * 3


def test_a_session_is_revoked_by_the_id_that_the_audit_log_gives(service):
    user = add_user(service, "operator")
    client = signed_in(service, user)
    [entry] = audited(service, actor=user["name"])
    ok(service.api.post("/api/v1/tokens/revoke", json={"id": entry["credential"]}))
    assert statuses(client) == [401]


def test_a_disabled_drivers_account_loses_their_tasks(service):
    unit = service.register()
    ok(service.api.post("/api/v1/drivers", json={"id": "12", "name": "Driver 12"}))
    task = {"type": "delivery", "device": unit.id, "driver": "12", "destination": {"lat": 1, "lon": 2}}
    path = f"/tasks/{ok(service.api.post('/api/v1/tasks', json=task))['id']}"
    client = signed_in(service, add_user(service, "driver", driver="12"))
    assert client.get(path).status_code == 200
    ok(service.api.delete("/api/v1/drivers/12"))
    assert (client.get(path).status_code, ok(client.get("/tasks"))["items"]) == (404, [])


def test_all_tokens_issued_so_far_are_revoked_together(service, other):
    session = signed_in(other, add_user(service, "admin"))
    stored = ok(session.post("/tokens", json={"name": "x"}))["token"]
    clients = [with_token(other, token) for token in (stored, role_token(service), released_token(service, "c"))]
    assert statuses(*clients) == [200] * 3
    ok(session.post("/tokens/revoke", json={"all": True}))
    service.api.headers.update(service.bearer("admin"))
    assert statuses(*clients, session, with_token(other, role_token(service))) == [401, 401, 401, 200, 200]


def test_the_audit_log_says_who_changed_what_from_where(service):
    user, unit, client = (
        add_user(service, "operator", password=PASSWORD),
        service.register(),
        browser(service, "192.0.2.9"),
    )
    attempt(client, user["name"], "guess")
    session = ok(attempt(client, user["name"]))["id"]
    rule = ok(client.post("/alarm-rules", json={"name": "quiet", "condition": "silent", "after_s": 9000, "level": 3}))
    ok(client.patch(f"/devices/{unit.id}", json={"plate": "AB123CD"}))
    ok(client.get("/devices"))
    client.post("/users", json={"name": "mine", "role": "admin"})
    client.delete("/devices/a%00b")
    ok(client.delete("/session"))
    entries = audited(service, actor=user["name"], limit=2)
    made = {"fields": ["name", "condition", "after_s", "level"], "values": {"name": "quiet"}, "created": rule["id"]}
    assert [(e["action"], e["method"], e["path"], e["status"], e["details"]) for e in entries] == [
        ("sign_in_failed", None, None, 401, {"reason": "wrong password"}),
        ("sign_in", None, None, 200, {"by": "password"}),
        ("change", "POST", "/api/v1/alarm-rules", 201, made),
        ("change", "PATCH", f"/api/v1/devices/{unit.id}", 200, {"fields": ["plate"], "values": {"plate": "AB123CD"}}),
        ("change", "POST", "/api/v1/users", 403, {}),
        ("change", "DELETE", "/api/v1/devices/a?b", 403, {}),
        ("change", "DELETE", "/api/v1/session", 204, {}),
    ]
    assert {(e["role"], e["address"], e["credential"]) for e in entries[1:]} == {("operator", "192.0.2.9", session)}


def test_nothing_is_changed_or_exported_that_the_audit_log_cannot_record(service):
    service.sql("ALTER TABLE audit_log RENAME TO away")
    try:
        refused = [service.api.post("/api/v1/devices", json={"id": "new"}), service.api.get("/api/v1/exports/events")]
    finally:
        service.sql("ALTER TABLE away RENAME TO audit_log")
    assert [answer.status_code for answer in (*refused, service.api.get("/api/v1/devices/new"))] == [503, 503, 404]


def test_no_secret_reaches_the_database_or_a_log(service):
    user, client = add_user(service, "admin", password=PASSWORD), browser(service)
    attempt(client, "typed in the wrong box", "")
    code = ok(service.api.post(f"/api/v1/users/{user['id']}/link"))["code"]
    ok(client.post("/session", json={"link": code}))
    token, unit = ok(client.post("/tokens", json={"name": "x"}))["token"], service.register()
    ok(client.post("/drivers?secret=in-the-query", json={"id": "77", "pin": "908172635445"}))
    ok(client.post(f"/devices/{unit.id}/contacts", json={"url": f"{service.running['http']}/in-the-url"}))
    ok(client.post("/tokens/revoke", json={"token": token}))
    secrets = [PASSWORD, "wrong box", code, token, client.cookies["rastro_session"], "908172635445", "in-the-"]
    tables = ("audit_log", "credentials", "attempts", "users")
    kept = str([service.sql(f"SELECT t::text FROM {table} t") for table in tables]) + service.log.read_text()
    assert unit.id in kept
    assert [secret for secret in (*secrets, unit.answer["key"], unit.answer["token"]) if secret in kept] == []
