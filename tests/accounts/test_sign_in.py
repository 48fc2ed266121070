import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.accounts.people import (
    PASSWORD,
    add_user,
    attempt,
    audited,
    browser,
    change_user,
    link_code,
    new_address,
    ok,
    signed_in,
    with_token,
)
from tests.services import COMMAND, environment

WRONG = {"detail": "the name or the password is wrong"}


def test_there_is_no_user_until_one_is_added_and_the_last_admin_stays(service):
    assert service.items("/api/v1/users") == []
    assert attempt(browser(service), "admin", "admin").status_code == 401
    base, _, code = service.run("users", "add", "First", "--role", "admin").stdout.strip().partition("/#link=")
    first = browser(service)
    shown = ok(first.post("/session", json={"link": code}))
    assert (base, shown["name"], shown["role"], shown["language"]) == (service.running["http"], "First", "admin", "en")

    path = f"/users/{shown['user_id']}"
    add_user(service, "admin", disabled=True)
    refused = [
        first.delete(path),
        first.patch(path, json={"role": "analyst"}),
        first.patch(path, json={"disabled": True}),
    ]
    assert [(a.status_code, "last admin" in a.text) for a in refused] == [(409, True)] * 3

    paths = [f"/api/v1{path}", f"/api/v1/users/{add_user(service, 'admin')['id']}"]
    with ThreadPoolExecutor(2) as pool:
        assert sorted(answer.status_code for answer in pool.map(service.api.delete, paths)) == [204, 409]


def test_a_password_signs_in_until_signing_out(service):
    add_user(service, "analyst", name="José  Ñ", password=PASSWORD, language="es")
    client = browser(service)
    assert client.get("/session").status_code == 401
    cookie = attempt(client, " JOSE\u0301 ñ").headers["set-cookie"].split("; ")
    assert {"HttpOnly", "SameSite=strict"} <= set(cookie) and "Secure" not in cookie
    shown = client.get("/session")
    assert [shown.json()[field] for field in ("name", "role", "language")] == ["José Ñ", "analyst", "es"]
    assert shown.headers["cache-control"] == "no-store"
    assert ok(client.patch("/session", json={"language": None}))["language"] == "en"

    assert client.delete("/session").status_code == 204
    assert not client.cookies
    assert client.get("/session", headers={"Cookie": cookie[0]}).status_code == 401
    body = {"name": "josé ñ", "password": PASSWORD}
    assert (
        "; Secure" in client.post("/session", json=body, headers={"X-Forwarded-Proto": "https"}).headers["set-cookie"]
    )


def test_another_sites_form_can_neither_use_a_session_nor_start_one(service):
    user = add_user(service, "operator", password=PASSWORD)
    client = signed_in(service, user)
    del client.headers["X-Requested-With"]
    assert client.get("/devices").status_code == 200
    refused = client.post("/alarm-rules", json={"condition": "silent", "after_s": 600, "level": 3})
    assert (refused.status_code, "X-Requested-With" in refused.text) == (403, True)
    body, form = json.dumps({"name": user["name"], "password": PASSWORD}), {"Content-Type": "text/plain"}
    assert client.post("/session", content=body, headers={**form, "Origin": "null"}).status_code == 422
    assert client.post("/session", content=body, headers=form).status_code == 200


def test_every_wrong_sign_in_reads_the_same(service):
    known, disabled = (add_user(service, "client", password=PASSWORD, disabled=off) for off in (False, True))
    tries = [(known["name"], "not the password"), ("nobody", PASSWORD), (disabled["name"], PASSWORD), ("a\0'", "\0")]
    tries.append((add_user(service, "client")["name"], ""))
    answers = [attempt(browser(service), *each) for each in tries]
    assert [(a.status_code, a.json(), "set-cookie" in a.headers) for a in answers] == [(401, WRONG, False)] * 5


@pytest.mark.parametrize(
    "body", ["{}", '{"name": "a"}', '{"name": "a", "password": "b", "link": "c"}', '{"name": "\\ud800"}', "[", "[]"]
)
def test_a_malformed_sign_in_is_refused(service, body):
    assert browser(service).post("/session", content=body).status_code == 422


def test_five_wrong_attempts_shut_out_one_address_whether_or_not_the_name_exists(service):
    user, address = add_user(service, "admin", password=PASSWORD), new_address()
    stranger = browser(service, address)
    for name in (user["name"], "no such user"):
        with ThreadPoolExecutor(8) as pool:
            answers = list(pool.map(lambda _, name=name: attempt(stranger, name, "guess"), range(8)))
        assert sorted(answer.status_code for answer in answers) == [401] * 5 + [429] * 3
    refused = attempt(browser(service, address.replace("::1", "::2")), user["name"].upper())
    assert (refused.status_code, 0 < int(refused.headers["retry-after"]) <= 900) == (429, True)
    assert attempt(browser(service), user["name"]).status_code == 200
    failures = audited(service, actor=user["name"], action="sign_in_failed")
    assert sorted((entry["status"], entry["address"]) for entry in failures) == [(401, address)] * 5 + [(429, address)]

    service.sql("UPDATE attempts SET until = until - interval '15 minutes'")
    assert [attempt(stranger, user["name"]).status_code for _ in range(6)] == [200] * 6


def test_strangers_who_use_up_a_name_leave_its_owner_a_known_address_and_a_link(service):
    user, home = add_user(service, "admin", password=PASSWORD), browser(service)
    ok(attempt(home, user["name"]))
    assert [attempt(browser(service), user["name"], "guess").status_code for _ in range(21)] == [401] * 20 + [429]
    away = browser(service)
    assert [attempt(client, user["name"]).status_code for client in (away, home)] == [429, 200]
    ok(away.post("/session", json={"link": link_code(service, user)}))


def test_one_address_cannot_try_name_after_name(service):
    client = browser(service, "192.0.2.7")
    assert attempt(client, "name 1").status_code == 401
    service.sql("UPDATE attempts SET count = count + 48 WHERE key = 'address 192.0.2.7'")
    assert [attempt(client, name).status_code for name in ("name 50", "name 51")] == [401, 429]


def test_a_link_works_once_and_links_and_sessions_expire(service):
    user, client = add_user(service, "client"), browser(service)
    code, unused = link_code(service, user), link_code(service, user)
    assert with_token(service, code).get("/session").status_code == 401
    assert [client.post("/session", json={"link": code}).status_code for _ in range(2)] == [200, 401]
    assert client.get("/session").status_code == 200
    service.sql("UPDATE credentials SET expires_at = now() WHERE user_id = $1", user["id"])
    assert client.get("/session").status_code == 401
    assert client.post("/session", json={"link": unused}).status_code == 401


def test_a_new_password_needs_the_old_and_ends_every_other_way_in(service):
    user, client = add_user(service, "operator", password=PASSWORD), browser(service)
    ok(attempt(client, user["name"]))
    others = [signed_in(service, user), with_token(service, ok(client.post("/tokens", json={"name": "x"}))["token"])]
    code, new = link_code(service, user), "a second long phrase"
    bodies = [{"password": new}, {"current": "guess", "password": new}, {"current": PASSWORD, "password": "short"}]
    assert [client.put("/session/password", json=body).status_code for body in bodies] == [422] * 3
    assert [other.get("/session").status_code for other in others] == [200, 200]
    ok(client.put("/session/password", json={"current": PASSWORD, "password": new}))
    assert [each.get("/session").status_code for each in (client, *others)] == [200, 401, 401]
    assert browser(service).post("/session", json={"link": code}).status_code == 401
    assert [attempt(browser(service), user["name"], each).status_code for each in (PASSWORD, new)] == [401, 200]


def test_a_fresh_link_replaces_a_forgotten_password(service):
    user = add_user(service, "driver", password=PASSWORD)
    client = signed_in(service, user)
    ok(client.put("/session/password", json={"password": "a second long phrase"}))
    ok(attempt(browser(service), user["name"], "a second long phrase"))
    service.sql("UPDATE credentials SET created_at = now() - interval '16 minutes' WHERE user_id = $1", user["id"])
    assert client.put("/session/password", json={"password": "a third long phrase"}).status_code == 422


@pytest.mark.parametrize(
    ("fields", "status", "cause"),
    [
        ({"name": "TAKEN"}, 409, "exists already"),
        ({"name": " "}, 422, "blank"),
        ({"name": "ad\u200bmin"}, 422, "invisible"),
        ({"name": None}, 422, "name"),
        ({"role": "root"}, 422, "role"),
        ({"phone": "54 11 5555 0199"}, 409, "belongs to"),
        ({"phone": "soon"}, 422, "not a phone number"),
        ({"vehicles": ["nothing"]}, 422, "nothing"),
        ({"role": "analyst", "vehicles": ["nothing"]}, 422, "only for the role client"),
        ({"role": "driver", "driver": "nobody"}, 422, "no driver has the id"),
        ({"password": "short"}, 422, "5 characters"),
        ({"language": "fr"}, 422, "language"),
    ],
)
def test_a_bad_user_gets_its_cause_and_changes_nothing(service, fields, status, cause):
    service.api.post("/api/v1/users", json={"name": "taken", "role": "client", "phone": "+5491155550199"})
    user = add_user(service, "client")
    before = service.items("/api/v1/users", limit=7)
    made = service.api.post("/api/v1/users", json={"name": "new", "role": "client", **fields})
    for answer in (made, change_user(service, user, **fields)):
        assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text
    assert service.items("/api/v1/users") == before


def test_the_command_line_sets_a_password_and_prints_a_link(service):
    unit = service.register()
    command = [*COMMAND, "users", "add", "Typed", "--role", "client", "--vehicle", unit.id, "--password"]
    env = environment(data_dir=service.folder, **service.settings)
    subprocess.run(command, input=f"{PASSWORD}\r\n".encode(), env=env, check=True)
    client = browser(service)
    ok(attempt(client, "typed"))
    [listed] = [user for user in json.loads(service.run("users", "list", "--json").stdout) if user["name"] == "Typed"]
    assert (listed["vehicles"], listed["has_password"], "argon2" in str(listed)) == ([unit.id], True, False)
    link = service.run("users", "link", "typed", "--base-url", "https://fleet.example.org/").stdout.strip()
    ok(client.post("/session", json={"link": link.removeprefix("https://fleet.example.org/#link=")}))
    assert service.run("users", "change", "typed", "--disable").returncode == 0
    assert client.get("/session").status_code == 401
    commands = [entry["details"]["command"] for entry in audited(service, action="command_line")]
    assert commands[-3:] == ["users add", "users link", "users change"]
