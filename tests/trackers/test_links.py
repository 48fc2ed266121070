"""What becomes of a connection or a sender over minutes. The receiver's clock is set, and its sockets are real."""

import asyncio
import socket
import struct
from types import SimpleNamespace

import pytest

from ingest import commands
from ingest.clock import ClockWindow
from ingest.commands import Mailbox
from ingest.trackers import directory, link, station, tcp, udp
from schemas.batch import RaisedAlarm
from schemas.commands import ORDERS, Waiting
from schemas.keys import MasterKey
from schemas.phones import phone_token
from schemas.trackers import PROTOCOLS, Options
from storage.trackers import Registered
from tests.trackers import wire
from tests.trackers.wire import NOW, avl, avl_record

IMEI = "356307042441013"
MASTER = MasterKey(bytes(32))


class Receiver:
    """A station whose lanes take everything at once and keep it in `items`."""

    def __init__(self):
        self.now, self.items, self.sockets = NOW, [], []
        lane = SimpleNamespace(room=1000, submit=self._submit)
        intake = SimpleNamespace(positions=lane, alarms=lane, window=ClockWindow())
        self.directory, self.mailbox = directory.Directory(None, MASTER), Mailbox(None, intake)
        self.station = station.Station(None, self.directory, intake, self.mailbox, station.Limits())

    def _submit(self, items, weight, paced=False):
        self.items += items
        (done := asyncio.get_running_loop().create_future()).set_result([True] * len(items))
        return done

    def register(self, protocol, name=IMEI, unit=1, **options):
        self.directory.learn(Registered(unit, name, protocol, bytes(8), 1, None, False, Options(**options)))

    def _socket(self, kind):
        self.sockets.append(sock := socket.socket(type=kind))
        sock.bind(("127.0.0.1", 0))
        return sock

    def udp_port(self, protocol):
        (sock := self._socket(socket.SOCK_DGRAM)).setblocking(False)
        udp.UdpPort(sock, station.Port(self.station, PROTOCOLS[protocol]))
        return sock.getsockname()

    def sender(self, address):
        (sock := self._socket(socket.SOCK_DGRAM)).connect(address)
        return sock

    async def connect(self, protocol):
        (server := self._socket(socket.SOCK_STREAM)).listen()
        (sock := self._socket(socket.SOCK_STREAM)).connect(server.getsockname())
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection = tcp.Connection(station.Port(self.station, PROTOCOLS[protocol]))
        await asyncio.get_running_loop().connect_accepted_socket(lambda: connection, server.accept()[0])
        return sock

    async def exchange(self, sock, data=b"", after_s=0):
        """All that comes back. It counts turns of the loop, so the machine's speed has no part in it."""
        self.now += after_s * 1000
        for step in (lambda: data and sock.send(data), lambda: None):
            step()
            for _ in range(50):
                await asyncio.sleep(0)
                self.station.tick(self.now)
        try:
            return sock.recv(4096, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return None

    def alarms(self):
        found = {item.digest: item for item in reversed(self.items) if isinstance(item, RaisedAlarm)}
        return sorted((alarm.kind, (alarm.time_ms - NOW) // 1000) for alarm in found.values())

    def reporters(self):
        return [item.unit for item in self.items if hasattr(item, "reports")]

    def unknown(self):
        return list(self.directory._unknown)


@pytest.fixture
async def receiver(monkeypatch):
    made = Receiver()
    for module in (commands, directory, link, station, tcp, udp):
        monkeypatch.setattr(module, "now_ms", lambda: made.now)
    yield made
    for one in list(made.station.links):
        one.close()
    for sock in made.sockets:
        asyncio.get_running_loop().remove_reader(sock.fileno())
        sock.close()
    await asyncio.sleep(0)


async def teltonika_with_a_command(receiver):
    receiver.register("teltonika")
    unit = await receiver.connect("teltonika")
    assert await receiver.exchange(unit, wire.teltonika_login(IMEI)) == b"\x01"
    order = ORDERS.validate_python({"kind": "raw", "text": "getver"})
    receiver.mailbox.waiting[1] = {7: Waiting(7, 1, order, 0, 0, NOW + 3_600_000)}
    return unit


async def test_a_dead_connection_does_not_use_up_a_commands_tries(receiver):
    unit, command = await teltonika_with_a_command(receiver), wire.codec12("getver", kind=5)
    assert [await receiver.exchange(unit, after_s=31) for _ in range(6)] == [command] + [None] * 5
    assert await receiver.exchange(unit, b"\xff", after_s=1) == command


async def test_a_datagram_does_not_keep_commands_from_the_units_connection(receiver):
    unit, other = await teltonika_with_a_command(receiver), receiver.sender(receiver.udp_port("teltonika"))
    assert await receiver.exchange(other, wire.avl_datagram(IMEI, avl_record(NOW))) == bytes.fromhex("0005beef012a01")
    assert await receiver.exchange(unit, after_s=1) == wire.codec12("getver", kind=5)


async def test_a_unit_whose_source_port_keeps_changing_takes_one_place(receiver):
    receiver.register("teltonika")
    port = receiver.udp_port("teltonika")
    for _ in range(5):
        assert await receiver.exchange(receiver.sender(port), wire.avl_datagram(IMEI, avl_record(NOW)))
    assert len(receiver.station.links) == 1


async def test_a_record_of_another_event_does_not_end_an_input_that_it_leaves_out(receiver):
    receiver.register("teltonika")
    unit = await receiver.connect("teltonika")
    cut, beacons, back = ({252: 1}, 0), ({385: b"\x11"}, 385), ({252: 0}, 252)
    steps = [cut, beacons, cut, beacons, cut, back, cut, ({}, 0), cut]
    records = [avl_record(NOW + 100_000 * n, io=io, event=event) for n, (io, event) in enumerate(steps)]
    await receiver.exchange(unit, wire.teltonika_login(IMEI) + b"".join(map(avl, records)))
    assert receiver.alarms() == [("power_lost", 0), ("power_lost", 600), ("power_lost", 800)]


async def test_each_sos_is_told_though_the_clock_stands_still_with_no_fix(receiver):
    receiver.register("gt06")
    unit = await receiver.connect("gt06")
    await receiver.exchange(unit, wire.gt06_login(IMEI))
    for after_s, serial in ((10, 3), (590, 4), (5, 4)):
        await receiver.exchange(unit, wire.gt06_alarm(NOW, serial=serial, fixed=False), after_s)
    assert receiver.alarms() == [("panic", 0), ("panic", 600)]


async def test_each_triorge_emergency_is_told_though_the_clock_stands_still_with_no_fix(receiver):
    receiver.register("triorge", source_address="127.0.0.1")
    radio = receiver.sender(receiver.udp_port("triorge"))
    for kind in (1, 1, 0, 1, 1):
        await receiver.exchange(radio, wire.triorge_position(kind, NOW, status="V"), after_s=100)
    assert receiver.alarms() == [("medical_emergency", 100), ("medical_emergency", 400)]


@pytest.mark.parametrize(("kind", "silent_s", "answer"), [(0, 1000, b"\x03\x00\x00"), (1, 200, b"\x02\x00\x00")])
async def test_a_radio_that_was_silent_in_an_emergency_is_answered_when_it_is_back(receiver, kind, silent_s, answer):
    receiver.register("triorge", source_address="127.0.0.1")
    radio = receiver.sender(receiver.udp_port("triorge"))
    assert await receiver.exchange(radio, wire.triorge_position(1, NOW)) == b"\x02\x00\x00"
    assert [await receiver.exchange(radio, b"\x02\x01"), await receiver.exchange(radio, after_s=silent_s)] == [None] * 2
    assert await receiver.exchange(radio, wire.triorge_position(kind, receiver.now)) == answer


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_a_router_that_is_moved_to_another_vehicle_stops_speaking_for_the_first(receiver, transport):
    receiver.register("nmea", "bus-1", 1, source_address="127.0.0.1")
    router = receiver.sender(receiver.udp_port("nmea")) if transport == "udp" else await receiver.connect("nmea")
    await receiver.exchange(router, wire.rmc(NOW) + wire.gga(NOW))
    receiver.register("nmea", "bus-1", 1)
    receiver.register("nmea", "bus-2", 2, source_address="127.0.0.1")
    if await receiver.exchange(router, after_s=2) == b"":
        router = await receiver.connect("nmea")
    await receiver.exchange(router, wire.rmc(NOW + 2000) + wire.gga(NOW + 2000))
    assert receiver.reporters() == [1, 2]


async def test_a_router_with_no_id_that_reports_once_a_minute_is_listed_as_unknown(receiver):
    router = receiver.sender(receiver.udp_port("nmea"))
    await receiver.exchange(router, wire.rmc(NOW) + wire.gga(NOW))
    await receiver.exchange(router, after_s=59)
    assert receiver.unknown() == [("nmea", "127.0.0.1")]


async def test_a_url_that_was_pasted_as_a_phones_identifier_is_not_listed(receiver):
    receiver.register("osmand", "phone-1")
    secret = phone_token(MASTER, bytes(8), 1)
    for name in (f"http://gps:5055/{secret}", secret.upper(), "48241179"):
        answer = await receiver.exchange(await receiver.connect("osmand"), wire.http(f"/?id={name}&lat=1&lon=2"))
        assert answer.startswith(b"HTTP/1.1 401 ")
    assert receiver.unknown() == [("osmand", "48241179")]


async def test_traccar_clients_push_token_is_taken_and_stores_nothing(receiver):
    receiver.register("osmand", "phone-1")
    request = wire.http(f"/{phone_token(MASTER, bytes(8), 1)}", b"id=phone-1&notificationToken=abc")
    answer = await receiver.exchange(await receiver.connect("osmand"), request)
    assert (answer.split()[1], receiver.items) == (b"200", [])


@pytest.fixture
def crowded(monkeypatch):
    """Packets wait to be read together, until two connections have some."""
    monkeypatch.setattr(station, "MANY_LINKS", 0)
    monkeypatch.setattr(station, "READ_EVERY_S", 3600)
    monkeypatch.setattr(station, "MOST_READS_AT_ONCE", 2)


async def test_among_many_connections_packets_are_read_together(receiver, crowded):
    receiver.register("teltonika")
    receiver.register("teltonika", "356307042441021", 2)
    one, other = await receiver.connect("teltonika"), await receiver.connect("teltonika")
    await receiver.exchange(one)
    assert await receiver.exchange(one, wire.teltonika_login(IMEI)) is None
    assert await receiver.exchange(other, wire.teltonika_login("356307042441021")) == b"\x01"
    assert await receiver.exchange(one) == b"\x01"


@pytest.mark.parametrize("reset", [False, True])
async def test_packets_that_wait_to_be_read_outlive_their_connection(receiver, crowded, reset):
    receiver.register("teltonika")
    unit, idle = await receiver.connect("teltonika"), await receiver.connect("teltonika")
    await receiver.exchange(unit)
    await receiver.exchange(unit, wire.teltonika_login(IMEI) + avl(avl_record(NOW)) * 70)
    unit.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
    receiver.sockets.remove(unit)
    unit.close()
    await receiver.exchange(idle)
    receiver.station.gateway.flush()
    assert receiver.reporters() == [1] * 70


async def test_a_packet_that_waits_to_be_read_is_not_taken_for_silence(receiver, crowded):
    receiver.register("teltonika")
    unit = await receiver.connect("teltonika")
    await receiver.exchange(unit)
    assert await receiver.exchange(unit, wire.teltonika_login(IMEI)) is None
    assert await receiver.exchange(unit, after_s=21) == b"\x01"
    assert len(receiver.station.links) == 1


async def test_a_packet_that_waits_to_be_read_outlives_its_units_next_login(receiver, crowded):
    receiver.register("teltonika")
    old, new, idle = [await receiver.connect("teltonika") for _ in range(3)]
    await receiver.exchange(old)
    await receiver.exchange(old, wire.teltonika_login(IMEI))
    await receiver.exchange(idle, b"\0")
    await receiver.exchange(new, wire.teltonika_login(IMEI))
    await receiver.exchange(old, avl(avl_record(NOW)))
    assert await receiver.exchange(new) == b"\x01"
    assert receiver.reporters() == [1]
