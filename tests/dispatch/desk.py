"""What the dispatch tests do again and again."""

import secrets

from schemas.bodies import Report
from schemas.times import now_ms, rfc3339
from tests.accounts.people import ok
from tests.services import eventually


def unique(stem):
    return f"{stem}{secrets.token_hex(4)}"


def get(service, path, **query):
    return ok(service.api.get(f"/api/v1{path}", params=query))


def post(service, path, **body):
    return ok(service.api.post(f"/api/v1{path}", json=body))


def refusal(answer):
    return answer.status_code, answer.json()["detail"]


def move(unit, lat, lon, ago_s=0, **more):
    """Returns the report's time, once it is stored."""
    time_ms = now_ms() - ago_s * 1000
    assert unit.send([Report(time_ms, lat, lon, **more)]) == [0]
    eventually(lambda: rfc3339(time_ms) in [position["time"] for position in unit.positions()], True)
    return rfc3339(time_ms)


def vehicle_at(service, lat, lon, ago_s=0, **fields):
    unit = service.register(**fields)
    move(unit, lat, lon, ago_s)
    return unit


def carried(unit):
    """The commands on the ack of a report with no fix."""
    return list(unit.exchange(unit.frames([Report(now_ms())])[0]).commands)
