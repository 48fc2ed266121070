"""A receiver's copy of the commands that wait, and the choice of which go on an ack."""

import asyncio
import contextlib
from collections.abc import Iterator, Sequence

from ingest.decode import Item, decode
from ingest.intake import Intake
from ingest.registry import REFRESH_EVERY_S
from schemas.batch import CommandNote
from schemas.bodies import ACK, COMMAND, NO_I32, NO_U16, Flag
from schemas.commands import MAX_ATTEMPTS, Waiting
from schemas.errors import Unavailable
from schemas.frame import MAX_BODY_BYTES
from schemas.reports import Reports
from schemas.times import now_ms
from storage import commands
from storage.database import Database

# Longer than an answer takes to get here, so that the acks of a burst of backlog don't use up every try.
RETRY_AFTER_MS = 3000
# A report shows a standstill only while it is this fresh.
STANDSTILL_FRESH_MS = 5000
STANDSTILL_SPEED = 100


def shows_standstill(reports: Reports, at_ms: int) -> bool:
    """The newest report is fresh and measured, and every speed in it is known and under 1 km/h.

    A receiver that lost the sky says zero too, so a speed from GNSS counts only with a fix.
    """
    if not len(reports):
        return False
    newest = reports.take(reports["time"].argsort()[-1:])
    speeds = [*newest.traces().tolist(), *(speed for speed in newest["speed"].tolist() if speed != NO_U16)]
    flags = Flag(int(newest["flags"][0]) & (Flag.ESTIMATED | Flag.TRACE_FROM_OBD))
    has_fix = newest["lat"][0] != NO_I32 and Flag.ESTIMATED not in flags
    accuracy, satellites = int(newest["accuracy"][0]), int(newest["satellites"][0])
    has_fix = has_fix and satellites >= 3 and (accuracy == NO_U16 or accuracy <= 1000)
    measured = has_fix or (Flag.TRACE_FROM_OBD in flags and newest["count"][0] > 0)
    fresh = abs(at_ms - int(newest["time"][0])) <= STANDSTILL_FRESH_MS
    return bool(speeds and measured and fresh and max(speeds) < STANDSTILL_SPEED)


class Mailbox:
    def __init__(self, database: Database, intake: Intake) -> None:
        self._database, self._intake = database, intake
        # By unit, then by command id. Nearly always empty, which is all that most acks ask of it.
        self.waiting: dict[int, dict[int, Waiting]] = {}
        # The time of the newest report seen here, for the units in `waiting`.
        self._newest: dict[int, int] = {}
        self._version = 0
        self._refreshing = asyncio.Lock()

    def for_ack(self, unit: int, items: Sequence[Item]) -> list[Waiting]:
        """The commands that go on the ack of these items, which are durable. Each counts as a try."""
        chosen, room = [], MAX_BODY_BYTES - ACK.size
        for waiting in self.due(unit, items):
            room -= COMMAND.size + len(waiting.order.command(waiting.id).payload)
            if room < 0:
                break
            chosen.append(waiting)
        self.note_sent(chosen)
        return chosen

    def due(self, unit: int, items: Sequence[Item] = ()) -> Iterator[Waiting]:
        """Oldest first, the commands that may be sent now, in answer to these durable items or to none."""
        now, own = now_ms(), self.waiting.get(unit)
        if not own:
            return
        batch, faults = decode(items, self._intake.window)
        newest = int(batch.reports["time"].max(initial=0))
        # A report that was set aside, or one that came before this, may be newer and say otherwise.
        standing = not faults and newest >= self._newest.get(unit, 0) and shows_standstill(batch.reports, now)
        self._newest[unit] = max(self._newest.get(unit, 0), min(newest, now))
        answered = {note.command for note in batch.command_notes}
        for waiting in sorted(own.values(), key=lambda waiting: waiting.id):
            if waiting.id in answered:
                self.note_answered(unit, waiting.id)
                continue
            if (
                waiting.attempts >= MAX_ATTEMPTS
                or not waiting.last_sent_ms + RETRY_AFTER_MS <= now < waiting.expires_ms
            ):
                continue
            if standing or not waiting.order.needs_standstill():
                yield waiting

    def note_sent(self, sent: Sequence[Waiting]) -> None:
        now = now_ms()
        for waiting in sent:
            self.waiting[waiting.unit][waiting.id] = waiting._replace(attempts=waiting.attempts + 1, last_sent_ms=now)
        if sent:
            self._intake.positions.submit([CommandNote(one.unit, one.id, now, "sent") for one in sent], len(sent))

    def note_answered(self, unit: int, command: int) -> None:
        """It is sent no more, though the database may not know of the answer yet."""
        if waiting := self.waiting.get(unit, {}).get(command):
            self.waiting[unit][command] = waiting._replace(attempts=MAX_ATTEMPTS)

    async def refresh(self) -> None:
        async with self._refreshing:
            async with self._database.connection() as connection:
                self._version, changed = await commands.changed_since(connection, self._version)
            for stored, is_live in changed:
                own = self.waiting.setdefault(stored.unit, {})
                # Our own last try may not have reached the database yet.
                known = own.pop(stored.id, stored)
                if is_live:
                    attempts, last = max(stored.attempts, known.attempts), max(stored.last_sent_ms, known.last_sent_ms)
                    own[stored.id] = stored._replace(attempts=attempts, last_sent_ms=last)
                elif not own:
                    del self.waiting[stored.unit]
                    self._newest.pop(stored.unit, None)

    async def keep_fresh(self) -> None:
        while True:
            await asyncio.sleep(REFRESH_EVERY_S)
            with contextlib.suppress(Unavailable):
                await self.refresh()
