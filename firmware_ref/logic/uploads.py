"""Sends the spans of the black box that the server has asked for."""

from __future__ import annotations

from typing import Iterator

from firmware_ref.logic.clock import Clock
from firmware_ref.store.black_box import BlackBox
from firmware_ref.store.notebook import Notebook
from schemas.questions import Channel, Piece, Topic


class Uploads:
    """An errand. After a restart a span is sent from its beginning, and the server keeps each piece once."""

    def __init__(self, notebook: Notebook, black_box: BlackBox, clock: Clock) -> None:
        self._notebook, self._black_box, self._clock = notebook, black_box, clock
        self._pieces: Iterator[Piece | None] | None = None
        self._piece: Piece | None = None

    def _span(self, start_s: int, end_s: int) -> Iterator[Piece | None]:
        """None after each file, so that a long search does not hold up the unit."""
        for file in self._black_box.files():
            dated = (piece._replace(time_ms=self._clock.dated(boot, piece.time_ms)) for boot, piece in file)
            yield from (own for own in dated if own.end_ms >= start_s * 1000 and own.time_ms < (end_s + 1) * 1000)
            yield None
        yield Piece(Channel.END, start_s * 1000, end_s - start_s)

    def question(self, now: int) -> bytes | None:
        if not (spans := self._notebook.get("spans")):
            return None
        self._pieces = self._pieces or self._span(*spans[0])
        self._piece = self._piece or next(self._pieces)
        return bytes([Topic.BLACK_BOX]) + self._piece.pack() if self._piece else None

    def answered(self, now: int, question: bytes, verdict: int, content: bytes) -> None:
        if question[1] == Channel.END:
            self._pieces = None
            self._notebook.save(spans=self._notebook.get("spans")[1:])
        self._piece = None
