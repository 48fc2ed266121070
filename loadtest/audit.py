"""Compares what is stored with the ledger, row by row and event by event."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from loadtest.fleet import Fleet, Planted
from loadtest.ledger import Account
from schemas.errors import Unavailable
from schemas.events import HARSH_TYPES, EventType
from schemas.reports import VALUES, Ints, Mask, Reports
from schemas.times import DAY_MS, rfc3339
from storage.database import Connection
from storage.reports import Span, in_spans

ROWS_AT_ONCE = 100_000
# Rows reach the database in order within a partition, and this many of the newest are in every partition.
TAIL = 2000
MAX_EXAMPLES = 10

_UNITS = """SELECT d.unit FROM unnest($1::text[]) WITH ORDINALITY i (id, n),
    LATERAL (SELECT unit FROM devices WHERE id = i.id COLLATE "C" LIMIT 1) d ORDER BY i.n"""
_PRESENT = """SELECT count(*) FROM unnest($1::integer[], $2::timestamptz[]) s (unit, time),
    LATERAL (SELECT FROM report_rows r WHERE r.unit = s.unit AND r.time = s.time LIMIT 1) r"""
# There may be more zone events than reports, so they are counted where they are. OFFSET 0 keeps a probe for each unit.
_EVENTS = """FROM unnest($1::integer[]) WITH ORDINALITY u (unit, n), LATERAL (
    SELECT time, kind FROM event_rows WHERE unit = u.unit AND time >= $2 AND {} OFFSET 0) e"""
_HARSH = "SELECT u.n - 1, e.time, e.kind " + _EVENTS.format("kind = ANY($3) AND glitch IS NULL")
_OTHERS = "SELECT count(*) " + _EVENTS.format("kind <> ALL($3)")

FAULTS = {
    "missing": "acknowledged but not stored",
    "doubled": "stored more than once",
    "wrong": "stored with other content",
    "unexpected": "stored but never sent",
    "harsh_missing": "planted but not among the events",
    "harsh_unexpected": "among the events but never planted",
}


@dataclass(slots=True)
class Findings:
    stored: int = 0
    harsh_planted: int = 0
    harsh_found: int = 0
    dropouts_planted: int = 0
    zone_events: int = 0
    faults: dict[str, int] = field(default_factory=lambda: dict.fromkeys(FAULTS, 0))
    examples: list[str] = field(default_factory=list)

    @property
    def clean(self) -> bool:
        return not any(self.faults.values())


def _differ(stored: Reports, sent: Reports) -> Mask:
    differ: Mask = np.any([stored[name] != sent[name] for name, _ in VALUES], axis=0)
    if len(alike := np.flatnonzero(~differ)):
        samples = stored.take(alike).traces() != sent.take(alike).traces()
        differ[alike] = samples.reshape(len(alike), -1).any(axis=1)
    return differ


class Source(Protocol):
    """Where what a service has stored can be read."""

    async def holds(self, ids: list[str], times_ms: list[int]) -> bool:
        """Whether each of these devices has a row at its time."""

    async def rows(self, ids: list[str], since_ms: int, until_ms: int) -> Reports:
        """`unit` holds the index of the id."""

    async def events(self, ids: list[str], since_ms: int) -> tuple[list[Planted], int]:
        """The harsh ones, each with the index of its id, and a count of the others."""


class InDatabase:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def _units(self, ids: list[str]) -> list[int]:
        units = [row[0] for row in await self._connection.fetch(_UNITS, ids)]
        if len(units) < len(ids):
            raise Unavailable("the database lacks devices that were just registered; is it the service's own?")
        return units

    async def holds(self, ids: list[str], times_ms: list[int]) -> bool:
        return bool(await self._connection.fetchval(_PRESENT, await self._units(ids), times_ms) == len(ids))

    async def rows(self, ids: list[str], since_ms: int, until_ms: int) -> Reports:
        return await in_spans(self._connection, [Span(unit, since_ms, until_ms) for unit in await self._units(ids)])

    async def events(self, ids: list[str], since_ms: int) -> tuple[list[Planted], int]:
        values = await self._units(ids), since_ms, [kind.value for kind in HARSH_TYPES]
        harsh = [(row[0], row[1], EventType(row[2]).label) for row in await self._connection.fetch(_HARSH, *values)]
        return harsh, await self._connection.fetchval(_OTHERS, *values)


class Audit:
    """`ids` are the vehicles' device ids, in the fleet's order. What is older than `since_ms` is another run's."""

    def __init__(self, fleet: Fleet, ledger: Account, ids: Sequence[str], since_ms: int | None = None) -> None:
        self._fleet, self._ledger, self._schedule, self._ids = fleet, ledger, ledger.schedule, ids
        self._since_ms = self._schedule.start_ms - DAY_MS if since_ms is None else since_ms

    def _named(self, vehicles: Ints) -> list[str]:
        return [self._ids[vehicle] for vehicle in vehicles.tolist()]

    def newest(self, count: int = TAIL) -> Ints:
        """Those of the last `count` reports that are acknowledged."""
        return self._ledger.acknowledged(np.arange(self._ledger.sent - count, self._ledger.sent))

    async def caught_up(self, connection: Connection) -> bool:
        """Whether the newest acknowledged reports are stored. Cheap, so that asking is not counted as load."""
        return await self.holds(connection, self.newest())

    async def holds(self, connection: Connection, numbers: Ints) -> bool:
        """Whether each of these reports has a row."""
        return await self.found_in(InDatabase(connection), numbers)

    async def found_in(self, source: Source, numbers: Ints) -> bool:
        return await source.holds(
            self._named(self._schedule.vehicle(numbers)), self._schedule.time_ms(numbers).tolist()
        )

    async def findings(self, connection: Connection) -> Findings:
        return await self.check(InDatabase(connection), self._schedule.devices)

    async def check(self, source: Source, count: int) -> Findings:
        """Of `count` vehicles, spread evenly over the fleet."""
        findings, devices = Findings(), self._schedule.devices
        turns = self._ledger.sent // devices + 1
        step = max(ROWS_AT_ONCE // turns, 1)
        for first in range(0, count, step):
            vehicles = np.arange(first, min(first + step, count)) * devices // count
            stored = await self._check_rows(source, vehicles, findings)
            acked = self._ledger.acknowledged((vehicles[:, None] + np.arange(turns) * devices).ravel())
            self._note_reports(findings, "missing", acked[~np.isin(acked, stored)])
            await self._check_events(source, vehicles, stored, findings)
        return findings

    async def _check_rows(self, source: Source, vehicles: Ints, findings: Findings) -> Ints:
        """Returns the numbers of these vehicles' reports that are stored."""
        schedule, sent = self._schedule, self._ledger.sent
        rows = await source.rows(self._named(vehicles), self._since_ms, int(schedule.time_ms(np.array(sent))) + DAY_MS)
        owners = vehicles[rows["unit"]]
        numbers = schedule.number(owners, rows["time"])
        known = (numbers >= 0) & (numbers < sent)
        self._note(findings, "unexpected", owners[~known], rows["time"][~known])
        rows, numbers = rows.take(known), numbers[known]
        self._note_reports(findings, "wrong", numbers[_differ(rows, self._fleet.reports(schedule, numbers))])
        stored, copies = np.unique(numbers, return_counts=True)
        self._note_reports(findings, "doubled", stored[copies > 1])
        findings.stored += len(stored)
        return stored

    async def _check_events(self, source: Source, vehicles: Ints, stored: Ints, findings: Findings) -> None:
        harsh, others = await source.events(self._named(vehicles), self._since_ms)
        found: set[Planted] = {(int(vehicles[index]), time, kind) for index, time, kind in harsh}
        planted = self._fleet.harsh_events(self._schedule, stored)
        for fault, events in (("harsh_missing", planted - found), ("harsh_unexpected", found - planted)):
            self._note(findings, fault, *np.array([event[:2] for event in sorted(events)], int).reshape(-1, 2).T)
        findings.harsh_planted += len(planted)
        findings.harsh_found += len(found)
        findings.zone_events += others
        findings.dropouts_planted += self._fleet.dropouts(self._schedule, stored)

    def _note_reports(self, findings: Findings, fault: str, numbers: Ints) -> None:
        self._note(findings, fault, self._schedule.vehicle(numbers), self._schedule.time_ms(numbers))

    def _note(self, findings: Findings, fault: str, vehicles: Ints, times_ms: Ints) -> None:
        findings.faults[fault] += len(vehicles)
        room = MAX_EXAMPLES - len(findings.examples)
        for vehicle, time_ms in zip(vehicles[:room].tolist(), times_ms[:room].tolist(), strict=True):
            findings.examples.append(f"{self._ids[vehicle]} at {rfc3339(time_ms)}: {FAULTS[fault]}")
