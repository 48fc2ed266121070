"""The service that a scenario runs against, with what was put there for it."""

import asyncio
import contextlib
import secrets
import socket
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field

import psutil

from loadtest import enrol
from loadtest.audit import InDatabase, Source
from loadtest.city import random_zones
from loadtest.frames import Identity
from loadtest.own_service import OwnService, Target
from loadtest.progress import say
from loadtest.run import Setup, retire, server_processes, start_own
from loadtest.scenarios.api import Api
from loadtest.scenarios.named import Named
from loadtest.scenarios.spec import Scenario
from loadtest.tracker_run import SPARE_FILES, allow_files
from loadtest.webhook import Webhook
from schemas.addresses import join_address
from schemas.errors import InputError, Unavailable
from schemas.times import now_ms
from storage.database import Database

WARM_UP_WITHIN_S = 120
# Partitions and TimescaleDB's chunks both inherit.
_SIZES = """SELECT coalesce(sum(pg_total_relation_size(inhrelid)), 0)::bigint, pg_database_size(current_database())
    FROM pg_inherits WHERE inhparent IN ('report_rows'::regclass, 'attribute_rows'::regclass)"""


@dataclass(slots=True)
class Site:
    """`service` is None for a named target, and `database` if that is known only by its API."""

    group: str
    target: Target
    api: Api
    database: Database | None
    service: OwnService | None = None
    # Whether rows may follow their acks.
    brokered: bool = True
    check_devices: int | None = None
    warm_up_s: float = 0
    servers: set[psutil.Process] = field(default_factory=set)
    not_counted: list[str] = field(default_factory=list)
    webhook: Webhook = field(default_factory=Webhook)
    # The fleet so far. Native units have identities, and phones have tokens.
    ids: list[str] = field(default_factory=list)
    identities: list[Identity] = field(default_factory=list)
    tokens: list[str] = field(default_factory=list)
    # Every device that was registered, the fleet's or not.
    enrolled: list[str] = field(default_factory=list)

    @contextlib.asynccontextmanager
    async def source(self) -> AsyncIterator[Source]:
        if self.database is None:
            yield self.api
        else:
            async with self.database.connection() as connection:
                yield InDatabase(connection)

    async def disk_bytes(self) -> tuple[int, int] | None:
        """Of reports and their attributes with indexes, and of the whole database."""
        if self.database is None:
            return None
        async with self.database.connection() as connection:
            reports, whole = (await connection.fetch(_SIZES))[0]
        return reports, whole

    async def rolled_up(self) -> int:
        """How many reports the rollups of its own service hold. That work is part of the CPU that is measured."""
        if self.database is None or self.service is None:
            return 0
        async with self.database.connection() as connection:
            return int(await connection.fetchval("SELECT coalesce(sum(reports), 0) FROM quality_parts"))

    async def native_units(self, ids: Sequence[str]) -> list[Identity]:
        identities = await enrol.register(self.target, ids, self.group)
        self.enrolled += ids
        return identities

    async def warm_up(self) -> None:
        """A processor indexes new zones at its next report. That is a cost of importing them, so it is timed apart."""
        [device] = [item async for item in enrol.registered(self.target, [f"{self.group}-first"], group=self.group)]
        self.enrolled.append(device["id"])
        started, time_ms = time.monotonic(), now_ms()
        try:
            async with asyncio.timeout(WARM_UP_WITHIN_S):
                await self.api.report_once(device["token"], time_ms)
                while not await self.api.holds([device["id"]], [time_ms]):
                    await asyncio.sleep(0.1)
        except TimeoutError:
            raise Unavailable(f"the service did not store a first report within {WARM_UP_WITHIN_S} s") from None
        self.warm_up_s = time.monotonic() - started

    async def grow(self, devices: int, protocol: str) -> None:
        """Registers what the fleet lacks of this size."""
        prefix = f"99{int(self.group[-8:], 16) % 10**7:07d}" if protocol == "teltonika" else f"{self.group}-"
        ids = [f"{prefix}{vehicle:06d}" for vehicle in range(len(self.ids), devices)]
        self.ids += ids
        if protocol in ("udp", "http"):
            self.identities += await self.native_units(ids)
            return
        options = {"speed_unit": "ms"} if protocol == "osmand" else {}
        async for item in enrol.registered(self.target, ids, group=self.group, protocol=protocol, **options):
            self.enrolled.append(item["id"])
            self.tokens.append(item["token"])


async def _own(scenario: Scenario, setup: Setup, group: str, stack: contextlib.AsyncExitStack) -> Site:
    settings = {**setup.settings, "RASTRO_TRACKER_HOST": "127.0.0.1"}
    if scenario.fleet.protocol in ("teltonika", "osmand"):
        settings["RASTRO_TRACKERS"] = scenario.fleet.protocol
        settings["RASTRO_TRACKER_CONNECTIONS"] = str(_connections(scenario) + SPARE_FILES // 10)
    service, target, database = await start_own(setup, group, settings, stack)
    site = Site(group, target, Api(target), database, service, bool(setup.brokers))
    stack.push_async_callback(site.api.close)
    site.servers, site.not_counted = await server_processes(service, setup, database)
    return site


async def _named(scenario: Scenario, named: Named, group: str, stack: contextlib.AsyncExitStack) -> Site:
    target = named.target(scenario)
    site = Site(group, target, Api(target), None, check_devices=named.check_devices)
    stack.push_async_callback(site.api.close)
    routes = [str(route["id"]) for route in await site.api.items("/alarm-routes") if not route["groups"]]
    if routes and scenario.has_panics and not named.allow_alarms:
        raise InputError(
            f"the target's alarm routes {', '.join(routes)} take every group, so people may get this scenario's "
            "panics; limit those routes to their groups, or give --allow-alarms"
        )
    if target.database_url:
        site.database = Database(target.database_url)
        stack.push_async_callback(site.database.close)
        await site.disk_bytes()
    stack.push_async_callback(site.api.clear, f"devices in the group {group}", "DELETE", "/devices/{}", site.enrolled)
    return site


def _connections(scenario: Scenario) -> int:
    fleet = scenario.fleet
    return {"udp": 0, "teltonika": fleet.devices}.get(fleet.protocol, fleet.connections)


async def _listen(site: Site, host: str, stack: contextlib.AsyncExitStack) -> int:
    """Returns the id of a route to the site's webhook."""
    try:
        server = await asyncio.start_server(site.webhook.serve, host, 0, backlog=socket.SOMAXCONN)
    except OSError as error:
        raise InputError(f"--webhook-host {host} is not an address of this machine: {error.strerror}") from None
    stack.callback(server.close)
    url = f"http://{join_address(*server.sockets[0].getsockname()[:2])}/"
    return await enrol.add_route(site.target, url, site.group)


@contextlib.asynccontextmanager
async def site_for(scenario: Scenario, where: Setup | Named) -> AsyncIterator[Site]:
    """However the block ends, a service of our own goes, and any that stays is cleared as far as its API allows."""
    group, fleet = f"load-{secrets.token_hex(4)}", scenario.fleet
    if fleet.protocol != "udp":
        allow_files(_connections(scenario) + fleet.connections * scenario.has_panics + SPARE_FILES)
    async with contextlib.AsyncExitStack() as stack:
        if isinstance(where, Named):
            site, stays, host = await _named(scenario, where, group, stack), True, where.webhook_host
        else:
            site, stays, host = await _own(scenario, where, group, stack), where.external_database, None
        say(f"Importing {fleet.zones:,} zones for the group {group}.")
        zones = await enrol.import_zones(site.target, random_zones(fleet.area, fleet.zones, fleet.seed, group))
        if stays and site.service and site.database:
            stack.push_async_callback(retire, site.database, zones)
        elif stays:
            stack.push_async_callback(site.api.clear, f"zones in the group {group}", "DELETE", "/zones/{}", zones)
        if scenario.has_panics:
            route = await _listen(site, host or "127.0.0.1", stack)
            if stays:
                alarms = site.webhook.alarm_ids
                stack.push_async_callback(site.api.clear, "open alarms", "POST", "/alarms/{}/close", alarms)
                stack.push_async_callback(site.api.clear, "alarm route", "DELETE", "/alarm-routes/{}", [route])
        if stays:
            stack.callback(say, "Clearing up.")
        await site.warm_up()
        yield site
