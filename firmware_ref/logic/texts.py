"""Which SMS to send: word of an accident to the contacts, and level 1 alarms to the server when all else is down."""

from __future__ import annotations

import base64
from typing import NamedTuple, Sequence

from firmware_ref.logic.clock import Clock
from firmware_ref.logic.loading import by_urgency
from firmware_ref.logic.sealer import Sealer
from firmware_ref.store.notebook import Notebook
from firmware_ref.store.outbox import Outbox
from schemas.bodies import AlarmKind, alarms_body
from schemas.frame import Kind

RETRY_MS = 15_000
# A contact's number that fails for this long is more likely wrong than out of reach.
QUICK_TRIES, SLOW_RETRY_MS = 40, 600_000
MAX_WAITING = 20
# Each costs money, and a condition that lasts says nothing new by repeating.
REPEAT_MS = 3_600_000
_EACH_TIME = (AlarmKind.PANIC, AlarmKind.CRASH, AlarmKind.ROLLOVER)


class Text(NamedTuple):
    number: str
    words: str
    # Of an alarm: its kind and sequence.
    alarm: tuple[int, int] | None = None


class Texts:
    def __init__(self, notebook: Notebook, outbox: Outbox, clock: Clock, sealer: Sealer, server: str | None) -> None:
        self._notebook, self._outbox, self._clock, self._sealer, self._server = notebook, outbox, clock, sealer, server
        # By number, so that a wrong one holds up no other.
        self._not_before: dict[str, int] = {}
        self._refusals: dict[str, int] = {}
        self._kind_not_before: dict[int, int] = {}

    def tell(self, numbers: Sequence[str], words: str) -> None:
        if numbers:
            waiting = self._notebook.get("texts", []) + [[number, words] for number in numbers]
            self._notebook.save(texts=waiting[-MAX_WAITING:])
            self._refusals.clear()
            self._not_before.clear()

    def due(self, now: int, data_is_down: bool) -> Text | None:
        if data_is_down and self._server and now >= self._not_before.get(self._server, 0):
            texted = self._notebook.get("texted", [])
            for _, alarm in by_urgency(self._outbox, self._clock):
                if (
                    alarm.level == 1
                    and alarm.sequence not in texted
                    and now >= self._kind_not_before.get(alarm.kind, 0)
                ):
                    _, frame = self._sealer.seal(Kind.ALARMS, alarms_body([alarm]))
                    return Text(
                        self._server, f"RASTRO {base64.b64encode(frame).decode()}", (alarm.kind, alarm.sequence)
                    )
        waiting = (Text(number, words) for number, words in self._notebook.get("texts", []))
        return next((text for text in waiting if now >= self._not_before.get(text.number, 0)), None)

    def sent(self, now: int, text: Text, was_taken: bool) -> None:
        """An alarm stays in the outbox all the same: an SMS has no ack."""
        if not was_taken:
            self._refusals[text.number] = count = self._refusals.get(text.number, 0) + 1
            self._not_before[text.number] = now + (RETRY_MS if text.alarm or count < QUICK_TRIES else SLOW_RETRY_MS)
        elif text.alarm:
            kind, sequence = text.alarm
            self._kind_not_before[kind] = 0 if kind in _EACH_TIME else now + REPEAT_MS
            waiting = {alarm.sequence for _, alarm in self._outbox.alarms.values()}
            self._notebook.save(texted=[*(own for own in self._notebook.get("texted", []) if own in waiting), sequence])
        else:
            self._refusals.pop(text.number, None)
            self._notebook.save(texts=[own for own in self._notebook.get("texts") if own != [text.number, text.words]])
