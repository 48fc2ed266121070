"""Users as the tests need them. Each browser has an address of its own, as a proxy on this machine would report it."""

import itertools
import json
import queue
import secrets
import threading

import httpx

from schemas.times import rfc3339
from tests.drives import fixes
from tests.services import eventually

PASSWORD = "correct horse battery"
_numbers = itertools.count(1)


def new_address():
    return f"2001:db8:{next(_numbers):x}::1"


def browser(service, address=None):
    headers = {"X-Requested-With": "rastro", "X-Forwarded-For": address or new_address()}
    # Plain HTTP on loopback; loading certificates would be most of what a client costs.
    return httpx.Client(
        base_url=f"{service.running['http']}/api/v1", headers=headers, timeout=60, verify=False, trust_env=False
    )


def ok(answer):
    assert answer.is_success, (answer.status_code, answer.text)
    return answer.json() if answer.content else None


def add_user(service, role, **fields):
    return ok(
        service.api.post("/api/v1/users", json={"name": f"{role} {secrets.token_hex(4)}", "role": role, **fields})
    )


def change_user(service, user, **fields):
    return service.api.patch(f"/api/v1/users/{user['id']}", json=fields)


def link_code(service, user):
    return ok(service.api.post(f"/api/v1/users/{user['id']}/link"))["code"]


def signed_in(service, user):
    client = browser(service)
    ok(client.post("/session", json={"link": link_code(service, user)}))
    return client


def with_token(service, token):
    client = browser(service)
    client.headers["Authorization"] = f"Bearer {token}"
    return client


def attempt(client, name, password=PASSWORD):
    return client.post("/session", json={"name": name, "password": password})


def audited(service, **query):
    return service.items("/api/v1/audit", **query)


def drive(unit, start_ms, kind="panic"):
    """Sixteen fixes with a harsh brake and a glitch among them, and an alarm."""
    before = len(unit.listed("glitches")), len(unit.listed("alarms"))
    unit.send(fixes([80] * 5 + [58] * 5 + [0] + [58] * 5, start_ms))
    ok(unit.post(alarms=[{"time": rfc3339(start_ms), "kind": kind}]))
    eventually(lambda: (len(unit.listed("glitches")), len(unit.listed("alarms"))), (before[0] + 2, before[1] + 1))
    return unit


class Listener:
    """Follows a live stream. `next()` is its next event, or None once it has ended."""

    def __init__(self, client, path="/alarms/stream", **headers):
        self._events = queue.Queue()
        self._answer = client.send(client.build_request("GET", path, headers=headers), stream=True)
        assert self._answer.status_code == 200
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        try:
            for line in self._answer.iter_lines():
                if line.startswith("data: "):
                    self._events.put(json.loads(line[6:]))
            self._events.put(None)
        except httpx.HTTPError as error:
            self._events.put(error)

    def next(self):
        return self._events.get(timeout=30)
