"""Reports and alarms that the server has not acknowledged.

An ack writes nothing: a file goes once all of it is acknowledged, and a record notes for free whether all before it in
its file were. After a power cut a little may so be sent twice, and the server stores it once.
"""

from __future__ import annotations

import contextlib
import errno
import logging
import struct
from typing import Container, Iterable, Iterator, NamedTuple, Tuple

from firmware_ref.store.flash import Flash
from firmware_ref.store.log import SEGMENT_BYTES, Log
from schemas.bodies import ALARM, Alarm, Report, alarm_record, read_alarm, report_bodies

# A segment, and a place in it.
Place = Tuple[int, int]

_BOOT = struct.Struct(">I")
_UNDATED, _REST_ACKED = 1, 2
_CACHED_SEGMENTS = 4

log = logging.getLogger(__name__)


class Queued(NamedTuple):
    """`record` is as on the wire. With a `boot`, its time counts from that start, because the clock was not set."""

    place: Place
    boot: int
    record: bytes


class Queue:
    def __init__(self, flash: Flash, name: str) -> None:
        self._log = Log(flash, name)
        self._acked: dict[int, set[int]] = {}
        self._cache: dict[int, list[Queued]] = {}
        self.newest: Queued | None = None

    def add(self, boot: int, record: bytes) -> Queued:
        segment = self._log.head
        held = self._held(segment)
        marks = (_UNDATED if boot else 0) | (_REST_ACKED if len(self._acked.get(segment, ())) == len(held) else 0)
        self._log.append(bytes([marks]) + (_BOOT.pack(boot) if boot else b"") + record)
        self.newest = Queued((segment, len(held)), boot, record)
        held.append(self.newest)
        return self.newest

    def end(self) -> Place:
        """Where the next record goes."""
        return self._log.head, len(self._cache.get(self._log.head, ()))

    def _held(self, segment: int) -> list[Queued]:
        if segment not in self._cache:
            held, acked_before = [], 0
            for index, payload in enumerate(self._log.read(segment) if segment in self._log.segments else ()):
                start = 1 + (_BOOT.size if payload[0] & _UNDATED else 0)
                held.append(Queued((segment, index), int.from_bytes(payload[1:start], "big"), payload[start:]))
                acked_before = index if payload[0] & _REST_ACKED else acked_before
            if acked_before:
                self._acked.setdefault(segment, set()).update(range(acked_before))
            if len(self._cache) >= _CACHED_SEGMENTS:
                del self._cache[next(own for own in self._cache if own != self._log.head)]
            self._cache[segment] = held
        return self._cache[segment]

    def waiting(self, busy: Container[Place] = ()) -> Iterator[Queued]:
        """Oldest first."""
        for segment in list(self._log.segments):
            try:
                held = self._held(segment)
            except OSError:
                continue
            acked = self._acked.get(segment, ())
            if len(acked) < len(held):
                yield from (own for own in held if own.place[1] not in acked and own.place not in busy)
            elif segment != self._log.head:
                self._forget(segment)

    def done(self, places: Iterable[Place], *, even_the_head: bool = False) -> None:
        touched = set()
        for segment, index in places:
            if self.newest and self.newest.place == (segment, index):
                self.newest = None
            if segment in self._log.segments:
                self._acked.setdefault(segment, set()).add(index)
                touched.add(segment)
        for segment in touched:
            with contextlib.suppress(OSError):
                if len(self._held(segment)) <= len(self._acked[segment]) and (
                    even_the_head or segment != self._log.head
                ):
                    self._forget(segment)

    def _forget(self, segment: int) -> None:
        self._log.remove(segment)
        self._acked.pop(segment, None)
        self._cache.pop(segment, None)

    def size(self) -> int:
        return self._log.size()

    def drop_beyond(self, budget: int) -> None:
        for segment in self._log.trim(budget):
            log.warning("positions_dropped segment=%d", segment)
            self._forget(segment)


class Outbox:
    def __init__(self, flash: Flash, budget_bytes: int) -> None:
        self._budget = budget_bytes
        self.reports, self._alarms = Queue(flash, "reports"), Queue(flash, "alarms")
        # With their boot, as in `Queued`.
        self.alarms = {own.place: (own.boot, read_alarm(own.record[: ALARM.size])) for own in self._alarms.waiting()}
        self._unwritten = 0

    def add_report(self, boot: int, report: Report) -> None:
        [body] = report_bodies([report])
        queued = self._write(self.reports, boot, body[1:])
        if queued is None:
            # With a dead flash there is no backlog, but the vehicle must not vanish from the map.
            self._unwritten += 1
            self.reports.newest = Queued((-1, self._unwritten), boot, body[1:])
        elif queued.place[1] == 0:
            self.reports.drop_beyond(self._budget - self._alarms.size())

    def add_alarm(self, boot: int, alarm: Alarm) -> None:
        """If the flash is dead it is still sent."""
        queued = self._write(self._alarms, boot, alarm_record(alarm))
        self._unwritten += queued is None
        self.alarms[queued.place if queued else (-1, self._unwritten)] = boot, alarm

    def alarms_done(self, places: Iterable[Place]) -> None:
        self._alarms.done([place for place in places if self.alarms.pop(place, None)], even_the_head=True)

    def _write(self, queue: Queue, boot: int, record: bytes) -> Queued | None:
        for _ in range(2):
            try:
                return queue.add(boot, record)
            except OSError as error:
                log.error("flash_failed %s", error)
                if error.errno != errno.ENOSPC:
                    break
                self.reports.drop_beyond(self.reports.size() + SEGMENT_BYTES - 1)
        return None
