"""Holds the last seconds of acceleration, and hands the black box those around an impact."""

from __future__ import annotations

from firmware_ref.logic.clock import Clock
from firmware_ref.store.black_box import BlackBox
from schemas.questions import AXES

HELD_MS = 6000
# An impact is reported a second after its end, so this and what is held give two seconds or more on each side.
AFTER_MS = 2000


class Recorder:
    def __init__(self, black_box: BlackBox, clock: Clock, step_us: int) -> None:
        self._black_box, self._clock, self._step_us = black_box, clock, step_us
        self._held = b""
        self._last_at = 0
        self._until: int | None = None

    def add(self, now: int, samples: bytes) -> None:
        self._held = (self._held + samples)[-AXES.size * (HELD_MS * 1000 // self._step_us) :]
        self._last_at = now
        if self._until is not None and now >= self._until:
            self._black_box.add_acceleration(*self._take())
            self._until = None

    def impact(self, now: int) -> None:
        """What there is goes to flash at once, in case the power is next."""
        self._black_box.add_acceleration(*self._take())
        self._black_box.flush()
        self._until = now + AFTER_MS

    def tampering(self, is_first: bool) -> None:
        self._black_box.keep_evidence(*self._span(), is_first)

    def _span(self) -> tuple[int, int, int, bytes]:
        first_at = self._last_at - (len(self._held) // AXES.size - 1) * self._step_us // 1000
        return (*self._clock.stamp(max(first_at, 0)), self._step_us, self._held)

    def _take(self) -> tuple[int, int, int, bytes]:
        span, self._held = self._span(), b""
        return span
