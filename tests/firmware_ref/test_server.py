"""The server's side of the firmware: questions, drivers, roll-outs, the black box and SMS."""

import base64
import json
import socket
import struct

import pytest
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from schemas.bodies import Alarm, AlarmKind, Report, alarms_body
from schemas.frame import Kind, unseal
from schemas.questions import CHUNK, SIGN_OUT, STANDING, Channel, Piece, Topic, Verdict, sign_in_question
from schemas.times import now_ms, rfc3339
from tests.conftest import _services
from tests.services import eventually, run

SECRET = "a secret of the gateway"


@pytest.fixture(scope="module")
def service(mode, request, tmp_path_factory):
    for start in _services(mode, request, tmp_path_factory.mktemp("service")):
        yield start(sms_secret=SECRET)


def ask(unit, question, http=False):
    frame = unit.link.frame(Kind.QUESTION, question)
    if http:
        answer = unit.service.api.post("/ingest/v1/frames", content=frame).content
    else:
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.settimeout(30)
            sock.sendto(frame, unit.service.udp)
            answer = sock.recv(2000)
    header, body = unseal(ChaCha20Poly1305(bytes.fromhex(unit.answer["key"])[32:]), answer)
    assert (header.kind, body[:12]) == (Kind.ANSWER, frame[12:24])
    return body[12], body[13:]


def driver_of(unit):
    return (unit.service.api.get(f"/api/v1/devices/{unit.id}/driver").json()["driver"] or {}).get("id")


def test_a_driver_signs_in_moves_to_another_vehicle_and_signs_out(service):
    added = service.api.post(
        "/api/v1/drivers", json={"id": 12, "name": "Driver 12", "pin": "4711", "licence_expires": "2028-02-29"}
    )
    assert (added.json()["has_pin"], added.json()["licence_expires"], "4711" in added.text) == (
        True,
        "2028-02-29",
        False,
    )
    assert service.api.post("/api/v1/drivers", json={"id": "12"}).status_code == 409
    first, second, now = service.register(), service.register(), now_ms() - 10_000
    assert (
        ask(first, sign_in_question(now, "12", "4712"))
        == ask(first, sign_in_question(now, "99", "4711"))
        == (Verdict.NO, b"")
    )
    assert ask(first, sign_in_question(now + 1, "12", "4711")) == (Verdict.YES, b"Driver 12")
    assert (driver_of(first), service.api.get("/api/v1/drivers/12").json()["device"]) == ("12", first.id)
    assert ask(second, sign_in_question(now + 2, "12", "4711"), http=True)[0] == Verdict.YES
    # Played back, the first sign-in changes nothing.
    ask(first, sign_in_question(now + 1, "12", "4711"))
    assert (driver_of(first), driver_of(second)) == (None, "12")
    ask(second, bytes([Topic.SIGN_OUT]) + SIGN_OUT.pack(now + 3))
    assert driver_of(second) is None
    service.api.put(f"/api/v1/devices/{first.id}/driver", json={"driver": "12"}).raise_for_status()
    service.api.delete("/api/v1/drivers/12").raise_for_status()
    assert (driver_of(first), ask(second, sign_in_question(now + 4, "12", "4711"))[0]) == ("12", Verdict.NO)


def test_five_wrong_pins_lock_that_vehicle_only_and_a_repeated_frame_counts_once(service):
    service.api.post("/api/v1/drivers", json={"id": "13", "pin": "0000"}).raise_for_status()
    unit, now = service.register(), now_ms()
    verdicts = [ask(unit, sign_in_question(now + step, "13", "1111"))[0] for step in (0, 0, 0, 1, 2, 3, 4, 5)]
    assert verdicts == [Verdict.NO] * 7 + [Verdict.LOCKED]
    assert [ask(own, sign_in_question(now + 9, "13", "0000"))[0] for own in (unit, service.register())] == [
        Verdict.LOCKED,
        Verdict.YES,
    ]


def test_different_pins_count_each_even_when_the_units_clock_stands_still(service):
    unit, now = service.register(), now_ms()
    verdicts = [ask(unit, sign_in_question(now, "14", f"000{digit}"))[0] for digit in range(6)]
    assert verdicts == [Verdict.NO] * 5 + [Verdict.LOCKED]


@pytest.mark.parametrize(
    "question", [b"", b"\x63", b"\x01\xff", b"\x02" + b"\xff" * 8, b"\x04" + b"\xff" * 8, b"\x05\x01" + b"\xff" * 14]
)
def test_a_question_that_makes_no_sense_is_answered_no(service, question):
    assert ask(service.register(), question) == (Verdict.NO, b"")


def test_the_commands_sign_publish_and_roll_out_to_one_group(service, tmp_path):
    key, build, image = tmp_path / "key.pem", tmp_path / "unit.pyz", tmp_path / "unit.pyz.img"
    public = run("firmware", "keygen", key).stdout.strip()
    run("firmware", "build", build, "--version", 9)
    assert "not a signed image" in service.run("firmware", "publish", build).stderr
    assert (
        run("firmware", "sign", build, "--key", key).returncode
        == service.run("firmware", "publish", image).returncode
        == 0
    )
    assert service.api.get("/api/v1/firmware").json()["items"][0]["signer"] == public and key.stat().st_mode & 0o77 == 0
    damaged = service.api.post("/api/v1/firmware/import", content=image.read_bytes()[:-1])
    assert (damaged.status_code, "damaged or cut short" in damaged.text) == (422, True)

    inside, outside = service.register(group="pilot"), service.register(group="rest")
    assert service.api.post("/api/v1/firmware/rollouts", json={"version": 9, "group": "pilto"}).status_code == 404
    assert "to 1 devices" in service.run("firmware", "rollout", 9, "--group", "pilot").stdout
    check, chunk = bytes([Topic.UPDATE]) + STANDING.pack(8, 0), bytes([Topic.CHUNK]) + CHUNK.pack(9, 5000)
    assert [ask(inside, own) for own in (check, chunk)] == [
        (Verdict.YES, image.read_bytes()[:144]),
        (Verdict.YES, build.read_bytes()[5000:6120]),
    ]
    assert [ask(outside, own)[0] for own in (check, chunk)] == [Verdict.NO] * 2
    assert ask(inside, bytes([Topic.UPDATE]) + STANDING.pack(9, 0))[0] == Verdict.NO
    [rollout] = json.loads(service.run("firmware", "status", "--json").stdout)
    assert (rollout["devices"], rollout["updated"], rollout["failed"]) == (1, 1, 0)
    service.api.delete(f"/api/v1/firmware/rollouts/{rollout['id']}").raise_for_status()
    assert ask(inside, chunk)[0] == Verdict.NO


def test_a_span_of_the_black_box_is_asked_for_and_kept_once(service):
    unit, start = service.register(), now_ms() // 1000 * 1000 - 60_000
    span, path = {"from": rfc3339(start), "to": rfc3339(start + 9000)}, f"/api/v1/devices/{unit.id}/black-box"
    service.api.post(f"/api/v1/devices/{unit.id}/commands", json={"kind": "black_box", **span}).raise_for_status()
    [command] = unit.exchange(unit.frames([Report(now_ms())])[0]).commands
    assert command[1:] == (6, struct.pack(">II", start // 1000, start // 1000 + 9))
    impact = Piece(Channel.ACCELERATION, start + 500, 10_000, struct.pack(">hhh", -4096, 0, 2048))
    for piece in [Piece(Channel.SPEEDS, start, 10**6, bytes([50, 255, 0])), impact] * 2:
        assert ask(unit, bytes([Topic.BLACK_BOX]) + piece.pack())[0] == Verdict.YES
    assert service.api.get(path, params=span).json() == {
        "complete": False,
        "speeds": [{"time": rfc3339(start), "step_ms": 1000, "kmh": [50, None, 0]}],
        "acceleration": [{"time": rfc3339(start + 500), "step_ms": 10, "g": [[-2, 0, 1]]}],
    }
    ask(unit, bytes([Topic.BLACK_BOX]) + Piece(Channel.END, start, 9).pack())
    assert service.api.get(path, params=span).json()["complete"]


def test_an_alarm_by_sms_in_each_gateways_form_is_one_alarm_and_a_forged_one_is_none(service):
    unit = service.register()
    body = alarms_body([Alarm(now_ms(), AlarmKind.PANIC)])
    frame = next(
        own for own in (unit.link.frame(Kind.ALARMS, body) for _ in range(999)) if b"+" in base64.b64encode(own)
    )
    text, url, query = f"RASTRO {base64.b64encode(frame).decode()}", "/ingest/v1/sms", {"secret": SECRET}
    assert service.api.post(url, json={"from": "1", "text": text}).status_code == 401
    forged = f"RASTRO {base64.b64encode(frame[:-1] + bytes([frame[-1] ^ 1])).decode()}"
    assert service.api.post(url, params=query, json={"from": "1", "text": forged}).json()["stored"] is False
    assert unit.listed("device-alarms") == []

    assert service.api.get(url, params={**query, "msisdn": "1", "text": text.replace("+", " ")}).status_code == 200
    eventually(lambda: [(a["kind"], a["level"]) for a in unit.listed("device-alarms")], [("panic", 1)])
    assert (
        service.api.post(url, params=query, data={"MessageSid": "x", "From": "1", "Body": text}).text
        == "<Response></Response>"
    )
    bearer = {"Authorization": f"Bearer {SECRET}"}
    assert service.api.post(url, headers=bearer, json={"payload": {"phoneNumber": "1", "message": text}}).json()[
        "stored"
    ]
    assert unit.exchange(unit.link.frame(Kind.ALARMS, body)).status == 0 and len(unit.listed("device-alarms")) == 1
    assert "text, body, message" in service.api.post(url, params=query, json={"from": "1"}).json()["detail"]
