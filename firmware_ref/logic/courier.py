"""Decides what goes to the server next, and what an ack or a silence means.

The order is: alarms, the live position, results of commands, and the backlog. Questions go beside them.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, Sequence

from firmware_ref.logic.channels import Channels
from firmware_ref.logic.clock import Clock
from firmware_ref.logic.loading import load_alarms, load_reports
from firmware_ref.logic.sealer import Sealer
from firmware_ref.store.outbox import Outbox, Place
from schemas.bodies import Command, Hello, hello_body, read_ack, results_body
from schemas.frame import NONCE_BYTES, FrameError, Kind
from schemas.questions import Verdict

# A link that fails at once is not tried again at once.
MIN_TRY_MS = 1000
MAX_LATE_FLIGHTS = 32
MAX_ERRAND_REST_MS = 600_000


class Errand(Protocol):
    """Something that asks the server questions, one at a time. One that gets no answer is asked for again."""

    def question(self, now: int) -> bytes | None: ...

    def answered(self, now: int, question: bytes, verdict: int, content: bytes) -> None: ...


class Send(NamedTuple):
    channel: str
    nonce: bytes
    frame: bytes
    timeout_ms: int


class Acked(NamedTuple):
    kind: int
    carried: Sequence[Any]
    commands: Sequence[Command]


class _Flight(NamedTuple):
    kind: int
    # Places in the outbox, ids of commands, or an errand and its question.
    carried: Sequence[Any]
    channel: str
    sent_at: int
    deadline: int


class Courier:
    def __init__(self, sealer: Sealer, channels: Channels, outbox: Outbox, clock: Clock, hello: Hello) -> None:
        self._sealer, self._channels, self._outbox, self._clock, self._hello = sealer, channels, outbox, clock, hello
        self._flights: dict[bytes, _Flight] = {}
        # Given up on. On a slow link their acks still come, and still count.
        self._late: dict[bytes, _Flight] = {}
        self._errand_rests: dict[Errand, tuple[int, int]] = {}
        self._answered_at = -1
        self._live: Place | None = None
        self._greeted = self._hurried = False
        # On a link slower than the reports there is always a newer one, and nothing else would ever go.
        self._live_had_its_turn = False

    def hurry(self) -> None:
        """For a new alarm: it waits neither for a back-off nor for frames in flight."""
        self._hurried, self._channels.rest_until = True, 0

    def poll(self, now: int, results: Sequence[tuple[int, int]] | None, errands: Sequence[Errand]) -> list[Send]:
        """With None for `results`, only positions and alarms go."""
        self._give_up(now)
        sends = []
        while now >= self._channels.rest_until and (load := self._next(now, results)):
            sends.append(self._launch(now, *load))
        self._hurried = self._hurried and self._clock.offset is None
        if self._channels.is_up and not self._outbox.alarms:
            asking = self._carried(Kind.QUESTION)
            for errand in errands:
                is_free = errand not in asking and now >= self._errand_rests.get(errand, (0, 0))[0]
                if is_free and (question := errand.question(now)):
                    sends.append(self._launch(now, Kind.QUESTION, (errand, question), question))
        return sends

    def _carried(self, kind: Kind) -> set[Any]:
        return {own for flight in self._flights.values() if flight.kind == kind for own in flight.carried}

    def _next(self, now: int, results: Sequence[tuple[int, int]] | None) -> tuple[Kind, Sequence[Any], bytes] | None:
        kinds = [flight.kind for flight in self._flights.values() if flight.kind != Kind.QUESTION]
        has_room = len(kinds) < self._channels.window
        if self._clock.offset is None:
            # Nothing can be dated yet, and the ack of a hello tells the time.
            return self._greeting(0) if has_room else None
        if self._outbox.alarms:
            hurried, self._hurried = self._hurried, False
            places, body = (
                load_alarms(self._outbox, self._clock, self._carried(Kind.ALARMS)) if has_room or hurried else ([], b"")
            )
            return (Kind.ALARMS, places, body) if places else None
        if not has_room:
            return None
        reports, busy = self._outbox.reports, self._carried(Kind.REPORTS)
        live = reports.newest if reports.newest and reports.newest.place not in busy else None
        had_its_turn, self._live_had_its_turn = self._live_had_its_turn, False
        if live and not had_its_turn:
            self._live = live.place
            return (Kind.REPORTS, *load_reports([live], self._clock))
        if results and Kind.RESULTS not in kinds:
            return Kind.RESULTS, [command for command, _ in results], results_body(results)
        places, body = load_reports(reports.waiting(busy), self._clock)
        if live and not places:
            places, body = load_reports([live], self._clock)
        if places:
            return Kind.REPORTS, places, body
        if results is not None and not self._greeted and Kind.HELLO not in kinds:
            return self._greeting(now + self._clock.offset)
        return None

    def _greeting(self, time_ms: int) -> tuple[Kind, Sequence[Any], bytes]:
        return Kind.HELLO, [time_ms], hello_body(self._hello._replace(time_ms=time_ms))

    def _launch(self, now: int, kind: Kind, carried: Sequence[Any], body: bytes) -> Send:
        nonce, frame = self._sealer.seal(kind, body)
        channel, timeout_ms = self._channels.current, self._channels.timeout_ms
        self._flights[nonce] = _Flight(kind, carried, channel, now, now + timeout_ms)
        return Send(channel, nonce, frame, timeout_ms)

    def not_sent(self, nonce: bytes) -> None:
        """The driver knows already that no answer will come."""
        if flight := self._flights.get(nonce):
            self._flights[nonce] = flight._replace(deadline=min(flight.deadline, flight.sent_at + MIN_TRY_MS))

    def _give_up(self, now: int) -> None:
        for nonce, flight in list(self._flights.items()):
            if now < flight.deadline or nonce not in self._flights:
                continue
            if flight.kind == Kind.QUESTION:
                del self._flights[nonce]
                self._rest(now, flight.carried[0])
            elif self._answered_at > flight.sent_at:
                self._late[nonce] = self._flights.pop(nonce)
                self._channels.lost_one()
            else:
                # All that are out share one silence, which is one failed try.
                for other in [own for own, out in self._flights.items() if out.kind != Kind.QUESTION]:
                    self._late[other] = self._flights.pop(other)
                self._channels.failed(now, flight.sent_at)
        while len(self._late) > MAX_LATE_FLIGHTS:
            del self._late[next(iter(self._late))]

    def _rest(self, now: int, errand: Errand) -> None:
        pause_ms = min(max(self._errand_rests.get(errand, (0, 0))[1] * 2, MIN_TRY_MS), MAX_ERRAND_REST_MS)
        self._errand_rests[errand] = now + pause_ms, pause_ms

    def receive(self, now: int, frame: bytes) -> Acked | None:
        """Only an authentic answer to a frame that is still unanswered counts, so nothing can be played back."""
        kind, body = self._sealer.open(frame) or (0, b"")
        nonce = body[:NONCE_BYTES]
        flight = self._flights.get(nonce) or self._late.get(nonce)
        if not flight or kind != (Kind.ANSWER if flight.kind == Kind.QUESTION else Kind.ACK) or body == nonce:
            return None
        self._flights.pop(nonce, None)
        self._late.pop(nonce, None)
        if kind == Kind.ANSWER:
            errand, question = flight.carried
            if body[NONCE_BYTES] == Verdict.LATER:
                self._rest(now, errand)
            else:
                self._errand_rests.pop(errand, None)
                errand.answered(now, question, body[NONCE_BYTES], body[NONCE_BYTES + 1 :])
            return None
        try:
            ack = read_ack(body)
        except FrameError:
            return None
        self._answered_at = now
        self._channels.answered(now, flight.channel)
        self._clock.from_server(now, ack.time_ms, now - flight.sent_at)
        if flight.kind == Kind.ALARMS:
            self._outbox.alarms_done(flight.carried)
        elif flight.kind == Kind.REPORTS:
            self._outbox.reports.done(flight.carried)
            self._live_had_its_turn = self._live in flight.carried and len(flight.carried) == 1
        self._greeted = self._greeted or (flight.kind == Kind.HELLO and bool(flight.carried[0]))
        return Acked(flight.kind, flight.carried, ack.commands)
