"""Each protocol from its socket to the API."""

import asyncio
import base64
from contextlib import contextmanager
from urllib.parse import urlsplit

import httpx
import pytest
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from rastro.replay import replay_drive
from rastro.settings import load
from schemas.bodies import Report
from schemas.errors import InputError
from schemas.files.drives import read_drive
from schemas.keys import MasterKey
from schemas.times import DAY_MS, rfc3339
from storage.broker import Broker, admin_of
from tests.services import Rastro, Unit, eventually, sql
from tests.trackers import wire
from tests.trackers.peers import Device, Peer, new_imei, now, triorge_unit
from tests.trackers.wire import avl, avl_record

ONE = b"\0\0\0\1"
GPS_ERA_MS = 619_315_200_000


def test_a_teltonika_record_is_stored_once_with_its_attributes_and_marked(service):
    device, at = Device(service, "teltonika"), now()
    assert (device.answer["key"], device.answer["token"]) == (None, None)
    record = avl_record(at, io={239: 1, 66: 12_400, 113: 80, 16: 70_000, 21: 4})
    device.teltonika().send(avl(record)).expect(ONE)
    Peer(service, "teltonika_udp").send(wire.avl_datagram(device.id, record)).expect(bytes.fromhex("0005beef012a01"))
    eventually(lambda: len(device.positions()), 1)
    [position] = device.positions()
    raw = {"io239": 1, "io66": 12_400, "io113": 80, "io16": 70_000, "io21": 4}
    assert position == {
        "time": rfc3339(at),
        "lat": -34.6037,
        "lon": -58.3816,
        "speed_kmh": 50,
        "heading_deg": 90,
        "altitude_m": -12,
        "accuracy_m": None,
        "satellites": 9,
        "battery_pct": 80,
        "received": position["received"],
        "ignition": True,
        "external_power": True,
        "estimated": False,
        "trace_kmh": [],
        "trace_source": None,
        "unauthenticated": True,
        "week_repaired": False,
        "emergency": False,
        "attributes": {**raw, "power_v": 12.4, "odometer_m": 70_000},
    }
    latest = service.api.get(f"/api/v1/devices/{device.id}/positions/latest").json()
    assert latest == {"device": device.id, **position}
    query = """SELECT unauthenticated, attributes ->> 'io21' FROM positions
        JOIN position_attributes USING (device, time) WHERE device = $1"""
    assert service.sql(query, device.id) == [(True, "4")]


def test_hundreds_of_packets_in_one_write_are_answered_in_order_after_a_half_close(service):
    device, at = Device(service, "teltonika"), now() - 900_000
    counts = [1 + n % 3 for n in range(300)]
    packets = [avl(*(avl_record(at + 3000 * n + 1000 * k) for k in range(count))) for n, count in enumerate(counts)]
    peer = Peer(service, "teltonika_tcp").send(wire.teltonika_login(device.id) + b"".join(packets))
    peer.socket.shutdown(1)
    peer.expect(b"\x01" + b"".join(count.to_bytes(4) for count in counts))
    assert peer.receive() == b""
    eventually(lambda: len(device.positions()), 600)


def test_what_can_never_be_stored_is_set_aside_whole_and_the_rest_is_kept(service):
    device, at = Device(service, "teltonika"), now()
    unreadable = wire.teltonika_frame(wire.avl_data(avl_record(at)[:-5]))
    mixed = avl(avl_record(2**64 - 1), avl_record(at))
    nowhere = avl(avl_record(at + 1000, lat=91))
    device.teltonika().send(unreadable + mixed + nowhere).expect(ONE + b"\0\0\0\2" + ONE)
    kept = {"malformed": unreadable, "clock": mixed, "out_of_range": nowhere}
    aside = {reason: base64.b64encode(content).decode() for reason, content in kept.items()}
    eventually(lambda: dict(device.listed("set-aside", "reason", "content")), aside)
    eventually(lambda: device.positions("time"), [(rfc3339(at),)])


def test_a_button_that_is_held_is_one_alarm_and_a_second_press_is_another(service):
    device, at = Device(service, "teltonika"), now() - 3 * 3_600_000
    held = [avl(avl_record(at + 90_000 * n, io={236: 1, 252: 1}, event=0 if n else 236)) for n in range(100)]
    device.teltonika().send(b"".join(held)).expect(ONE * 100)
    again = avl(avl_record(at + 9_000_000, io={236: 0, 252: 1}), avl_record(at + 9_100_000, io={236: 1, 252: 1}))
    device.teltonika().send(held[0] + held[50] + again + again).expect(ONE * 2 + b"\0\0\0\2" * 2)
    raised = [("panic", rfc3339(at), 1, True), ("panic", rfc3339(at + 9_100_000), 1, True)]
    raised.append(("power_lost", rfc3339(at), 1, True))
    eventually(lambda: sorted(device.listed("alarms", "kind", "time", "count", "unauthenticated")), raised)
    assert device.listed("device-alarms", "unauthenticated", "lat") == [(True, -34.6037)] * 3


def test_a_gt06_units_local_time_is_stored_as_utc_and_its_sos_is_no_duplicate_of_its_position(service):
    device, at = Device(service, "gt06", utc_offset_min=480), now() - 60_000
    local = at + 8 * 3_600_000
    device.gt06().send(wire.gt06_location(local) + b"junk" + wire.gt06_alarm(local)).expect(wire.gt06(0x16, serial=3))
    eventually(lambda: device.listed("alarms", "kind", "time", "level"), [("panic", rfc3339(at), 1)])
    eventually(lambda: device.positions("time", "lat", "lon"), [(rfc3339(at), -34.6, -58.4)])


def test_a_phone_needs_its_own_secret_which_reaches_no_log_and_no_table(service):
    phone, other, at = Device(service, "osmand"), Device(service, "osmand"), now()
    url, secret = phone.answer["url"], phone.answer["token"]
    assert url == f"http://127.0.0.1:{service.running['ports']['osmand_http']}/{secret}"
    assert secret not in service.api.get(f"/api/v1/devices/{phone.id}").text

    def status(target, seconds=0, **fields):
        query = {"id": phone.id, "timestamp": at // 1000 + seconds, "lat": 1, "lon": 2, "speed": 10, **fields}
        return httpx.post(target, data=query, trust_env=False, timeout=30).status_code

    shared = f"{service.running['http']}/ingest/v1/osmand/"
    refused = [url.removesuffix(secret), other.answer["url"], shared + other.answer["token"]]
    assert [status(target, 9) for target in refused] + [status(refused[0], 9, id=secret)] == [401] * 4
    assert [status(url), status(shared + secret, 10), status(url, lat="north", token=secret)] == [200] * 3
    assert status(f"{shared}{secret}/", 10) == 200
    rotated = service.api.post(f"/api/v1/devices/{phone.id}/rotate", json={"overlap_s": 0}).json()
    assert [status(url, 9), status(rotated["url"], 20)] == [401, 200]
    eventually(lambda: phone.positions("time", "speed_kmh"), [(rfc3339(at + s), 18.52) for s in (0, 10_000, 20_000)])
    eventually(lambda: phone.listed("set-aside", "reason"), [("malformed",)])
    kept = service.sql("SELECT encode(content, 'escape') FROM set_aside UNION ALL SELECT id FROM unknown_trackers")
    assert secret not in service.log.read_text() + repr(kept)


@pytest.mark.parametrize("port", ["nmea_tcp", "nmea_udp"])
def test_nmea_is_repaired_for_the_week_rollover_only_where_that_lands_near_the_present(service, port):
    device, at = Device(service, "nmea"), now()
    peer = Peer(service, port).send(wire.sentence(f"PGID,{device.id}"))
    peer.send(wire.rmc(at - GPS_ERA_MS - 400 * DAY_MS)).send(wire.rmc(at - 9000 - GPS_ERA_MS))
    peer.send(wire.gga(at)).send(wire.rmc(at)).send(wire.rmc(at + 1000))
    stored = [(rfc3339(at - 9000), True, None), (rfc3339(at), False, 25), (rfc3339(at + 1000), False, None)]
    eventually(lambda: device.positions("time", "week_repaired", "altitude_m"), stored)
    eventually(lambda: device.listed("set-aside", "reason"), [("clock",)])


def test_a_triorge_emergency_is_answered_until_confirmed_and_so_is_its_end(service):
    (device, peer), at = triorge_unit(service), now()

    def confirm(data):
        """A repeat may be on its way. The text's ack shows that the confirmation has been read."""
        peer.send(data).send(b"\x04\x01")
        while (answer := peer.receive()) != b"\x04\x02\x00":
            assert answer == data[:1] + b"\x00\x00"
        assert peer.receive(wait_s=0.7) is None

    peer.send(b"\xff").send(wire.triorge_position(1, at)).expect(b"\x02\x00\x00").expect(b"\x02\x00\x00")
    confirm(b"\x02\x01")
    peer.send(wire.triorge_position(1, at + 1000)).send(wire.triorge_position(0, at + 2000))
    peer.expect(b"\x03\x00\x00").expect(b"\x03\x00\x00")
    confirm(b"\x03\x01\x00")
    eventually(lambda: device.positions("emergency"), [(True,), (True,), (False,)])
    eventually(lambda: device.listed("alarms", "kind", "level", "count"), [("medical_emergency", 1, 1)])


def test_a_triorge_text_that_is_repeated_is_stored_once(service):
    device, peer = triorge_unit(service)
    for _ in range(2):
        peer.send(b"\x04\x00\x08On scene").expect(b"\x04\x01\x00")
    eventually(lambda: device.listed("messages", "text"), [("On scene",)])


def test_no_protocol_speaks_for_a_keyed_unit_or_for_anothers_device_and_those_have_no_key(service):
    native, gt06, at = service.register(id=new_imei()), Device(service, "gt06"), now()
    for name in (native.id, gt06.id):
        peer = Peer(service, "teltonika_tcp").send(wire.teltonika_login(name) + avl(avl_record(at)))
        assert (peer.receive(), peer.receive()) in [(b"\x00", b""), (b"", b"")]
        assert Peer(service, "teltonika_udp").send(wire.avl_datagram(name, avl_record(at))).receive(wait_s=0.2) is None
        assert Peer(service, "nmea_tcp").send(name.encode() + wire.rmc(at)).receive() == b""
        assert b" 401 " in Peer(service, "osmand_http").send(wire.http(f"/?id={name}&lat=1&lon=2")).receive()
    assert Peer(service, "gt06_tcp").send(wire.gt06_login(native.id)).receive() == b""
    master = MasterKey(bytes.fromhex((service.folder / "master.key").read_text().strip()))
    derived = Unit(service, {**gt06.answer, "key": master.unit_key(bytes.fromhex(gt06.answer["avl_id"]), 1).hex()})
    assert service.api.post("/ingest/v1/frames", content=derived.frames([Report(at, 1, 2)])[0]).status_code == 401
    assert native.positions() == gt06.positions() == []


def test_an_unknown_tracker_is_listed_and_can_be_adopted(service):
    imei = new_imei()

    def unknown():
        found = service.items("/api/v1/trackers/unknown")
        return {item["protocol"]: item for item in found if item["id"] in (imei, "127.0.0.77")}

    Peer(service, "teltonika_tcp").send(wire.teltonika_login(imei)).expect(b"\x00")
    radio = Peer(service, "triorge_udp", "127.0.0.77").send(wire.triorge_position(1, now()))
    eventually(lambda: sorted(unknown()), ["teltonika", "triorge"])
    assert radio.receive(wait_s=0.01) is None
    paths = {protocol: f"/api/v1/trackers/unknown/{item['number']}/adopt" for protocol, item in unknown().items()}
    assert service.api.post(paths["teltonika"], headers=service.bearer("operator")).status_code == 403
    assert service.api.post(paths["teltonika"]).json()["id"] == imei
    assert service.api.post(paths["triorge"], json={"id": "ambulance-3"}).json()["source_address"] == "127.0.0.77"
    Peer(service, "teltonika_tcp").send(wire.teltonika_login(imei)).expect(b"\x01")
    radio.send(wire.triorge_position(1, now())).expect(b"\x02\x00\x00")
    assert unknown() == {}


def test_a_device_has_one_connection_and_loses_it_when_revoked(service):
    device = Device(service, "teltonika")
    first, second = device.teltonika(), device.teltonika()
    assert first.receive() == b""
    service.api.delete(f"/api/v1/devices/{device.id}").raise_for_status()
    assert second.receive() == b""
    Peer(service, "teltonika_tcp").send(wire.teltonika_login(device.id)).expect(b"\x00")


@pytest.mark.parametrize(
    ("fields", "status", "message"),
    [
        ({"protocol": "h02"}, 422, "is not one of native, teltonika, gt06, osmand, nmea, triorge"),
        ({"protocol": "gt06"}, 422, 'is its IMEI, and "x" is not 15 digits'),
        ({"protocol": "triorge"}, 422, "needs a source_address"),
        ({"protocol": "triorge", "source_address": "radio.example"}, 422, "is not an IP address"),
        ({"utc_offset_min": 60}, 422, "utc_offset_min is for the protocol gt06, not native"),
        ({"protocol": "nmea", "source_address": "::ffff:127.0.0.78"}, 409, '127.0.0.78 belongs to "router"'),
    ],
)
def test_a_registration_that_cannot_work_is_refused_with_the_cause(service, fields, status, message):
    service.api.post("/api/v1/devices", json={"id": "router", "protocol": "nmea", "source_address": "127.0.0.78"})
    answer = service.api.post("/api/v1/devices", json={"id": "x", **fields})
    assert (answer.status_code, message in answer.json()["detail"]) == (status, True), answer.text


def test_a_fleet_file_and_the_command_line_take_protocols_and_their_options(service):
    first, second, third = new_imei(), new_imei(), new_imei()
    table = f"""id;Protocol;UTC offset (min);IP;Speed unit;IO map
{first};GT06;-180 min;;;\n{second};Teltonika;;;;panic = 2, crash=none\np-1;osmand;;;m/s;\nn-1;;;10.0.0.1;;"""
    items = service.api.post("/api/v1/devices/import", content=table).json()["items"]
    assert [items[0]["utc_offset_min"], items[1]["io_map"], items[2]["speed_unit"], items[3]["attributes"]] == [
        -180,
        {"panic": 2, "crash": None},
        "ms",
        {"IP": "10.0.0.1"},
    ]
    assert service.run("devices", "register", third, "--protocol", "gt06", "--utc-offset-min", "60").returncode == 0
    assert service.api.get(f"/api/v1/devices/{third}").json()["utc_offset_min"] == 60
    assert service.api.patch(f"/api/v1/devices/{third}", json={"utc_offset_min": 0}).json()["utc_offset_min"] == 0
    assert service.api.patch(f"/api/v1/devices/{third}", json={"speed_unit": "ms"}).status_code == 422


async def test_a_drive_is_not_replayed_as_a_device_that_has_no_key(service):
    drive, settings = read_drive(wire.rmc(wire.NOW), "drive.nmea"), load(data_dir=service.folder, **service.settings)
    with pytest.raises(InputError, match="has the protocol gt06, and so no key to send a drive with"):
        await replay_drive(settings, drive, Device(service, "gt06").id, None, register=True)


def test_commands_reach_a_teltonika_unit_one_at_a_time_through_whichever_receiver_holds_it(service):
    device = Device(service, "teltonika")
    other = Rastro(service.folder, command="receive", **service.settings).wait_ready()
    try:
        peer = device.teltonika(other)
        for order in ({"kind": "raw", "text": "getver"}, {"kind": "set_output", "output": 2, "on": True}):
            assert device.order(**order).status_code == 201
        peer.expect(wire.codec12("getver", kind=5))
        assert peer.receive(wait_s=0.8) is None
        peer.send(wire.codec12("Ver:03.27")).expect(wire.codec12("setdigout ?1", kind=5)).send(wire.codec12("DOUT2:1"))
        answered = [("confirmed", "done", "Ver:03.27", 1), ("confirmed", "done", "DOUT2:1", 1)]
        eventually(lambda: device.listed("commands", "state", "result", "reply", "attempts"), answered)
    finally:
        other.stop()


def test_the_immobiliser_waits_for_a_standstill(service):
    device = Device(service, "gt06")
    peer = device.gt06()
    number = device.order(kind="set_output", output="immobiliser", on=True).json()["id"]
    assert peer.send(wire.gt06_location(now(), speed=30)).receive(wait_s=1.1) is None
    for _ in range(10):
        if command := peer.send(wire.gt06_location(now(), speed=0)).receive(wait_s=2):
            break
    assert command == wire.gt06(0x80, b"\x0c" + number.to_bytes(4) + b"RELAY,1#", number)


def test_a_route_reaches_a_triorge_unit_as_text_and_coordinates(service):
    device, peer = triorge_unit(service)
    assert device.order(kind="route", text="Hospital", waypoints=[{"lat": -34.6, "lon": -58.4}]).status_code == 201
    peer.send(wire.triorge_position(0, now())).expect(b"\x04\x00\x08Hospital")
    peer.expect(b"\x04\x03\x183436.0000,S,05824.0000,W").send(b"\x04\x01").expect(b"\x04\x02\x00")
    eventually(lambda: device.listed("commands", "state", "result"), [("confirmed", "done")])


def test_a_command_that_a_protocol_cannot_carry_is_refused(service):
    answer = Device(service, "gt06").order(kind="text", text="Hello")
    assert answer.status_code == 409 and "gt06 has only set_output, set_interval, raw" in answer.text
    raw, path = {"kind": "raw", "text": "setdigout 1"}, "/api/v1/devices/{}/commands"
    assert service.api.post(path.format(service.register().id), json=raw).status_code == 409
    teltonika, operator = Device(service, "teltonika", io_map={"immobiliser": 2}), service.bearer("operator")
    assert service.api.post(path.format(teltonika.id), json=raw, headers=operator).status_code == 403
    assert teltonika.order(kind="set_output", output=2, on=True).status_code == 409


@contextmanager
def store_down(service):
    """The service's own database takes no connection, or its own Kafka topics no record."""
    url = urlsplit(service.running["database_url"])

    async def limit_records(size):
        async with admin_of(Broker(service.settings["kafka"], "")) as admin:
            names = [f"{service.settings['kafka_prefix']}.{topic}" for topic in ("reports", "alarms", "notices")]
            topics = [ConfigResource(ConfigResourceType.TOPIC, name, {"max.message.bytes": size}) for name in names]
            await admin.alter_configs(topics)

    def switch(on):
        if "kafka" in service.settings:
            asyncio.run(limit_records(str(2**20 if on else 1)))
        else:
            beside = url._replace(path="/template1").geturl()
            sql(beside, f'ALTER DATABASE "{url.path[1:]}" ALLOW_CONNECTIONS {on}')
            sql(
                beside,
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1 AND NOT $2",
                url.path[1:],
                on,
            )
        eventually(lambda: probe.post(positions=[{"time": rfc3339(now())}]).status_code, 200 if on else 503)

    probe = service.register()
    switch(False)
    try:
        yield
    finally:
        switch(True)


def test_nothing_is_acknowledged_while_the_store_is_down_and_nothing_is_lost(service):
    teltonika, gt06, phone, router = (Device(service, name) for name in ("teltonika", "gt06", "osmand", "nmea"))
    (radio, radio_peer), at = triorge_unit(service), now()
    packet, datagram = avl(avl_record(at)), wire.avl_datagram(teltonika.id, avl_record(at + 1000))
    request = wire.http(f"/{phone.answer['token']}?lat=1&lon=2&timestamp={at}")
    with store_down(service):
        failed = service.metric("rastro_refused_total", reason="store_failed")
        udp = Peer(service, "teltonika_udp").send(datagram)
        radio_peer.send(wire.triorge_position(3, at))
        Peer(service, "nmea_tcp").send(router.id.encode() + wire.rmc(at) + wire.gga(at))
        assert teltonika.teltonika().send(packet).receive() == b""
        assert gt06.gt06().send(wire.gt06_location(at - 5000) + wire.gt06_alarm(at)).receive() == b""
        assert Peer(service, "osmand_http").send(request).receive().startswith(b"HTTP/1.1 503 ")
        eventually(lambda: service.metric("rastro_refused_total", reason="store_failed") - failed, 7)
        assert udp.receive(wait_s=0.01) is radio_peer.receive(wait_s=0.01) is None
    teltonika.teltonika().send(packet).expect(ONE)
    udp.send(datagram).expect(bytes.fromhex("0005beef012a01"))
    radio_peer.send(wire.triorge_position(3, at)).expect(b"\x02\x00\x00")
    assert Peer(service, "osmand_http").send(request).receive().startswith(b"HTTP/1.1 200 ")
    # GT06 units and routers never send again, so the receiver kept theirs.
    eventually(lambda: [len(one.positions()) for one in (teltonika, gt06, phone, router, radio)], [2, 2, 1, 1, 1])
    alarms = [("panic", 1), ("police_emergency", 1)]
    eventually(lambda: gt06.listed("alarms", "kind", "count") + radio.listed("alarms", "kind", "count"), alarms)
