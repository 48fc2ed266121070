"""How long a panic takes from its frame to a webhook, while the fleet's backlog keeps the service busy."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from loadtest import enrol
from loadtest.city import BUENOS_AIRES, random_zones
from loadtest.fleet import Fleet, Schedule
from loadtest.own_service import own_service
from loadtest.progress import say
from loadtest.run import Setup, remove_topics, retire
from loadtest.sender import connected
from loadtest.tours import Rates
from loadtest.webhook import Webhook
from schemas.bodies import Alarm, AlarmKind, alarms_body
from schemas.frame import MAX_FRAME_BYTES, Kind, read_header
from schemas.link import Link
from schemas.times import now_ms
from storage import routes
from storage.database import Database

BACKLOG_REPORTS, PER_FRAME = 720, 29
# More than one batch, so that the service never runs out of work.
FRAMES_IN_FLIGHT = 300
PANICS_PER_S = 5
WAIT_S = 30


def backlog_frames(links: Sequence[Link]) -> Iterator[bytes]:
    """As after an hour without network: each vehicle's present position, and then its past, oldest first."""
    count = len(links)
    fleet, schedule = Fleet(count, 1, Rates()), Schedule(count, 5, now_ms() - (BACKLOG_REPORTS + 1) * 5000)
    past = np.arange(BACKLOG_REPORTS)
    for turns in (np.array([BACKLOG_REPORTS]), *np.split(past, past[PER_FRAME::PER_FRAME])):
        for vehicle, link in enumerate(links):
            yield link.frame(Kind.REPORTS, fleet.reports(schedule, turns * count + vehicle).as_body())


async def _flood(frames: Iterator[bytes], links: Sequence[Link], address: tuple[str, int]) -> None:
    by_hardware, unanswered = {link.hardware_id: link for link in links}, dict[bytes, bytes]()
    with connected(address) as sock:
        heard_at = time.monotonic()
        while True:
            while len(unanswered) < FRAMES_IN_FLIGHT and (frame := next(frames, None)):
                unanswered[read_header(frame).nonce] = frame
                sock.send(frame)
                await asyncio.sleep(0)
            if not unanswered:
                return
            await asyncio.sleep(0.01)
            with contextlib.suppress(BlockingIOError):
                while ack := sock.recv(MAX_FRAME_BYTES):
                    unanswered.pop(by_hardware[read_header(ack).hardware_id].ack(ack).nonce, None)
                    heard_at = time.monotonic()
            if time.monotonic() - heard_at > 5:
                heard_at = time.monotonic()
                for frame in unanswered.values():
                    sock.send(frame)


async def _panic(ids: Sequence[str], links: Sequence[Link], address: tuple[str, int]) -> dict[str, float]:
    """Each is sent once, and timed from when it was due."""
    started, due = time.monotonic(), {}
    with connected(address) as sock:
        for number, (device, link) in enumerate(zip(ids, links, strict=False)):
            due[device] = started + number / PANICS_PER_S
            await asyncio.sleep(due[device] - time.monotonic())
            sock.send(link.frame(Kind.ALARMS, alarms_body([Alarm(now_ms(), AlarmKind.PANIC)])))
    return due


async def _stored(database: Database, group: str) -> int:
    sql = "SELECT count(*) FROM report_rows JOIN devices USING (unit) WHERE group_name = $1"
    async with database.connection() as connection:
        return int(await connection.fetchval(sql, group))


async def _delete_route(database: Database, route_id: int) -> None:
    async with database.transaction() as connection:
        await routes.delete(connection, route_id)


async def run(devices: int, duration_s: float, max_ms: float, setup: Setup) -> dict[str, Any]:
    name, settings, hook = f"load-{secrets.token_hex(4)}", dict(setup.settings), Webhook()
    async with contextlib.AsyncExitStack() as stack:
        if setup.kafka and not setup.external_database:
            settings["RASTRO_KAFKA_PREFIX"] = name
            stack.push_async_callback(remove_topics, setup.kafka, name)
        say("Starting a service.")
        target = await (await stack.enter_async_context(own_service(settings))).ready()
        database = Database(target.database_url)
        stack.push_async_callback(database.close)
        server = await stack.enter_async_context(await asyncio.start_server(hook.serve, "127.0.0.1", 0))
        route = await enrol.add_route(target, f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/", name)
        stack.push_async_callback(_delete_route, database, route)
        ids = [f"{name}-{vehicle}" for vehicle in range(devices)]
        links = [Link(*identity) for identity in await enrol.register(target, ids, name)]
        stack.push_async_callback(
            retire, database, await enrol.import_zones(target, random_zones(BUENOS_AIRES, 100, 1, name))
        )

        say(f"Sending an hour of backlog for {devices:,} devices, and {PANICS_PER_S} panics a second.")
        await asyncio.sleep(1)
        flood = asyncio.create_task(_flood(backlog_frames(links), links, target.udp))
        stack.callback(flood.cancel)
        await asyncio.sleep(1)
        started, before = time.monotonic(), await _stored(database, name)
        due = await _panic(ids[: max(round(duration_s * PANICS_PER_S), 1)], links, target.udp)
        seconds, stored = time.monotonic() - started, await _stored(database, name)
        while due.keys() - hook.arrived.keys() and time.monotonic() < started + seconds + WAIT_S:
            await asyncio.sleep(0.1)

    times_ms = [round((hook.arrived[device] - at) * 1000) for device, at in due.items() if device in hook.arrived]
    busy = before < stored < devices * (BACKLOG_REPORTS + 1)
    checks = {
        f"{len(due) - len(times_ms)} panics never arrived": len(times_ms) == len(due),
        f"a panic took over {max_ms:g} ms": max(times_ms, default=0) <= max_ms,
        "the backlog was not draining throughout; give more --devices or a shorter --duration": busy,
    }
    return {
        "panics": len(due),
        "delivered": len(times_ms),
        "p50_ms": round(float(np.median(times_ms))) if times_ms else None,
        "max_ms": max(times_ms, default=None),
        "backlog_reports_per_s": round((stored - before) / seconds),
        "problems": [problem for problem, holds in checks.items() if not holds],
        "ok": all(checks.values()),
    }


def readable(found: dict[str, Any]) -> str:
    return "\n".join(
        [
            f"Panics       {found['delivered']} of {found['panics']} reached the webhook",
            f"Their time   median {found['p50_ms']} ms, longest {found['max_ms']} ms",
            f"Meanwhile    {found['backlog_reports_per_s']:,} late reports stored a second",
            *(f"FAILED: {problem}" for problem in found["problems"]),
        ]
    )
