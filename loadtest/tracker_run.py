"""Many Teltonika connections that report steadily, and what each costs the service."""

import asyncio
import contextlib
import resource
import secrets
import socket
import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from loadtest.cpu import cpu_s
from loadtest.own_service import OwnService, own_service
from loadtest.progress import say
from loadtest.run import Setup, remove_topics
from loadtest.teltonika_units import Tally, Unit, packet
from schemas.devices import DeviceSpec
from schemas.errors import InputError, Unavailable
from schemas.times import now_ms
from storage import devices, trackers
from storage.database import Database

AT_ONCE = 250
SPARE_FILES = 1000
WAIT_S = 60
MAX_PACKETS = 20_000_000


class Load(NamedTuple):
    devices: int
    interval_s: float
    duration_s: float
    records: int
    max_ack_p99_ms: float

    @property
    def packets(self) -> int:
        return max(round(self.devices * self.duration_s / self.interval_s), 1)


def allow_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < count:
        raise InputError(
            f"this needs {count:,} open files, and the limit is {hard:,}; raise it or give fewer --devices"
        )
    if soft != resource.RLIM_INFINITY and soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))


def _tracker_port(service: OwnService) -> int:
    """The one that it listens on for both TCP and UDP."""
    bound = [(found.type, found.laddr.port) for found in service.process.net_connections() if not found.raddr]
    return next(port for kind, port in bound if kind == socket.SOCK_STREAM and (socket.SOCK_DGRAM, port) in bound)


def _resident(service: OwnService) -> int:
    """Of the service and its further receivers, without PostgreSQL."""
    own = [child for child in service.process.children() if "receive" in child.cmdline()]
    return sum(process.memory_info().rss for process in (service.process, *own))


async def _connect(imeis: Sequence[str], port: int, tally: Tally, stack: contextlib.AsyncExitStack) -> list[Unit]:
    async def one(imei: str) -> Unit:
        transport, unit = await asyncio.get_running_loop().create_connection(
            partial(Unit, imei, tally), "127.0.0.1", port
        )
        stack.callback(transport.abort)
        if not await unit.accepted:
            raise Unavailable(f"the service refused the unit {imei}")
        return unit

    units: list[Unit] = []
    for first in range(0, len(imeis), AT_ONCE):
        try:
            units += await asyncio.wait_for(asyncio.gather(*map(one, imeis[first : first + AT_ONCE])), WAIT_S)
        except OSError as error:
            raise Unavailable(f"no more than {len(units):,} units could log in: {error!r}") from None
    return units


async def _send(units: Sequence[Unit], load: Load, tally: Tally, service: OwnService) -> None:
    """Packets go when they are due, whether or not those before are answered."""
    started, interval_ms = time.monotonic(), round(load.interval_s * 1000)
    spacing_ms, start_ms = interval_ms // load.records, now_ms() - interval_ms
    for number in range(load.packets):
        turn, vehicle = divmod(number, len(units))
        due = started + number * load.interval_s / len(units)
        if (early_s := due - time.monotonic()) > 0 or not number % 100:
            await asyncio.sleep(max(early_s, 0.005) if early_s > 0 else 0)
        own_ms = start_ms + vehicle * interval_ms // len(units)
        units[vehicle].send(packet(vehicle, turn * load.records, load.records, own_ms, spacing_ms), load.records, due)
    deadline = time.monotonic() + WAIT_S
    while tally.acked < tally.sent and time.monotonic() < deadline and not tally.dropped:
        service.check_alive()
        await asyncio.sleep(0.05)


async def _stored(database: Database, group: str, expected: int) -> int:
    """Behind Kafka, rows follow their ack."""
    deadline = time.monotonic() + WAIT_S
    async with database.connection() as connection:
        while (count := await trackers.count_with_attributes(connection, group)) < expected:
            if time.monotonic() > deadline:
                break
            await asyncio.sleep(1)
    return count


def _figures(load: Load, tally: Tally, stored: int) -> dict[str, Any]:
    p50, p99 = np.rint(np.percentile(tally.waits_s or [0], [50, 99]) * 1000).astype(int).tolist()
    checks = {
        f"{tally.dropped:,} connections were dropped": not tally.dropped,
        f"{tally.sent - tally.acked:,} records were not acknowledged": tally.acked == tally.sent,
        f"{tally.acked:,} records were acknowledged and {stored:,} stored": stored == tally.acked,
        f"the ack p99 is over {load.max_ack_p99_ms:g} ms": p99 <= load.max_ack_p99_ms,
    }
    return {
        "ok": all(checks.values()),
        "problems": [problem for problem, holds in checks.items() if not holds],
        "connections": load.devices - tally.dropped,
        "sent": tally.sent,
        "acked": tally.acked,
        "stored": stored,
        "ack_p50_ms": p50,
        "ack_p99_ms": p99,
    }


async def run(load: Load, setup: Setup) -> dict[str, Any]:
    """Cancelling it cleans up too."""
    if load.packets > MAX_PACKETS:
        raise InputError(f"that is {load.packets:,} packets, and a run has at most {MAX_PACKETS:,}; shorten --duration")
    allow_files(load.devices + SPARE_FILES)
    name, batch = f"load-{secrets.token_hex(4)}", secrets.randbelow(10**7)
    imeis = [f"99{batch:07d}{vehicle:06d}" for vehicle in range(load.devices)]
    own = {"TRACKERS": "teltonika", "TRACKER_HOST": "127.0.0.1", "TRACKER_CONNECTIONS": str(load.devices)}
    settings = {**setup.settings, **{f"RASTRO_{key}": value for key, value in own.items()}}
    async with contextlib.AsyncExitStack() as stack:
        if setup.kafka and not setup.external_database:
            settings["RASTRO_KAFKA_PREFIX"] = name
            stack.push_async_callback(remove_topics, setup.kafka, name)
        say(f"Starting a service, and registering {load.devices:,} units.")
        service = await stack.enter_async_context(own_service(settings))
        database = Database((await service.ready()).database_url)
        stack.push_async_callback(database.close)
        async with database.transaction() as connection:
            await devices.register(connection, [DeviceSpec(id=i, protocol="teltonika", group=name) for i in imeis])
        # Receivers learn of new devices within half a second.
        await asyncio.sleep(2)

        tally, idle_bytes = Tally(), _resident(service)
        units = await _connect(imeis, _tracker_port(service), tally, stack)
        connected_bytes = _resident(service)
        say(f"Sending {load.packets:,} packets, {load.devices / load.interval_s:,.0f} a second.")
        before_s, own_before_s = cpu_s([service.process]), sum(service.process.cpu_times()[:2])
        await _send(units, load, tally, service)
        loaded_bytes = _resident(service)
        busy_s, own_s = cpu_s([service.process]) - before_s, sum(service.process.cpu_times()[:2]) - own_before_s
        figures = _figures(load, tally, await _stored(database, name, tally.acked))
    return figures | {
        "cpu_us_per_record": round(busy_s * 1e6 / tally.sent, 1),
        "main_process_us_per_record": round(own_s * 1e6 / tally.sent, 1),
        "memory_per_connection_bytes": (connected_bytes - idle_bytes) // load.devices,
        "memory_per_connection_loaded_bytes": (loaded_bytes - idle_bytes) // load.devices,
        "resident_mb": round(loaded_bytes / 2**20),
    }


def readable(found: dict[str, Any]) -> str:
    return "\n".join(
        [
            f"Connections  {found['connections']:,} held",
            f"Records      {found['sent']:,} sent, {found['acked']:,} acknowledged, {found['stored']:,} stored",
            f"Acks         median {found['ack_p50_ms']} ms, p99 {found['ack_p99_ms']} ms",
            f"CPU          {found['cpu_us_per_record']} µs a record",
            f"Memory       {found['memory_per_connection_bytes']:,} bytes a connection after login, "
            f"{found['memory_per_connection_loaded_bytes']:,} under load; {found['resident_mb']} MB in all",
            *(f"FAILED: {problem}" for problem in found["problems"]),
        ]
    )
