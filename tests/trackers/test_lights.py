import asyncio
import socket

import pytest

from processors.lights.approach import Motion, approaches, motion_of
from processors.lights.sender import keep_sending
from schemas.bodies import Report
from schemas.lights import Light
from schemas.reports import Reports
from schemas.times import rfc3339
from storage.database import Database
from tests.services import eventually
from tests.trackers import wire
from tests.trackers.conftest import SETTINGS
from tests.trackers.peers import Device, now, triorge_unit

SWITCH = b"\x05\x00\x00"
# Of latitude, and of longitude at the equator.
PER_M = 1 / 111_195


def due(north_m, east_m, heading=0, lead_s=None, age_s=0, lon=0):
    light = Light(1, "corner", north_m * PER_M, (lon + east_m * PER_M + 180) % 360 - 180, "", lead_s)
    return [one.due_in_s for one in approaches(Motion(1, 0, 0, lon, 36, heading), [light], 30, age_s * 1000)]


def test_a_light_is_due_when_it_is_ahead_within_the_lead_time():
    assert [due(299, 0), due(301, 0), due(301, 0, lead_s=40), due(-50, 0)] == [[29.9], [], [30.1], []]
    assert due(0, 200, heading=90, lon=179.999) == [20]


def test_a_light_on_the_next_street_or_passed_since_the_report_is_left_alone():
    assert [due(200, 40), due(200, 100), due(200, 0, heading=90), due(100, 0, age_s=11)] == [[20], [], [], []]


def test_a_vehicle_that_states_no_heading_has_that_of_its_last_two_fixes():
    moving = Reports.of([Report(0, 1, 0), Report(5000, 1 - 50 * PER_M, 0)])
    assert motion_of(1, moving)[4:] == pytest.approx((36, 180), abs=0.01)
    assert motion_of(1, Reports.of([Report(0, 1, 0, 2, 90)])) is None


class Signal:
    """A traffic light's controller."""

    def __init__(self, service, lat, lon):
        self.service, self.socket = service, socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.spec = {"name": "corner", "lat": lat, "lon": lon, "address": f"127.0.0.1:{self.socket.getsockname()[1]}"}
        self.id = service.api.post("/api/v1/traffic-lights", json=self.spec).raise_for_status().json()["id"]

    def __del__(self):
        self.socket.close()

    def hear(self, wait_s=30):
        self.socket.settimeout(wait_s)
        try:
            data, self.sender = self.socket.recvfrom(100)
        except TimeoutError:
            return None
        return data

    def orders(self, *names):
        found = self.service.items("/api/v1/traffic-lights/orders", light_id=self.id)
        return [tuple(order[name] for name in names) for order in found]


def test_one_approach_is_one_order_which_is_repeated_until_the_light_confirms(service):
    ahead, behind = Signal(service, -34.6, -58.396), Signal(service, -34.6, -58.404)
    (device, peer), at = triorge_unit(service), now()
    peer.send(wire.triorge_position(0, at - 2000)).send(wire.triorge_position(2, at - 1000))
    assert ahead.hear() == ahead.hear() == SWITCH
    ahead.socket.sendto(b"\x05\x01", ahead.sender)
    order = (device.id, rfc3339(at - 1000), 366.1, 26.4, "confirmed")
    eventually(lambda: ahead.orders("device", "time", "distance_m", "due_in_s", "state"), [order])
    peer.send(wire.triorge_position(2, at))
    eventually(lambda: len(device.positions()), 3)
    [(attempts,)] = ahead.orders("attempts")
    assert (2 + len(list(iter(lambda: ahead.hear(0.5), None))), behind.orders("state")) == (attempts, [])


def test_an_operators_mark_counts_on_any_protocol_and_a_light_may_answer_to_the_triorge_port(service):
    light, device, at = Signal(service, 10, 10.003), Device(service, "teltonika"), now()
    path = f"/api/v1/devices/{device.id}/emergency"
    peer = device.teltonika().send(wire.avl(wire.avl_record(at - 1000, 10, 10))).expect(b"\0\0\0\1")
    eventually(lambda: len(device.positions()), 1)
    assert service.api.put(path, headers=service.bearer("analyst")).status_code == 403
    assert service.api.put(path, headers=service.bearer("operator")).json()["emergency"]["marked_by"] == "operator"
    peer.send(wire.avl(wire.avl_record(at, 10, 10)))
    assert light.hear() == SWITCH
    light.socket.sendto(b"\x05\x01\x00", ("127.0.0.1", service.running["ports"]["triorge_udp"]))
    eventually(lambda: light.orders("time", "state"), [(rfc3339(at), "confirmed")])
    service.api.delete(path).raise_for_status()
    later = Signal(service, 10, 10.002)
    peer.send(wire.avl(wire.avl_record(at + 1000, 10, 10)))
    eventually(lambda: len(device.positions()), 3)
    assert later.orders("state") == []


async def test_a_silent_light_gets_ten_tries_in_all_from_two_processes_and_backlog_orders_nothing(service):
    light, unit = Signal(service, 20, 20.003), service.register()
    database = Database(service.running["database_url"])
    other = asyncio.create_task(keep_sending(database, SETTINGS["triorge_repeat_s"]))
    try:
        for time_ms in (now() - 600_000, at := now()):
            fix = {"time": rfc3339(time_ms), "lat": 20, "lon": 20, "speed_kmh": 50, "heading_deg": 90}
            unit.post(positions=[{**fix, "emergency": True}]).raise_for_status()
        given_up = [(rfc3339(at), "unanswered", 10)]
        await asyncio.to_thread(eventually, lambda: light.orders("time", "state", "attempts"), given_up)
        assert not other.done()
    finally:
        other.cancel()
        await asyncio.wait([other])
        await database.close()
    assert list(iter(lambda: light.hear(0.01), None)) == [SWITCH] * 10
    assert [(one["emergency"], one["unauthenticated"]) for one in unit.positions()] == [(True, False)] * 2


@pytest.mark.parametrize(("lat", "ahead_ms", "place"), [(40, 1_800_000, {"lat": 1, "lon": 1}), (41, 2000, {})])
def test_neither_a_report_from_the_future_nor_a_later_heartbeat_holds_back_an_order(service, lat, ahead_ms, place):
    light, unit, at = Signal(service, lat, 20.003), service.register(), now()
    unit.post(positions=[{"time": rfc3339(at + ahead_ms), **place}]).raise_for_status()
    eventually(lambda: service.sql("SELECT count(*) FROM positions WHERE device = $1", unit.id), [(1,)])
    fix = {"time": rfc3339(at := min(now(), at + 1000)), "lat": lat, "lon": 20, "speed_kmh": 36, "heading_deg": 90}
    unit.post(positions=[{**fix, "emergency": True}]).raise_for_status()
    eventually(lambda: light.orders("time"), [(rfc3339(at),)])


def test_a_fix_that_was_overtaken_orders_nothing(service):
    light, unit, at = Signal(service, 42, 20.003), service.register(), now()
    for count, (time_ms, heading) in enumerate([(at, 0), (at - 1000, 90)], 1):
        fix = {"time": rfc3339(time_ms), "lat": 42, "lon": 20, "speed_kmh": 36, "heading_deg": heading}
        unit.post(positions=[{**fix, "emergency": True}]).raise_for_status()
        eventually(lambda: len(unit.positions()), count)
    assert light.orders("time") == []


def test_lights_are_listed_changed_and_deleted_and_each_has_an_address_of_its_own(service):
    light = Signal(service, 30, 30)
    path = f"/api/v1/traffic-lights/{light.id}"
    assert service.api.post("/api/v1/traffic-lights", json=light.spec).status_code == 409
    assert service.api.put(path, json={**light.spec, "address": "localhost"}).status_code == 422
    service.api.put(path, json={**light.spec, "lead_s": 12}).raise_for_status()
    assert {**light.spec, "id": light.id, "lead_s": 12} in service.items("/api/v1/traffic-lights")
    assert (service.api.delete(path).status_code, service.api.get(path).status_code) == (200, 404)
