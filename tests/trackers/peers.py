"""Trackers as the service meets them: a socket, and a registration."""

import secrets
import socket

from schemas.times import now_ms
from tests.trackers import wire


def now():
    """In whole seconds, which every protocol can say."""
    return now_ms() // 1000 * 1000


def new_imei():
    return f"35{secrets.randbelow(10**13):013d}"


class Peer:
    """One socket to the port of this name in running.json."""

    def __init__(self, service, port_name, source="127.0.0.1"):
        self.is_stream = not port_name.endswith("udp")
        self.socket = socket.socket(type=socket.SOCK_STREAM if self.is_stream else socket.SOCK_DGRAM)
        self.socket.bind((source, 0))
        self.socket.connect(("127.0.0.1", service.running["ports"][port_name]))
        self.address = "{}:{}".format(*self.socket.getsockname())

    def __del__(self):
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)
        return self

    def receive(self, size=None, wait_s=30):
        """None if nothing comes, and nothing if the connection is closed."""
        self.socket.settimeout(wait_s)
        try:
            data = self.socket.recv(size or 4096)
            while data and self.is_stream and len(data) < (size or 0) and (more := self.socket.recv(size - len(data))):
                data += more
        except TimeoutError:
            return None
        except ConnectionResetError:
            return b""
        return data

    def expect(self, data):
        assert self.receive(len(data) if self.is_stream else None) == data
        return self


class Device:
    def __init__(self, service, protocol, **fields):
        self.service = service
        answer = service.api.post("/api/v1/devices", json={"id": new_imei(), "protocol": protocol, **fields})
        assert answer.status_code == 201, answer.text
        self.answer, self.id = answer.json(), answer.json()["id"]

    def teltonika(self, receiver=None):
        return Peer(receiver or self.service, "teltonika_tcp").send(wire.teltonika_login(self.id)).expect(b"\x01")

    def gt06(self):
        return Peer(self.service, "gt06_tcp").send(wire.gt06_login(self.id)).expect(wire.gt06(0x01))

    def positions(self, *names):
        found = self.service.items(f"/api/v1/devices/{self.id}/positions")
        return [tuple(position[name] for name in names) for position in found] if names else found

    def listed(self, what, *names):
        found = self.service.items(f"/api/v1/{what}", device=self.id)
        return [tuple(item.get(name) for name in names) for item in found]

    def order(self, **order):
        return self.service.api.post(f"/api/v1/devices/{self.id}/commands", json=order)


def triorge_unit(service):
    peer = Peer(service, "triorge_udp")
    return Device(service, "triorge", source_address=peer.address), peer
