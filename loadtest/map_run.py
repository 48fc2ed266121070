"""How quickly the live map and dispatch answer while a whole fleet reports, and whether the map is right."""

import asyncio
import contextlib
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from loadtest import enrol
from loadtest.chaos.processes import HOST, Process
from loadtest.fleet import Fleet, Schedule
from loadtest.frames import Framer
from loadtest.ledger import Ledger
from loadtest.own_service import OwnService, Target, own_service
from loadtest.progress import say
from loadtest.run import Setup, remove_topics
from loadtest.sender import Sender
from loadtest.tours import Rates
from schemas.errors import InputError, Unavailable
from schemas.times import now_ms

DRAIN_S = 60
# Of a screen of 1,920 by 1,080 pixels at zoom 0, in degrees of longitude and, at this fleet's latitude, of latitude.
SCREEN = 2700, 1250
ZOOMS = {"map_city": 11, "map_district": 14, "map_street": 17}
STREETS, SAMPLED = 2000, 20


@dataclass(frozen=True, slots=True)
class Plan:
    devices: int
    interval_s: int
    duration_s: int
    viewers: int
    places: int
    max_ms: float
    separate_api: bool


class _Console:
    """Asks as the page does, and keeps the time of each answer."""

    def __init__(self, target: Target) -> None:
        headers = {"Authorization": f"Bearer {target.token}"}
        self.client = httpx.Client(base_url=f"{target.http}/api/v1", headers=headers, timeout=600, trust_env=False)
        self.times_ms: dict[str, list[float]] = defaultdict(list)
        self.largest_map = 0

    def ask(self, what: str, path: str, body: bytes | None = None, **query: Any) -> httpx.Response:
        started = time.perf_counter()
        try:
            answer = self.client.request("POST" if body else "GET", path, params=query, content=body).raise_for_status()
        except httpx.HTTPError as error:
            raise Unavailable(f"{path} failed: {error}") from None
        self.times_ms[what].append((time.perf_counter() - started) * 1000)
        return answer

    def watch(self, viewer: int, plan: Plan, spots: Any, ids: Sequence[str], stop: threading.Event) -> None:
        """A map every second, somewhere else each time, and one of the other requests."""
        rng, turn = np.random.default_rng(viewer), viewer
        due = time.monotonic() + viewer / plan.viewers
        while not stop.wait(max(due - time.monotonic(), 0)):
            due, turn = max(due + 1, time.monotonic()), turn + 1
            lat, lon = spots[rng.integers(len(spots))].tolist()
            what, zoom = list(ZOOMS.items())[turn % len(ZOOMS)]
            across, up = (side / 2**zoom / 2 for side in SCREEN)
            answer = self.ask(what, "/map", bbox=f"{lon - across},{lat - up},{lon + across},{lat + up}", zoom=zoom)
            self.largest_map = max(self.largest_map, len(answer.content))
            if turn % 6 == 0:
                self.ask("nearest", "/dispatch/nearest", lat=lat, lon=lon)
            elif turn % 6 == 2:
                self.ask("vehicle_search", "/map/vehicles", q=ids[int(rng.integers(len(ids)))])
            elif turn % 6 == 4 and plan.places:
                self.ask("place_search", "/places", q=f"PERON{rng.integers(STREETS)} avenida", lat=lat, lon=lon)


def _places_csv(count: int, spots: Any) -> bytes:
    rows = (
        f"Comercio {n},Av. Perón{n % STREETS} {n // STREETS + 1},rubro {n % 20},{lat},{lon}\n"
        for n, (lat, lon) in enumerate(np.resize(spots, (count, 2)).tolist())
    )
    return ("name,address,category,lat,lon\n" + "".join(rows)).encode()


def _is_right(console: _Console, ids: Sequence[str], group: str, last: Any) -> bool:
    """The map counts every vehicle, their mean position is that of their last reports, and a sample is exact."""
    found = console.ask("check", "/map", group=group).json()
    drawn = np.array(
        [[mark.get("count", 1), mark["lat"], mark["lon"]] for mark in found["clusters"] + found["vehicles"]]
    )
    if not len(drawn) or drawn[:, 0].sum() != len(ids):
        return False
    for vehicle in range(0, len(ids), -(-len(ids) // SAMPLED)):
        [shown] = console.ask("check", "/map/vehicles", q=ids[vehicle], limit=1).json()["items"]
        if [shown["lat"], shown["lon"]] != last[vehicle].tolist():
            return False
    return bool(abs(np.average(drawn[:, 1:], 0, drawn[:, 0]) - last.mean(axis=0)).max() < 1e-7)


async def _measure(plan: Plan, target: Target, name: str, console: _Console) -> dict[str, Any]:
    say(f"Registering {plan.devices:,} devices and {plan.places:,} places.")
    ids = [f"{name}-{vehicle}" for vehicle in range(plan.devices)]
    framer, fleet = Framer(await enrol.register(target, ids, name)), Fleet(plan.devices, 1, Rates(0, 0))

    def spots_of(schedule: Schedule, end: int) -> Any:
        reports = fleet.reports(schedule, np.arange(end - plan.devices, end)).in_order()
        return np.column_stack([reports["lat"], reports["lon"]]) / 1e7

    spots = spots_of(Schedule(plan.devices, plan.interval_s, now_ms()), plan.devices)
    if plan.places:
        await asyncio.to_thread(console.ask, "place_import", "/places/import", _places_csv(plan.places, spots))

    async def send(schedule: Schedule, total: int) -> Ledger:
        with Sender(fleet, framer, ledger := Ledger(schedule, total), target.udp) as sender:
            await sender.run(total, int(schedule.time_ms(np.array(total))) + DRAIN_S * 1000)
        return ledger

    say("Sending each vehicle's first report, and opening the map.")
    await send(Schedule(plan.devices, plan.interval_s, now_ms() + 500), plan.devices)
    await asyncio.to_thread(console.ask, "first_map", "/map")

    schedule, stop = Schedule(plan.devices, plan.interval_s, now_ms() + 100), threading.Event()
    total = schedule.before(schedule.start_ms + plan.duration_s * 1000)
    say(f"Sending {plan.devices / plan.interval_s:,.0f} reports a second, with {plan.viewers} maps open.")
    with ThreadPoolExecutor(plan.viewers) as pool:
        viewers = [pool.submit(console.watch, viewer, plan, spots, ids, stop) for viewer in range(plan.viewers)]
        try:
            ledger = await send(schedule, total)
        finally:
            stop.set()
    for viewer in viewers:
        viewer.result()
    # Behind Kafka, rows follow their ack by a moment.
    deadline, last = time.monotonic() + DRAIN_S, spots_of(schedule, total)
    while not (right := await asyncio.to_thread(_is_right, console, ids, name, last)) and time.monotonic() < deadline:
        await asyncio.sleep(1)
    return _figures(plan, console, ledger, right)


def _figures(plan: Plan, console: _Console, ledger: Ledger, right: bool) -> dict[str, Any]:
    times = console.times_ms
    once = {f"{what}_ms": round(times.pop(what)[0]) for what in ("first_map", "place_import") if what in times}
    requests = {
        what: {"count": len(own), **{f"p{p}_ms": round(float(np.percentile(own, p)), 1) for p in (50, 95, 100)}}
        for what, own in sorted(times.items())
        if what != "check"
    }
    slow = [what for what, own in requests.items() if own["p95_ms"] > plan.max_ms]
    checks = {
        f"{ledger.sent - ledger.acked:,} reports were not acknowledged": ledger.acked == ledger.sent,
        "the map does not show each vehicle at its last report": right,
        f"p95 is over {plan.max_ms:g} ms for {', '.join(slow)}": not slow,
    }
    return {
        "devices": plan.devices,
        "places": plan.places,
        "separate_api": plan.separate_api,
        "sent": ledger.sent,
        "ack_p99_ms": ledger.latency_ms(99),
        **once,
        "requests": requests,
        "largest_map_bytes": console.largest_map,
        "problems": [problem for problem, holds in checks.items() if not holds],
        "ok": all(checks.values()),
    }


@contextlib.asynccontextmanager
async def _api_of(service: OwnService, target: Target) -> AsyncIterator[Target]:
    """A `rastro api` on the service's database, with its key."""
    words = service.process.cmdline()
    data = Path(words[words.index("--data-dir") + 1])
    environment = {**service.process.environ(), "RASTRO_DATABASE_URL": target.database_url}
    api = Process("api", ["api", "--data-dir", str(data)], data.parent, environment)
    try:
        await api.ready()
        yield replace(target, http=f"http://{HOST}:{api.ports['http']}")
    finally:
        api.kill()


async def run(plan: Plan, setup: Setup) -> dict[str, Any]:
    if plan.duration_s < plan.interval_s:
        raise InputError("--duration is shorter than --interval, so some vehicles would not move")
    if setup.external_database and plan.places:
        raise InputError("made-up places would stay in the database of RASTRO_DATABASE_URL; give --places 0")
    name = f"load-{secrets.token_hex(4)}"
    own_topics = setup.kafka if not setup.external_database else None
    try:
        say("Starting a service.")
        async with own_service({**setup.settings, **({"RASTRO_KAFKA_PREFIX": name} if own_topics else {})}) as service:
            target = await service.ready()
            async with _api_of(service, target) if plan.separate_api else contextlib.nullcontext(target) as api:
                with contextlib.closing((console := _Console(api)).client):
                    return await _measure(plan, target, name, console)
    finally:
        if own_topics:
            await remove_topics(own_topics, name)


def readable(found: dict[str, Any]) -> str:
    lines = [
        f"{'Fleet':16}{found['devices']:,} vehicles, {found['sent']:,} reports, ack p99 {found['ack_p99_ms']} ms",
        f"{'First map':16}{found['first_map_ms']:,} ms; the largest has {found['largest_map_bytes']:,} bytes",
    ]
    if "place_import_ms" in found:
        lines.append(f"{'Places':16}{found['places']:,} imported in {found['place_import_ms']:,} ms")
    for what, own in found["requests"].items():
        title = what.replace("_", " ").capitalize()
        lines.append(f"{title:16}median {own['p50_ms']} ms, p95 {own['p95_ms']} ms, of {own['count']}")
    return "\n".join(lines + [f"FAILED: {problem}" for problem in found["problems"]])
