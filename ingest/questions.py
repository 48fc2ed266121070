"""Answers units' questions from the database. They don't go through Kafka, and never hold up reports."""

import asyncio
import logging
from collections import Counter

from ingest.clock import ClockWindow
from ingest.door import Opened, seal_answer
from schemas import passwords
from schemas.drivers import peppered
from schemas.errors import Unavailable
from schemas.frame import FrameError
from schemas.images import MAX_PROGRAM_BYTES
from schemas.keys import MasterKey
from schemas.questions import CHUNK, CHUNK_BYTES, SIGN_OUT, STANDING, Topic, Verdict, fields, read_piece, read_sign_in
from storage import black_box, drivers, firmware
from storage.database import Database

MAX_IN_HAND, MAX_IN_HAND_OF_A_UNIT = 256, 8

_Answer = tuple[Verdict, bytes]
_NO: _Answer = Verdict.NO, b""

log = logging.getLogger(__name__)


class Questions:
    def __init__(self, database: Database, master: MasterKey, window: ClockWindow) -> None:
        self._database, self._master, self._window = database, master, window
        self._in_hand: set[asyncio.Task[bytes]] = set()
        self._of_unit: Counter[int] = Counter()
        # A hash takes 19 MB and a core.
        self._hashing = asyncio.Semaphore(1)

    def take(self, question: Opened) -> "asyncio.Task[bytes] | None":
        """The sealed answer to come, or None if too many are in hand."""
        if len(self._in_hand) >= MAX_IN_HAND or self._of_unit[question.unit] >= MAX_IN_HAND_OF_A_UNIT:
            return None

        def done(task: "asyncio.Task[bytes]") -> None:
            self._in_hand.discard(task)
            self._of_unit -= Counter([question.unit])

        task = asyncio.create_task(self._sealed(question))
        task.add_done_callback(done)
        self._in_hand.add(task)
        self._of_unit[question.unit] += 1
        return task

    async def _sealed(self, question: Opened) -> bytes:
        topics = {
            Topic.SIGN_IN.value: self._sign_in,
            Topic.SIGN_OUT.value: self._sign_out,
            Topic.UPDATE.value: self._update,
            Topic.CHUNK.value: self._chunk,
            Topic.BLACK_BOX.value: self._black_box,
        }
        try:
            topic = topics.get(int.from_bytes(question.body[:1]))
            verdict, content = await topic(question, question.body[1:]) if topic else _NO
        except FrameError as error:
            log.warning("question_malformed", extra={"unit": question.unit, "error": str(error)})
            verdict, content = _NO
        except Unavailable:
            verdict, content = Verdict.LATER, b""
        return seal_answer(question, bytes([verdict]) + content)

    async def _sign_in(self, question: Opened, content: bytes) -> _Answer:
        time_ms, driver_id, pin = read_sign_in(content)
        if not self._window.holds(time_ms, question.received_ms):
            return _NO
        attempt = peppered(self._master, content.hex())
        async with self._database.transaction() as connection:
            if not await drivers.begin_attempt(connection, question.unit, attempt):
                return Verdict.LOCKED, b""
            known = await drivers.credentials(connection, driver_id)
        async with self._hashing:
            right = await asyncio.to_thread(passwords.matches, known[2] if known else None, peppered(self._master, pin))
        if not (known and right):
            return _NO
        async with self._database.transaction() as connection:
            await drivers.pin_was_right(connection, question.unit, attempt)
            await drivers.start_shift(connection, question.unit, time_ms, known[0])
        return Verdict.YES, known[1].encode()

    async def _sign_out(self, question: Opened, content: bytes) -> _Answer:
        [time_ms] = fields(SIGN_OUT, content)
        if not self._window.holds(time_ms, question.received_ms):
            return _NO
        async with self._database.transaction() as connection:
            await drivers.start_shift(connection, question.unit, time_ms, None)
        return Verdict.YES, b""

    async def _update(self, question: Opened, content: bytes) -> _Answer:
        running, failed = fields(STANDING, content)
        async with self._database.connection() as connection:
            await firmware.note_standing(connection, question.unit, running, failed)
            manifest = await firmware.offer(connection, question.unit, running)
        return (Verdict.YES, manifest) if manifest else _NO

    async def _chunk(self, question: Opened, content: bytes) -> _Answer:
        version, offset = fields(CHUNK, content)
        async with self._database.connection() as connection:
            chunk = await firmware.chunk(
                connection, question.unit, version, min(offset, MAX_PROGRAM_BYTES), CHUNK_BYTES
            )
        return (Verdict.YES, chunk) if chunk else _NO

    async def _black_box(self, question: Opened, content: bytes) -> _Answer:
        piece = read_piece(content)
        async with self._database.connection() as connection:
            await black_box.add(connection, question.unit, piece)
        return Verdict.YES, b""
