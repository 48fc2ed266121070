"""The unit's end of a handheld's visit: pair by PIN, open with the server's code, exchange, close."""

from __future__ import annotations

import hmac
from typing import Callable

from firmware_ref.codecs.handheld import MAX_LINE_BYTES, NONCE_BYTES, Session, pin_proof
from firmware_ref.logic.clock import Clock
from firmware_ref.logic.service_data import CLOSED, ServiceData
from firmware_ref.store.notebook import Notebook
from schemas.service_codes import TICKET, secret_of

IDLE_MS = 120_000
MAX_FAILURES, LOCKED_MS = 3, 300_000


class _Refused(Exception):
    """With the word that the handheld is told."""


class Handheld:
    def __init__(
        self, key: bytes, data: ServiceData, notebook: Notebook, clock: Clock, random: Callable[[int], bytes]
    ) -> None:
        self._key, self._data, self._notebook, self._clock, self._random = key, data, notebook, clock, random
        self._rest = b""
        self._heard_at = self._failures = self._locked_until = 0
        self._end()

    def _end(self) -> None:
        # The word that is expected next. PAIR may come at any time.
        self._next, self._pin, self._nonces = "PAIR", "", b""
        self._session: Session | None = None

    def pin_to_show(self, now: int) -> str | None:
        return self._pin if self._next == "PIN" and now - self._heard_at < IDLE_MS else None

    def receive_data(self, now: int, data: bytes, is_restricted: bool) -> bytes:
        *lines, rest = (self._rest + data).split(b"\n")
        self._rest = rest[-MAX_LINE_BYTES:]
        replies = []
        for word, *values in filter(None, (line[-MAX_LINE_BYTES:].decode("latin-1").split() for line in lines)):
            if now - self._heard_at >= IDLE_MS:
                self._end()
            self._heard_at = now
            try:
                if is_restricted or now < self._locked_until:
                    raise _Refused("restricted" if is_restricted else "locked")
                replies.append(self._step(now, word, values))
            except (_Refused, ValueError) as error:
                self._end()
                replies.append(f"ERROR {error if isinstance(error, _Refused) else 'garbled'}")
        return "".join(f"{reply}\n" for reply in replies).encode()

    def _step(self, now: int, word: str, values: list[str]) -> str:
        if word == "PAIR":
            [theirs] = map(bytes.fromhex, values)
            self._end()
            self._next, self._nonces = "PIN", theirs + self._random(NONCE_BYTES)
            self._pin = f"{int.from_bytes(self._random(8), 'big') % 10**6:06}"
            return f"SHOWN {self._nonces[-NONCE_BYTES:].hex()}"
        if word != self._next:
            raise _Refused("out_of_turn")
        if word == "PIN":
            [proof] = map(bytes.fromhex, values)
            self._require(now, hmac.compare_digest(proof, pin_proof(self._pin, self._nonces)), "wrong_pin")
            self._next = "OPEN"
            return "PAIRED"
        if self._session is None:
            ticket, proof = map(bytes.fromhex, values)
            self._next, self._session = "DATA", self._open(now, ticket, proof)
            return f"OPENED {self._session.unit_proof.hex()}"
        [sealed] = values
        answer = self._data.answer(now, self._session.open(sealed))
        reply = f"DATA {self._session.seal(answer)}"
        if answer == CLOSED:
            self._end()
        return reply

    def _require(self, now: int, holds: bool, otherwise: str) -> None:
        if not holds:
            self._failures += 1
            if self._failures % MAX_FAILURES == 0:
                self._locked_until = now + LOCKED_MS
            raise _Refused(otherwise)

    def _open(self, now: int, ticket: bytes, proof: bytes) -> Session:
        session = Session(secret_of(self._key, ticket), self._pin, self._nonces, is_unit=True)
        is_ours = len(ticket) == TICKET.size and hmac.compare_digest(proof, session.handheld_proof)
        self._require(now, is_ours, "wrong_code")
        if self._clock.offset is None:
            raise _Refused("no_clock")
        # A ticket's hexadecimal begins with its expiry, so as text it sorts by that.
        present = f"{(now + self._clock.offset) // 1000:08x}"
        used = [own for own in self._notebook.get("used_codes", []) if own >= present]
        if ticket.hex() < present or ticket.hex() in used:
            raise _Refused("code_expired" if ticket.hex() < present else "code_used")
        self._notebook.save(used_codes=[*used, ticket.hex()])
        self._failures = 0
        return session
