"""A batch in, one transaction out: its reports and everything that follows from them."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence

import numpy as np

from processors import metrics, quality
from processors.alarms.desk import Desk
from processors.arrears import Arrears
from processors.harsh import TRACE_REACH_MS, HarshLimits
from processors.lights.orders import order_switches
from processors.marks import Marks
from processors.memory import RECALL_MS, Memory
from processors.novelty import not_stored_yet, store_attributes
from processors.rejudge import Revision, rejudge_harsh, rejudge_zones, spans_of
from processors.rulebook import Rulebook
from processors.speed import MAX_STEP_MS
from processors.track import CONTEXT_MS, MAX_ACCURACY_M
from processors.zone_state import ZoneState
from processors.zone_walk import Findings, Walk
from schemas.batch import Attributes, Batch
from schemas.events import RULE_TYPES
from schemas.lights import USUAL_LEAD_S
from schemas.reports import Ints, Reports, distinct, run_starts
from schemas.times import DAY_MS, now_ms
from storage import alarm_rules, arrears, attributes, commands, events, live, notices, reports
from storage.database import WRITER_SETTINGS, Connection, Database
from storage.journal import Journal
from storage.partitions import ensure_partitions
from storage.reports import Span

# Called inside the transaction with what it changed.
OnRevision = Callable[[Connection, Revision], Awaitable[None]]


class Pipeline:
    """A `Sink`. Storing a batch twice, or through two pipelines at once, gives the rows of storing it once.

    With `arrears`, the events of late reports may be left for `settle_piece`.
    """

    def __init__(
        self,
        database_url: str,
        limits: HarshLimits,
        on_revision: OnRevision | None = None,
        desk: Desk | None = None,
        light_lead_s: float = USUAL_LEAD_S,
        arrears: Arrears | None = None,
    ) -> None:
        self._database = Database(database_url, settings=WRITER_SETTINGS)
        # Alarms take no unit's lock and have their own connections, so they never wait behind reports.
        self._side_door = Database(database_url, size=2, settings=WRITER_SETTINGS)
        self._rules = Rulebook(limits)
        self._marks, self._light_lead_s = Marks(), light_lead_s
        self._on_revision, self._arrears = on_revision, arrears
        self._desk = desk or Desk()
        self._one_at_a_time = asyncio.Lock()
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._memory, self._journal = Memory(), Journal()
        self._days: set[int] = set()
        self._attribute_days: set[int] = set()

    async def close(self) -> None:
        await self._database.close()
        await self._side_door.close()

    async def store(self, batch: Batch) -> None:
        if batch.alarms:
            async with self._side_door.transaction() as connection:
                raised = await self._desk.raise_alarms(connection, batch.alarms)
            self._desk.committed()
            for alarm in raised:
                metrics.ALARMS.labels(alarm.level).inc()
        if batch.set_aside or batch.greetings or batch.command_notes or batch.messages:
            async with self._side_door.transaction() as connection:
                await notices.insert_set_aside(connection, batch.set_aside)
                await notices.insert_greetings(connection, batch.greetings)
                await notices.insert_messages(connection, batch.messages)
                await commands.apply_notes(connection, batch.command_notes)
        if len(batch.reports):
            async with self._turn():
                with metrics.BATCH_SECONDS.time():
                    await self._store_reports(batch.reports.in_order(), batch.attributes)

    async def settle_piece(self) -> bool:
        """Judges some of the spans that were put off. False if there are none."""
        if self._arrears is None:
            return False
        async with self._database.connection() as connection:
            if not (piece := await self._arrears.next_piece(connection)):
                return False
        try:
            async with self._turn():
                await self._settle(piece)
        except Exception:
            self._arrears.ended(piece, failed=True)
            raise
        self._arrears.ended(piece, failed=False)
        return True

    @contextlib.asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        async with self._one_at_a_time:
            try:
                yield
            except BaseException:
                self._start_afresh()
                raise

    async def _settle(self, piece: Sequence[Span]) -> None:
        revision, units = Revision(), np.unique([span.unit for span in piece])
        async with self._database.transaction() as connection:
            await self._lock(connection, units)
            taken = await arrears.take(connection, units.tolist(), piece[-1])
            await self._rejudge(connection, spans := reports.joined(taken, CONTEXT_MS), [], revision)
            await quality.note(connection, Reports.empty(), revision, spans)
            await self._pass_on(connection, revision)
        self._memory.forget(units)
        metrics.ARREARS.labels("settled").inc(len(taken))
        metrics.count_revision(revision.added, revision.removed)

    async def _store_reports(self, incoming: Reports, extras: Sequence[Attributes]) -> None:
        revision, waited_ms = Revision(), now_ms() - int(incoming["received"].min())
        async with self._database.connection() as connection:
            if days := set(distinct(incoming["time"] // DAY_MS).tolist()) - self._days:
                await ensure_partitions(connection, days)
                self._days |= days
            if days := {own.time_ms // DAY_MS for own in extras} - self._attribute_days:
                await ensure_partitions(connection, days, attributes.TABLE)
                self._attribute_days |= days
            async with connection.transaction():
                units = incoming["unit"][run_starts(incoming["unit"])].astype(np.int64)
                await self._lock(connection, units)
                await self._recall(connection, units[~self._memory["known"][units]])
                new, losers = await not_stored_yet(connection, incoming, self._memory["newest"])
                await notices.insert_set_aside(connection, losers)
                is_old = new["time"] <= self._memory["newest"][new["unit"]]
                behind = distinct(new["unit"][is_old])
                put_off = self._arrears is not None and self._arrears.puts_off(len(behind), waited_ms)
                # Put off, late reports are to the rules as if they had not come yet.
                is_late = is_old if put_off else np.isin(new["unit"], behind)
                late_spans = spans_of(new.take(is_late))
                if put_off:
                    await arrears.add(connection, late_spans)
                reported_harsh = await store_attributes(connection, extras, self._memory["newest"])
                due = self._memory.due_to_note(new) if len(new) else {}
                async with reports.copying_in(connection, new):
                    changed, found = self._follow(new.take(~is_late))
                if due:
                    await reports.note_progress(connection, due)
                if len(new):
                    await order_switches(connection, new, self._marks.emergencies, self._light_lead_s)
                await revision.swap(connection, [], found.events)
                await events.insert_states(connection, [(u, at, state.to_json()) for u, at, state in found.changes])
                if len(new) or reported_harsh:
                    await self._rejudge(connection, [] if put_off else late_spans, changed + reported_harsh, revision)
                    await quality.note(connection, new, revision)
                if len(new):
                    await live.note(connection, new)
                await self._pass_on(connection, revision)
        if put_off:
            metrics.ARREARS.labels("put_off").inc(len(late_spans))
        else:
            self._memory.forget(behind)
        metrics.count_reports(len(incoming), len(new), int(is_late.sum()))
        metrics.count_revision(revision.added, revision.removed)

    async def _pass_on(self, connection: Connection, revision: Revision) -> None:
        await alarm_rules.note_breaches(connection, [e for e in revision.added if e.type in RULE_TYPES])
        if self._on_revision and (revision.added or revision.removed):
            await self._on_revision(connection, revision)

    async def _lock(self, connection: Connection, units: Ints) -> None:
        """Locks these units, forgets what no longer holds of any, and brings the rules up to date."""
        memory, rules = self._memory, self._rules
        turn = await self._journal.take_turn(connection, units)
        memory.forget(turn.stale_units)
        memory.forget_lanes(turn.stale_lanes)
        if await rules.refresh(connection, turn.devices_version, turn.zones_version):
            memory.rules_changed()
        await self._marks.refresh(connection, turn.devices_version)
        if units[-1] > rules.highest_unit:
            raise LookupError(f"no device has the unit number {units[-1]}")
        memory.make_room(rules.highest_unit)

    async def _recall(self, connection: Connection, cold: Ints) -> None:
        memory, rules = self._memory, self._rules
        if len(cold):
            noted = await reports.progress(connection, cold.tolist())
            times = {unit: own.report_ms for unit, own in noted.items()}
            tails = await reports.tails(connection, times, RECALL_MS, CONTEXT_MS, MAX_ACCURACY_M)
            states = await events.latest_states(connection, list(noted))
            memory.recall(cold, tails, noted, rules.harsh)
            memory.keep_states({unit: ZoneState.from_json(states.get(unit)) for unit in cold.tolist()}, rules.index)

    def _follow(self, live: Reports) -> tuple[list[Span], Findings]:
        """Takes in reports that are in order. Returns where harsh events may have changed, and what zones gave."""
        if not len(live):
            return [], Findings()
        memory, rules = self._memory, self._rules
        changed, legs = memory.follow_speeds(live, rules.harsh), memory.follow_track(live)
        units = legs.end["unit"]
        walk = Walk(legs, rules.index, rules.group_codes(units), rules.own_limits(units))
        restless = walk.restless(memory["zones_mark"][units], memory["calm_until"][units])
        states = {unit: memory.state(unit) for unit in restless}
        found = walk.run(states, rules.vehicles)
        memory.keep_states(states, rules.index)
        return changed, found

    async def _rejudge(self, connection: Connection, late: list[Span], changed: list[Span], revision: Revision) -> None:
        if changed := [span._replace(start=span.start - TRACE_REACH_MS - MAX_STEP_MS) for span in late] + changed:
            await rejudge_harsh(connection, changed, self._rules, revision, self._marks.foreign)
        await rejudge_zones(connection, late, self._rules, revision)
