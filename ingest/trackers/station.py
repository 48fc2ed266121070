"""What all of a process's tracker ports share, and the one timer that serves all their connections."""

import asyncio
import contextlib
import ipaddress
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ingest import metrics
from ingest.commands import Mailbox
from ingest.intake import Intake
from ingest.trackers.directory import Directory, Tracker
from ingest.trackers.gateway import Gateway
from ingest.trackers.link import Link
from ingest.trackers.packets import codec_of
from schemas.batch import CommandNote
from schemas.commands import Waiting
from schemas.errors import Unavailable
from schemas.times import now_ms
from schemas.trackers import TrackerProtocol
from storage import lights
from storage.database import Database

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

TICK_S = 0.1
SWEEP_EVERY_MS = 1000
# How long a codec may hold a sentence for the other one of its instant.
HOLD_MS = 1000
# A few senders that each wait for their ack are served at once. From this many on, batches are worth a wait.
MANY_LINKS = 200
# Then packets are also read together, this often: code that runs for one packet at a time is never in the CPU's cache.
READ_EVERY_S, MOST_READS_AT_ONCE = 0.05, 500
MAX_LIGHT_ANSWERS = 1000

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Limits:
    login_s: float = 20
    idle_s: float = 900
    links: int = 15_000
    repeat_s: float = 3


class Port:
    """One protocol as this process receives it. With no `networks`, any sender may."""

    def __init__(self, station: "Station", protocol: TrackerProtocol, networks: Sequence[Network] = ()) -> None:
        self.station, self.protocol, self._networks = station, protocol, networks
        self.codec = codec_of(protocol.name)
        # Since it was last added to the metric.
        self.acked = 0
        station.ports.append(self)

    def admits(self, host: str) -> bool:
        if not self._networks or any(ipaddress.ip_address(host) in network for network in self._networks):
            return True
        metrics.REFUSED[metrics.Refusal.WRONG_NETWORK].inc()
        return False


class Station:
    def __init__(
        self, database: Database, directory: Directory, intake: Intake, mailbox: Mailbox, limits: Limits
    ) -> None:
        self.directory, self.mailbox, self.gateway = directory, mailbox, Gateway(intake)
        self._database, self._intake, self._limits = database, intake, limits
        self.repeat_ms = round(limits.repeat_s * 1000)
        self.ports: list[Port] = []
        self.links: set[Link] = set()
        # Those that have not said who they are, oldest first.
        self._strangers: dict[Link, None] = {}
        # For streams and for datagrams, by unit, the link that it spoke on last.
        self._seats: dict[bool, dict[int, Link]] = {True: {}, False: {}}
        # With the time since when.
        self.holding: dict[Link, int] = {}
        self.repeating: set[Link] = set()
        self._light_answers: set[str] = set()
        self._reads: list[Link] = []
        self._swept_ms = self._streams = 0
        # At the last look at every link: the directory's changes, and the earliest that any link was heard.
        self._changes_seen = self._earliest_ms = 0

    def enter(self, link: Link) -> bool:
        """When there is no room, the oldest stranger makes some."""
        if len(self.links) >= self._limits.links:
            metrics.REFUSED[metrics.Refusal.TOO_MANY_CONNECTIONS].inc()
            if not self._strangers:
                return False
            next(iter(self._strangers)).close()
        self._streams += link.IS_STREAM
        self.links.add(link)
        self._strangers[link] = None
        return True

    def leave(self, link: Link) -> None:
        self.release(link, now_ms())
        link.ended()
        self.unseat(link)
        self._streams -= link.IS_STREAM and link in self.links
        self.links.discard(link)
        self.repeating.discard(link)
        self._strangers.pop(link, None)

    def seat(self, link: Link, tracker: Tracker) -> None:
        """A device has one connection and one source port, so its last is dead. A phone may have several."""
        self.unseat(link)
        self._strangers.pop(link, None)
        if link in self.links:
            seats = self._seats[link.IS_STREAM]
            has_one = link.port.protocol.known_by != "secret"
            if has_one and tracker.unit in seats:
                seats[tracker.unit].read(is_last=True)
            before, seats[tracker.unit] = seats.get(tracker.unit), link
            if before and has_one:
                before.close()

    def unseat(self, link: Link) -> None:
        if link.tracker and self.is_seated(link, link.tracker):
            del self._seats[link.IS_STREAM][link.tracker.unit]

    def is_seated(self, link: Link, tracker: Tracker) -> bool:
        return self._seats[link.IS_STREAM].get(tracker.unit) is link

    def read_soon(self, link: Link) -> bool:
        """False if it is to be done now."""
        if not self.gateway.is_busy:
            return False
        self._reads.append(link)
        if len(self._reads) == 1:
            asyncio.get_running_loop().call_later(READ_EVERY_S, self._read_all)
        elif len(self._reads) >= MOST_READS_AT_ONCE:
            self._read_all()
        return True

    def _read_all(self) -> None:
        reads, self._reads = self._reads, []
        for link in reads:
            try:
                link.read()
            except Exception:
                log.exception("tracker_not_read", extra={"protocol": link.port.protocol.name})
                link.close()
        self.gateway.flush()

    def note_holding(self, link: Link, now: int) -> None:
        if link.codec.is_holding:
            self.holding[link] = now

    def release(self, link: Link, now: int) -> None:
        if self.holding.pop(link, None) is not None:
            for packet in link.codec.flush(now):
                if not link.take(packet, now):
                    break

    def decline(self, waiting: Waiting, reason: str) -> None:
        self.mailbox.note_answered(waiting.unit, waiting.id)
        self._intake.positions.submit([CommandNote(waiting.unit, waiting.id, now_ms(), "unsupported", reason)], 1)

    def note_light_answer(self, addresses: Sequence[str]) -> None:
        if len(self._light_answers) < MAX_LIGHT_ANSWERS:
            self._light_answers.update(addresses)

    async def keep_confirming(self) -> None:
        """For lights that answer to the TRIORGE port. While the database is away their orders are sent again."""
        while True:
            await asyncio.sleep(TICK_S)
            if self._light_answers:
                addresses, self._light_answers = list(self._light_answers), set()
                with contextlib.suppress(Unavailable):
                    async with self._database.connection() as connection:
                        await lights.confirm(connection, addresses)

    async def keep_time(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            self.tick(now_ms())

    def tick(self, now: int) -> None:
        for link in [link for link, since_ms in self.holding.items() if now - since_ms >= HOLD_MS]:
            self.release(link, now)
        self.repeating -= {link for link in list(self.repeating) if not link.repeat(now)}
        for seats in self._seats.values():
            for unit in self.mailbox.waiting.keys() & seats.keys():
                if (seated := seats.get(unit)) and seated.tracker and not seated.is_outdated:
                    seated.send_command(seated.tracker, [])
        self.gateway.is_busy = len(self.links) >= MANY_LINKS
        for port in self.ports:
            if port.acked:
                metrics.ACKED.labels(port.protocol.name).inc(port.acked)
                port.acked = 0
        if abs(now - self._swept_ms) >= SWEEP_EVERY_MS:
            self._swept_ms = now
            self._sweep(now)

    def _sweep(self, now: int) -> None:
        by_login, by_idle = now - self._limits.login_s * 1000, now - self._limits.idle_s * 1000
        suspects: Iterable[Link] = self._strangers
        if self._earliest_ms < by_idle or self._changes_seen != self.directory.changes:
            suspects, self._changes_seen = self.links, self.directory.changes
            self._earliest_ms = min((link.heard_ms for link in self.links), default=now)

        def is_over(link: Link) -> bool:
            return link.heard_ms < by_idle or link.is_outdated if link.tracker else link.heard_ms < by_login

        for link in list(filter(is_over, suspects)):
            if not link.is_outdated:
                link.read(is_last=True)
            if link not in self.links or not is_over(link):
                continue
            if link.IS_STREAM:
                metrics.REFUSED[metrics.Refusal.TIMED_OUT].inc()
            link.close()
        metrics.CONNECTIONS.set(self._streams)
