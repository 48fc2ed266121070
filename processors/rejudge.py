"""Runs the rules again over the stored spans that new reports touch, and replaces those spans' events."""

import time
from collections.abc import AsyncIterator, Container, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from processors import unit_harsh
from processors.harsh import LOOKS_AHEAD_MS, LOOKS_BACK_MS, TRACE_REACH_MS, find_harsh
from processors.rulebook import Rulebook
from processors.track import CONTEXT_MS, Legs, usable_fixes, whole_legs
from processors.zone_state import ZoneState
from processors.zone_walk import Vehicle, walk_all
from schemas.events import HARSH_TYPES, ZONE_TYPES, Event
from schemas.reports import Reports, run_starts
from storage import attributes, events, reports
from storage.database import Connection
from storage.reports import Span

# Late reports of one unit that are closer than this are judged in one span.
JOIN_WITHIN_MS = 30 * 60_000
LONGEST_STRIDE_MS = 6 * 3_600_000
SLICE_S = 0.01


@dataclass(slots=True)
class Revision:
    """What a transaction changed. A corrected event is in both lists, in its old form and its new."""

    added: list[Event] = field(default_factory=list)
    removed: list[Event] = field(default_factory=list)

    async def swap(self, connection: Connection, old: Sequence[Event], new: Sequence[Event]) -> None:
        before, after = {event.key: event for event in old}, {event.key: event for event in new}
        removed = [event for key, event in before.items() if key not in after or after[key] != event]
        added = [event for key, event in after.items() if key not in before or before[key] != event]
        await events.delete(connection, removed)
        await events.insert(connection, added)
        self.removed += removed
        self.added += added


def spans_of(late: Reports) -> list[Span]:
    """The stretches of time that reports, in order, fall in."""
    unit, times = late["unit"], late["time"]
    starts = run_starts(unit)
    starts[1:] |= np.diff(times) > JOIN_WITHIN_MS
    ends = np.roll(starts, -1)
    return [
        Span(*span) for span in zip(unit[starts].tolist(), times[starts].tolist(), times[ends].tolist(), strict=True)
    ]


async def _giving_way(connection: Connection, found: Iterator[Event]) -> AsyncIterator[Event]:
    """However much there is to judge, alarms get their turn, and the database sees that this writer is alive."""
    since = time.monotonic()
    for event in found:
        yield event
        if time.monotonic() - since > SLICE_S:
            await connection.execute("SELECT")
            since = time.monotonic()


async def _reported_by_units(connection: Connection, spans: Sequence[Span]) -> list[Event]:
    said = await attributes.in_spans(connection, spans, unit_harsh.NAMES)
    instants = [Span(unit, time_ms, time_ms) for unit, time_ms in said]
    carriers = await reports.in_spans(connection, instants)
    return [
        event
        for row, number in enumerate(carriers["unit"].tolist())
        for event in unit_harsh.unit_events(
            instants[number].unit, carriers.take(np.array([row])), said[instants[number][:2]]
        )
    ]


async def rejudge_harsh(
    connection: Connection, changed: Sequence[Span], rules: Rulebook, revision: Revision, foreign: Container[int] = ()
) -> None:
    """`changed` is where speed samples or fixes came, went or may have. `foreign` units report events of their own."""

    def widened(spans: Sequence[Span]) -> list[Span]:
        """Whether a unit's own event counts depends on the server's on either side of it."""
        more = unit_harsh.SAME_WITHIN_MS
        return [Span(s.unit, s.start - more, s.end + more) if s.unit in foreign else s for s in spans]

    judged = widened([Span(unit, start - LOOKS_AHEAD_MS, end + LOOKS_BACK_MS) for unit, start, end in changed])
    sure = widened(judged)
    needed = [Span(unit, start - LOOKS_BACK_MS, end + LOOKS_AHEAD_MS + TRACE_REACH_MS) for unit, start, end in sure]
    found, around = [], []
    async for event in _giving_way(connection, find_harsh(await reports.in_spans(connection, needed), rules.harsh)):
        if sure[event.unit].start <= event.time_ms <= sure[event.unit].end:
            around.append(replace(event, unit=sure[event.unit].unit))
            if judged[event.unit].start <= event.time_ms <= judged[event.unit].end:
                found.append(around[-1])
    reported = []
    if theirs := [span for span in sure if span.unit in foreign]:
        spans: dict[int, list[Span]] = {}
        for span in judged:
            spans.setdefault(span.unit, []).append(span)
        firsts = unit_harsh.first_of_each(await _reported_by_units(connection, theirs))
        reported = [e for e in firsts if any(span.start <= e.time_ms <= span.end for span in spans[e.unit])]
    # Last, so that a unit's event takes the place of a glitch at the same instant.
    found += unit_harsh.not_found_too(reported, around)
    await revision.swap(connection, await events.judged_in(connection, judged, HARSH_TYPES), found)


@dataclass(slots=True)
class _Front:
    """How far one unit's zone events are redone. `old` is the state that was stored for just before `span`."""

    waiting: list[Span]
    span: Span
    old: ZoneState | None = None
    stride_ms: int = CONTEXT_MS

    def begin(self, start: int, end: int) -> None:
        while self.waiting and self.waiting[0].start <= end:
            end = max(end, self.waiting.pop(0).end + CONTEXT_MS)
        self.span = Span(self.span.unit, start, end)

    def move_on(self, new: ZoneState, old: ZoneState, next_report: int | None) -> bool:
        """Once the new state meets the old one, what follows stands as it is. False when nothing is left."""
        if new != old and next_report is not None:
            self.old, self.stride_ms = old, min(2 * self.stride_ms, LONGEST_STRIDE_MS)
            self.begin(next_report, next_report + self.stride_ms)
        elif self.waiting:
            self.old, self.stride_ms = None, CONTEXT_MS
            self.begin(self.waiting[0].start, self.waiting[0].start)
        else:
            return False
        return True


async def _redo(connection: Connection, fronts: list[_Front], rules: Rulebook, revision: Revision) -> list[_Front]:
    spans = [front.span for front in fronts]
    loaded = await reports.in_spans(connection, [span._replace(start=span.start - CONTEXT_MS) for span in spans])
    legs = whole_legs(usable_fixes(loaded))
    own = legs.end["time"] >= np.array([span.start for span in spans])[legs.end["unit"]]
    stored = await events.states_around(connection, spans)
    states = {number: ZoneState.from_json(around.before) for number, around in enumerate(stored)}
    vehicles = {number: rules.vehicles.get(span.unit, Vehicle()) for number, span in enumerate(spans)}
    found = walk_all(Legs(legs.start[own], legs.end[own], legs.metres[own]), rules.index, states, vehicles)

    old_events = await events.judged_in(connection, spans, ZONE_TYPES)
    await revision.swap(
        connection,
        [event for event in old_events if event.zone == 0 or event.zone in rules.index.zones],
        [replace(event, unit=spans[event.unit].unit) for event in found.events],
    )
    await events.delete_states(connection, [span for span, around in zip(spans, stored, strict=True) if around.within])
    await events.insert_states(connection, [(spans[n].unit, at, state.to_json()) for n, at, state in found.changes])

    unfinished = []
    for front, around, new in zip(fronts, stored, states.values(), strict=True):
        old = ZoneState.from_json(around.within) if around.within else front.old or ZoneState.from_json(around.before)
        if front.move_on(new, old, around.next_report):
            unfinished.append(front)
    return unfinished


async def rejudge_zones(connection: Connection, late: Sequence[Span], rules: Rulebook, revision: Revision) -> None:
    """Each round takes one span of every unit, so the work is the backlog's length and not the history's."""
    by_unit: dict[int, _Front] = {}
    for span in late:
        if rules.concerns(span.unit):
            by_unit.setdefault(span.unit, _Front([], span)).waiting.append(span)
    fronts = list(by_unit.values())
    for front in fronts:
        front.begin(front.span.start, front.span.start)
    while fronts:
        fronts = await _redo(connection, fronts, rules, revision)
