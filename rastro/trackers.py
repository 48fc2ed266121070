"""Opens the ports of other makers' trackers, and wires them to a receiver's intake."""

import asyncio
import contextlib
import logging
import resource
import socket
from collections.abc import Coroutine
from functools import partial
from typing import Any

from fastapi import APIRouter

from ingest import udp
from ingest.commands import Mailbox
from ingest.intake import Intake
from ingest.trackers.directory import Directory
from ingest.trackers.http import phone_routes
from ingest.trackers.station import Limits, Port, Station
from ingest.trackers.tcp import Connection
from ingest.trackers.udp import UdpPort
from rastro.settings import Settings
from rastro.tracker_settings import enabled_ports, source_networks
from schemas.addresses import join_address
from schemas.errors import InputError
from schemas.keys import MasterKey
from schemas.trackers import PROTOCOLS, TrackerProtocol
from storage import trackers
from storage.database import Database

# Left for the database, the API and everything else.
SPARE_FILES = 500
BACKLOG = 4096
LAST_TRY_S = 3

log = logging.getLogger(__name__)


def _bind(protocol: TrackerProtocol, host: str, number: int, shared: bool) -> list[socket.socket]:
    """One for each transport, all on the same port."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with contextlib.ExitStack() as stack:
        sockets = []
        for transport in protocol.transports:
            if transport == "udp":
                sock = udp.bind(host, number, shared=shared)
            else:
                both = host == "::" and socket.has_dualstack_ipv6()
                sock = socket.create_server(
                    (host, number), family=family, backlog=BACKLOG, reuse_port=shared, dualstack_ipv6=both
                )
            sockets.append(stack.enter_context(sock))
            number = sock.getsockname()[1]
        stack.pop_all()
    return sockets


def _listen(protocol: TrackerProtocol, host: str, number: int, alone: bool, shared: bool) -> list[socket.socket]:
    # A free TCP port may be taken for UDP.
    for tries_left in reversed(range(1 if number else 20)):
        try:
            chosen = number
            # A shared bind would also succeed on the port of another service, and split its traffic.
            if shared and (alone or not number):
                for probe in _bind(protocol, host, number, False):
                    with probe:
                        chosen = probe.getsockname()[1]
            return _bind(protocol, host, chosen, shared)
        except OSError as error:
            if not tries_left:
                raise InputError(
                    f"cannot listen for {protocol.name} on {host} port {number}: {error.strerror}; "
                    f"name another port, as in --trackers {protocol.name}:{protocol.port + 1000}"
                ) from None
    raise AssertionError


def _room_for(connections: int) -> int:
    """Raises the process's limit of open files as far as is needed and allowed."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = connections + SPARE_FILES
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < allowed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    room = max(allowed - SPARE_FILES, allowed // 2)
    if room < connections:
        log.warning("tracker_connections_limited", extra={"to": room, "mend": "raise the limit of open files"})
    return min(room, connections)


class Trackers:
    def __init__(
        self, settings: Settings, database: Database, master: MasterKey, intake: Intake, mailbox: Mailbox
    ) -> None:
        self._settings, self._database = settings, database
        self.directory = Directory(database, master)
        room = _room_for(settings.tracker_connections)
        limits = Limits(settings.tracker_login_s, settings.tracker_idle_s, room, settings.triorge_repeat_s)
        self._station = Station(database, self.directory, intake, mailbox, limits)
        self.router = APIRouter()
        # By the name in running.json, and by protocol.
        self.ports: dict[str, int] = {}
        self.numbers: dict[str, int] = {}
        self._servers: list[asyncio.Server] = []
        self._datagrams: list[UdpPort] = []

    def jobs(self) -> list[Coroutine[Any, Any, None]]:
        station = self._station
        return [station.keep_time(), station.keep_confirming(), station.gateway.keep_retrying()]

    async def open(self, *, alone: bool, shared: bool) -> None:
        """`alone` if no other service may have these ports, and `shared` if other receivers of this one will."""
        settings = self._settings
        host, networks = settings.tracker_host or settings.host, source_networks(settings.tracker_networks)
        for name, given in enabled_ports(settings.trackers).items():
            protocol = PROTOCOLS[name]
            port = Port(self._station, protocol, networks[name])
            sockets = _listen(protocol, host, protocol.port if given is None else given, alone, shared)
            self.numbers[name] = number = sockets[0].getsockname()[1]
            for transport, sock in zip(protocol.transports, sockets, strict=True):
                self.ports[f"{name}_{transport}"] = number
                if transport == "udp":
                    self._datagrams.append(UdpPort(sock, port))
                else:
                    serve = asyncio.get_running_loop().create_server
                    self._servers.append(await serve(partial(Connection, port), sock=sock, backlog=BACKLOG))
            if protocol.known_by == "secret":
                self.router.include_router(phone_routes(port))
                reachable = socket.gethostname() if host in ("0.0.0.0", "::") else host
                url = settings.osmand_url or f"http://{join_address(reachable, number)}"
                async with self._database.connection() as connection:
                    await trackers.set_phone_url(connection, url.rstrip("/"))

    def stop_reading(self) -> None:
        """Answers to what was read still go out."""
        for server in self._servers:
            server.close()
        for datagrams in self._datagrams:
            datagrams.stop_reading()
        for link in list(self._station.links):
            link.read(is_last=True)
            self._station.release(link, link.heard_ms)
            if isinstance(link, Connection):
                link.stop_reading()
        self._station.gateway.flush()

    async def close(self) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._station.gateway.retry(), LAST_TRY_S)
        for link in list(self._station.links):
            link.close()
        for datagrams in self._datagrams:
            datagrams.socket.close()
