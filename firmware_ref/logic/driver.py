"""Who is driving. The server checks the PIN, and the unit keeps no copy of it."""

from __future__ import annotations

from firmware_ref.logic.clock import Clock
from firmware_ref.store.notebook import Notebook
from schemas.questions import SIGN_OUT, Topic, Verdict, sign_in_question

ANSWER_WITHIN_MS = 20_000
# A driver who has left the vehicle off for this long has forgotten to sign out.
OFF_FOR_MS = 30 * 60_000
MAX_SIGN_OUTS = 20


class Driver:
    """An errand."""

    def __init__(self, notebook: Notebook, clock: Clock) -> None:
        self._notebook, self._clock = notebook, clock
        self._asking: tuple[int, str, str] | None = None
        self._on_at: int | None = None
        # The name of the words to show, for the panel to take.
        self.refusal: str | None = None

    @property
    def name(self) -> str | None:
        name: str | None = self._notebook.get("driver")
        return name

    @property
    def is_checking(self) -> bool:
        return self._asking is not None

    def sign_in(self, now: int, driver_id: str, pin: str) -> None:
        self._asking = now, driver_id, pin

    def sign_out(self, now: int) -> None:
        waiting = [*self._notebook.get("sign_outs", []), self._clock.stamp(now)]
        self._notebook.save(driver=None, sign_outs=waiting[-MAX_SIGN_OUTS:])

    def update(self, now: int, ignition: bool | None) -> None:
        if self._asking and now - self._asking[0] > ANSWER_WITHIN_MS:
            self._asking, self.refusal = None, "no_network"
        if ignition is not False or self._on_at is None or not self.name:
            self._on_at = now
        elif now - self._on_at > OFF_FOR_MS:
            self.sign_out(now)

    def question(self, now: int) -> bytes | None:
        if waiting := self._notebook.get("sign_outs"):
            return bytes([Topic.SIGN_OUT]) + SIGN_OUT.pack(self._clock.dated(*waiting[0]))
        if self._asking:
            return sign_in_question(self._clock.stamp(self._asking[0])[1], *self._asking[1:])
        return None

    def answered(self, now: int, question: bytes, verdict: int, content: bytes) -> None:
        if question[0] == Topic.SIGN_OUT:
            self._notebook.save(sign_outs=self._notebook.get("sign_outs")[1:])
            return
        self._asking = None
        if verdict == Verdict.YES:
            self._notebook.save(driver=content.decode(errors="replace"))
        else:
            self.refusal = "locked" if verdict == Verdict.LOCKED else "wrong"
