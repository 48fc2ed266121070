"""What is enabled, for whom, and for how long."""

import pytest

from rastro.settings import load
from schemas.errors import InputError
from tests.services import eventually
from tests.trackers import wire
from tests.trackers.peers import Device, Peer, now, triorge_unit
from tests.trackers.test_lights import SWITCH, Signal

embedded_only = pytest.mark.parametrize("mode", ["embedded"], indirect=True)


def test_no_protocol_is_on_until_it_is_named_and_a_wrong_name_is_told():
    assert load().trackers == "none"
    with pytest.raises(InputError, match='--trackers: "gt6" is not one of teltonika, gt06'):
        load(trackers="teltonika, gt6")
    with pytest.raises(InputError, match="is not a network such as"):
        load(tracker_networks="gt06=carrier")


@embedded_only
def test_only_named_protocols_listen_to_named_networks_and_silent_connections_are_closed(start_service):
    networks = "127.0.0.1,teltonika=127.0.0.0/30"
    limits = {"tracker_login_s": 1, "tracker_idle_s": 3, "tracker_connections": 4}
    service = start_service("--trackers", "teltonika,gt06", tracker_networks=networks, **limits)
    assert sorted(service.running["ports"]) == ["gt06_tcp", "http", "native_udp", "teltonika_tcp", "teltonika_udp"]
    device = Device(service, "teltonika")
    Peer(service, "teltonika_udp", "127.0.0.4").send(wire.avl_datagram(device.id, wire.avl_record(now())))
    assert Peer(service, "gt06_tcp", "127.0.0.2").receive() == b""
    eventually(lambda: service.metric("rastro_refused_total", reason="wrong_network"), 2)

    strangers = [Peer(service, "teltonika_tcp", "127.0.0.2").send(b"\0") for _ in range(4)]
    known = device.teltonika()
    assert [peer.receive() for peer in strangers] == [b""] * 4
    known.send(wire.avl(wire.avl_record(now()))).expect(b"\0\0\0\1")
    assert known.receive() == b""
    refused = [service.metric("rastro_refused_total", reason=why) for why in ("too_many_connections", "timed_out")]
    assert (sum(refused), refused[1] >= 1, len(device.positions())) == (5, True, 1)


@embedded_only
def test_a_full_intake_slows_a_connection_and_a_process_that_dies_leaves_no_emergency_or_order_behind(start_service):
    service, at = start_service(queue_reports=1, triorge_repeat_s=1), now()
    device, (_, radio) = Device(service, "gt06"), triorge_unit(service)
    data = b"".join(wire.gt06_location(at - 10_000 * n) for n in range(150, 0, -1))
    device.gt06().send(data + wire.gt06_alarm(at)).expect(wire.gt06(0x16, serial=3))
    assert len(device.positions()) == 151
    light = Signal(service, -34.6, -58.396)
    radio.send(wire.triorge_position(1, at := now())).expect(b"\x02\x00\x00")
    assert light.hear() == SWITCH
    service.process.kill()
    service.process.wait()
    tries = 1 + len(list(iter(lambda: light.hear(0.01), None)))

    light.service = service = start_service("--receivers", "2")
    assert light.hear() == SWITCH
    light.socket.sendto(b"\x05\x01", light.sender)

    def outcome():
        # A process that is slow to start may lose the order to the other, which asks again from its own port.
        if light.hear(0.01) == SWITCH:
            light.socket.sendto(b"\x05\x01", light.sender)
        return [(state, count > tries) for state, count in light.orders("state", "attempts")]

    eventually(outcome, [("confirmed", True)])
    radio.socket.connect(("127.0.0.1", service.running["ports"]["triorge_udp"]))
    while radio.receive(wait_s=0.01):
        pass
    radio.send(wire.triorge_position(0, at + 1000)).expect(b"\x03\x00\x00")
