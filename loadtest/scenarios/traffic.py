"""Everything that one step sends: live reports, a backlog, panics and forgeries, each on a schedule of its own."""

import asyncio
import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from loadtest.fleet import Fleet, Schedule
from loadtest.frames import Framer, Identity
from loadtest.ledger import Account, Ledger
from loadtest.scenarios.backlog import Past, WholeAccount
from loadtest.scenarios.flood import Flood
from loadtest.scenarios.site import Site
from loadtest.scenarios.spec import Scenario
from loadtest.sender import Datagrams, Pacer, Seal, Wire
from loadtest.wires import osmand, teltonika
from loadtest.wires.http import Pool
from loadtest.wires.lines import OverTcp
from loadtest.wires.lossy import Lossy, Weather
from schemas.addresses import join_address
from schemas.bodies import MAX_TRACE_SAMPLES, Alarm, AlarmKind, alarms_body
from schemas.frame import HEADER_BYTES, MAX_FRAME_BYTES, TAG_BYTES, Kind
from schemas.reports import WIRE, Ints
from schemas.times import now_ms

FLEETS = {"udp": Fleet, "http": Fleet, "teltonika": teltonika.TeltonikaFleet, "osmand": osmand.PhoneFleet}
# Further receivers learn of new devices within half a second.
LEAD_MS = 1000
_FRAME_OVERHEAD = HEADER_BYTES + 1 + TAG_BYTES


@dataclass(frozen=True, slots=True)
class Stream:
    """`total` messages, each with `each` reports. A panic's stream has the ids of its units."""

    ledger: Ledger
    pacer: Pacer
    total: int
    each: int
    ids: Sequence[str] = ()


class Traffic:
    """Call `prepare`, `run` and `close`, in that order."""

    live: Stream
    account: Account

    def __init__(self, scenario: Scenario, site: Site, fleet: Fleet, devices: int) -> None:
        self._scenario, self._site, self._fleet, self._devices = scenario, site, fleet, devices
        self._protocol, network, target = scenario.fleet.protocol, scenario.network, site.target
        rng = np.random.default_rng(scenario.fleet.seed)
        self.weather = Weather(network.loss, network.ack_loss, network.duplication, rng)
        self.backlog: Stream | None = None
        self.flood: Flood | None = None
        self.panics: list[Stream] = []
        self._open = contextlib.ExitStack()
        self._origin_s = time.time() - time.monotonic()
        host, most, phones = target.udp[0], scenario.fleet.connections, target.ports.get("osmand_tcp")
        self._frames = Pool(f"{target.http}/ingest/v1/frames", most)
        self._phones = Pool(
            f"http://{join_address(host, phones)}" if phones else f"{target.http}/ingest/v1/osmand", most
        )
        self._units = teltonika.Units(site.ids, (host, target.ports.get("teltonika_tcp", 0)))
        # A panic does not wait for a connection behind positions.
        self._urgent = Pool(f"{target.http}/ingest/v1/frames", most)

    def close(self) -> None:
        self._open.close()

    @property
    def reports(self) -> list[Stream]:
        return [self.live, self.backlog] if self.backlog else [self.live]

    @property
    def failures(self) -> Counter[str]:
        return self._frames.failures + self._phones.failures + self._units.failures + self._urgent.failures

    @property
    def waited(self) -> int:
        return self._frames.waited + self._phones.waited + self._urgent.waited

    def _native(self, seal: Seal, framer: Framer, devices: int, pool: Pool) -> Wire:
        if self._protocol == "udp":
            return Datagrams(seal, framer, devices, self._site.target.udp)
        return OverTcp(pool, lambda numbers: [pool.request("", frame) for frame in seal(numbers)], framer)

    def _wire(self, schedule: Schedule, contents: Callable[[Ints], Ints], each: int, framer: Framer) -> Wire:
        """`contents` gives a row of report numbers for each message."""

        def seal(numbers: Ints) -> list[bytes]:
            if self._protocol == "teltonika":
                return teltonika.packets(self._fleet, schedule, contents(numbers))
            reports = self._fleet.reports(schedule, contents(numbers).ravel())
            if self._protocol == "osmand":
                return osmand.requests(self._phones, self._site.tokens, reports, each)
            return framer.seal(numbers, reports)

        if self._protocol in ("teltonika", "osmand"):
            return OverTcp(self._units if self._protocol == "teltonika" else self._phones, seal)
        return self._native(seal, framer, self._devices, self._frames)

    def _stream(self, schedule: Schedule, total: int, wire: Wire, each: int, ids: Sequence[str] = ()) -> Stream:
        ledger, weather = Ledger(schedule, total), self.weather
        if weather.loss or weather.ack_loss or weather.duplication:
            wire = Lossy(wire, weather)
        return Stream(ledger, self._open.enter_context(Pacer(ledger, wire)), total, each, ids)

    def _panics(self, schedule: Schedule, ids: Sequence[str], identities: Sequence[Identity]) -> Stream:
        framer = Framer(identities)

        def seal(numbers: Ints) -> list[bytes]:
            bodies = b"".join(alarms_body([Alarm(at, AlarmKind.PANIC)]) for at in schedule.time_ms(numbers).tolist())
            return framer.sealed(numbers, Kind.ALARMS, np.frombuffer(bodies, np.uint8).reshape(len(numbers), -1))

        return self._stream(schedule, len(ids), self._native(seal, framer, len(ids), self._urgent), 0, ids)

    async def prepare(self, not_before_ms: int) -> None:
        """Registers a unit for each panic, since a second from one unit would be no new alarm, and sets the clock."""
        scenario, site, devices, duration_s = self._scenario, self._site, self._devices, self._scenario.duration_s
        panics, half_s = scenario.panics, duration_s // 2
        # How many, from which second, and over how many.
        waves = [
            (math.ceil(panics.per_s * duration_s), 0, duration_s),
            (math.ceil(panics.burst_share * devices), half_s, min(panics.burst_within_s, duration_s - half_s)),
        ]
        pressed = []
        for count, from_s, over_s in (wave for wave in waves if wave[0]):
            ids = [f"{site.group}-panic-{len(site.enrolled) + number}" for number in range(count)]
            pressed.append((from_s, over_s, ids, await site.native_units(ids)))
        # Making a framer for a large fleet takes a while, so that comes before the clock is set.
        framers = [Framer(site.identities) for _ in range(1 + bool(scenario.backlog))]

        live = Schedule(devices, scenario.fleet.interval_s, max(now_ms() + LEAD_MS, not_before_ms))
        wire = self._wire(live, lambda numbers: numbers[:, None], 1, framers[0])
        self.live = self._stream(live, live.before(live.start_ms + duration_s * 1000), wire, 1)
        self.account = self.live.ledger
        for from_s, over_s, ids, identities in pressed:
            self.panics.append(self._panics(Schedule(len(ids), over_s, live.start_ms + from_s * 1000), ids, identities))
        report_bytes = WIRE.itemsize + 2 * min(live.interval_s + 1, MAX_TRACE_SAMPLES)
        if scenario.backlog:
            most = {"teltonika": teltonika.MAX_RECORDS, "osmand": osmand.MAX_LOCATIONS}
            most_each = most.get(self._protocol, (MAX_FRAME_BYTES - _FRAME_OVERHEAD) // report_bytes)
            past = Past.before(live, scenario.backlog.minutes, most_each)
            pace = Schedule(past.messages, min(scenario.backlog.within_s, duration_s), live.start_ms)
            wire = self._wire(past.schedule, past.reports_in, past.each, framers[1])
            self.backlog = self._stream(pace, past.messages, wire, past.each)
            self.account = WholeAccount(past, self.backlog.ledger, self.live.ledger)
        if forged := math.ceil(scenario.network.forged_times * self.live.total):
            pace = Schedule(forged, duration_s, live.start_ms)
            self.flood = Flood(pace, framers[0], devices, _FRAME_OVERHEAD + report_bytes, site.target.udp)
            self._open.callback(self.flood.close)

    async def run(self) -> None:
        """Until everything is answered and every panic has reached the webhook, or the drain is over."""
        give_up_ms = self.live.ledger.schedule.start_ms + (self._scenario.duration_s + self._scenario.drain_s) * 1000
        async with asyncio.TaskGroup() as tasks:
            for stream in (*self.reports, *self.panics):
                tasks.create_task(stream.pacer.run(stream.total, give_up_ms))
            if self.flood:
                tasks.create_task(self.flood.run(self.live.pacer.now_ms))
        while len(self.panic_times_ms()) < sum(s.ledger.acked for s in self.panics) and now_ms() < give_up_ms:
            await asyncio.sleep(0.1)

    def panic_times_ms(self) -> list[tuple[int, int]]:
        """Of each that has reached the webhook: when it was due, and how long it took from then."""
        arrived = self._site.webhook.arrived
        return [
            (due_ms, round((self._origin_s + arrived[device]) * 1000) - due_ms)
            for stream in self.panics
            for device, due_ms in zip(
                stream.ids, stream.ledger.schedule.time_ms(np.arange(stream.total)).tolist(), strict=True
            )
            if device in arrived
        ]
