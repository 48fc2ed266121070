"""The last month's speeds, the acceleration around each impact, and what led up to tampering."""

from __future__ import annotations

import contextlib
import logging
import struct
from collections import deque
from typing import Iterator

from firmware_ref.store.flash import Flash
from firmware_ref.store.log import Log
from schemas.bodies import NO_U8
from schemas.questions import AXES, MAX_PIECE_BYTES, Channel, Piece, read_piece

BUDGETS = {"speeds": 4 * 2**20, "impacts": 2**20, "evidence": 2**18}
SECONDS_A_PIECE = 60
EVIDENCE_PIECES = 10

_BOOT = struct.Struct(">I")

log = logging.getLogger(__name__)


class BlackBox:
    """Times come with a boot, as in the outbox."""

    def __init__(self, flash: Flash) -> None:
        self._logs = {name: Log(flash, name) for name in BUDGETS}
        self._recent: deque[tuple[int, Piece]] = deque(maxlen=EVIDENCE_PIECES)
        self._speeds = bytearray()
        self._start = (0, 0)

    def add_speed(self, boot: int, time_ms: int, kmh: float | None) -> None:
        """For each second. A minute is written at a time, to spare the flash."""
        if (boot, time_ms - 1000 * len(self._speeds)) != self._start:
            self.flush()
            self._start = boot, time_ms
        self._speeds.append(NO_U8 if kmh is None else min(round(kmh), NO_U8 - 1))
        if len(self._speeds) == SECONDS_A_PIECE:
            self.flush()

    def flush(self) -> None:
        boot, time_ms = self._start
        if any(speed != NO_U8 for speed in self._speeds):
            self._recent.append((boot, Piece(Channel.SPEEDS, time_ms, 10**6, bytes(self._speeds))))
            self._write("speeds", *self._recent[-1])
        self._speeds.clear()

    def add_acceleration(self, boot: int, time_ms: int, step_us: int, samples: bytes, name: str = "impacts") -> None:
        for at in range(0, len(samples), MAX_PIECE_BYTES):
            start_ms = time_ms + at // AXES.size * step_us // 1000
            self._write(name, boot, Piece(Channel.ACCELERATION, start_ms, step_us, samples[at : at + MAX_PIECE_BYTES]))

    def keep_evidence(self, boot: int, time_ms: int, step_us: int, samples: bytes, is_first: bool) -> None:
        """Only the first tampering after a clearance makes room, so that more of it can't push the evidence out."""
        self.flush()
        evidence = self._logs["evidence"]
        if is_first:
            evidence.trim(BUDGETS["evidence"] // 2)
        if evidence.size() < BUDGETS["evidence"]:
            while self._recent:
                self._write("evidence", *self._recent.popleft())
            self.add_acceleration(boot, time_ms, step_us, samples, "evidence")

    def _write(self, name: str, boot: int, piece: Piece) -> None:
        try:
            self._logs[name].append(_BOOT.pack(boot) + piece.pack())
        except OSError as error:
            log.error("flash_failed %s", error)
        if name != "evidence":
            self._logs[name].trim(BUDGETS[name])

    def files(self) -> Iterator[list[tuple[int, Piece]]]:
        """Everything, a file at a time, so that a reader can let other work go on in between."""
        self.flush()
        for name in ("impacts", "evidence", "speeds"):
            for segment in list(self._logs[name].segments):
                with contextlib.suppress(OSError):
                    records = self._logs[name].read(segment)
                    yield [(_BOOT.unpack_from(own)[0], read_piece(own[_BOOT.size :])) for own in records]
