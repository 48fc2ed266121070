"""The limit on one caller's requests."""

import socket
import time
from urllib.parse import urlsplit

import pytest

from rastro.request_rate import BURST_S, Allowances
from schemas.times import now_ms, rfc3339
from tests.accounts.people import add_user, browser, signed_in, with_token
from tests.services import Rastro, run


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    service = Rastro(tmp_path_factory.mktemp("rate") / "data", api_requests_per_s=1)
    yield service.wait_ready()
    service.stop()


def script(service, name):
    return with_token(service, service.bearer("admin", name=name)["Authorization"].split()[1])


def until_refused(ask):
    """The answers before the first 429, and that one."""
    answers = []
    while (answer := ask(len(answers))).status_code != 429:
        answers.append(answer)
        assert len(answers) < 200
    return answers, answer


def test_a_burst_is_taken_and_then_the_rate():
    allowances = Allowances(4)
    assert [allowances.take(1, 100) for _ in range(42)] == [0] * 40 + [0.25, 0.25]
    assert allowances.take(2, 100) == 0
    # Sixteen a second for a minute, across several sweeps.
    assert sum(not allowances.take(1, 100 + n / 16) for n in range(1, 961)) == 240


def test_a_long_rest_earns_one_burst_and_quiet_callers_are_forgotten():
    allowances = Allowances(4)
    for caller in range(1000):
        allowances.take(caller, 100)
    assert sum(not allowances.take(1, 5000) for _ in range(100)) == 40
    assert len(allowances) == 1


def test_a_refused_change_is_not_made_and_goes_through_after_the_wait(strict):
    client = script(strict, "importer")
    made, refusal = until_refused(lambda n: client.post("/devices", json={"id": f"van-{n}"}))
    assert len(made) >= BURST_S and {answer.status_code for answer in made} == {201}
    assert "limit of 1 requests a second" in refusal.json()["detail"]
    assert (refusal.headers["retry-after"], refusal.headers["cache-control"]) == ("1", "no-store")
    assert strict.sql("SELECT count(*) FROM devices WHERE id LIKE 'van-%'") == [(len(made),)]
    time.sleep(1)
    assert client.post("/devices", json={"id": f"van-{len(made)}"}).status_code == 201


def test_a_runaway_script_shuts_out_nobody_at_its_address(strict):
    runaway, other = script(strict, "runaway"), script(strict, "other")
    first, second = (signed_in(strict, add_user(strict, "operator")) for _ in range(2))
    for client in (other, first, second):
        client.headers["X-Forwarded-For"] = runaway.headers["X-Forwarded-For"]
    until_refused(lambda _: runaway.get("/devices"))
    served, _ = until_refused(lambda _: first.get("/alarms"))
    assert len(served) >= BURST_S
    assert {client.get("/alarms").status_code for client in (other, second) for _ in range(5)} == {200}


def test_strangers_are_told_apart_by_address(strict):
    for stranger in (browser(strict), browser(strict)):
        answers, _ = until_refused(lambda _, stranger=stranger: stranger.get("/devices"))
        assert len(answers) >= BURST_S and {answer.status_code for answer in answers} == {401}


def test_the_refusal_does_not_wait_for_a_body(strict):
    address = urlsplit(strict.running["http"])
    bearer = strict.bearer("admin", name="uploader")["Authorization"]
    head = f"HTTP/1.1\r\nHost: rastro\r\nAuthorization: {bearer}\r\n"
    reads = f"GET /api/v1/session {head}\r\n" * 50
    with socket.create_connection((address.hostname, address.port), 30) as sock:
        sock.sendall(f"{reads}POST /api/v1/zones/import {head}Content-Length: 60000000\r\n\r\n".encode())
        answers = b""
        while answers.count(b"HTTP/1.1 ") < 51 or not answers.endswith(b"}"):
            more = sock.recv(65_536)
            assert more
            answers += more
    assert answers.rsplit(b"HTTP/1.1 ", 1)[1].startswith(b"429")


def test_devices_and_probes_are_not_counted(strict):
    unit, start = strict.register(), now_ms() - 60_000
    for n in range(3 * BURST_S):
        position = {"time": rfc3339(start + 1000 * n), "lat": -34.6, "lon": -58.4, "speed_kmh": 0}
        assert unit.post(positions=[position]).status_code == 200
        assert strict.api.get("/readyz").status_code == 200


def test_a_rate_of_nothing_is_refused_by_name(tmp_path):
    result = run("up", "--data-dir", tmp_path, "--free-ports", api_requests_per_s=0)
    assert result.returncode != 0 and "RASTRO_API_REQUESTS_PER_S" in result.stderr
