"""When late reports are judged at once, and how those that were put off are worked through.

Judging a late report costs twenty times as much as storing it, and an overloaded receiver makes more of them: what it
sheds comes again after newer reports. Put off, they cost the overload nothing, and a unit's are later judged together.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence

from processors.track import CONTEXT_MS
from schemas.errors import Unavailable
from storage import arrears
from storage.database import Connection
from storage.reports import Span

# Late reports are put off if a batch has them for this many units, or for a few and has waited this long.
MANY_UNITS = 200
FEW_UNITS, PATIENCE_MS = 10, 1000
# A piece holds up the next batch. It covers about this much of its units' time, with what is read around each span.
PIECE_MS = 8 * 3_600_000
PIECE_ROWS = 2000
# While batches come, a piece is followed by a rest as long; and this many times as long if they wait more than usual.
RUSHED_RESTS, USUAL_WAIT_MS = 9, 400
IDLE_S = 1

log = logging.getLogger(__name__)


def piece_of(spans: Sequence[Span], most_ms: int) -> Sequence[Span]:
    """The first of these spans in order, and as many more as fit."""
    total_ms, unit, reached = 0, None, 0
    for count, span in enumerate(spans):
        if span.unit != unit:
            unit, reached = span.unit, span.start - CONTEXT_MS
        end = max(reached, span.end + CONTEXT_MS)
        total_ms, reached = total_ms + end - max(reached, span.start - CONTEXT_MS), end
        if count and total_ms > most_ms:
            return spans[:count]
    return spans


class Arrears:
    """Goes round the units, so that none waits for ever."""

    def __init__(self) -> None:
        self._waited_ms, self._noted_at = 0, 0.0
        self._next_unit, self._piece_ms = 0, PIECE_MS

    def puts_off(self, late_units: int, waited_ms: int) -> bool:
        """Asked for every batch."""
        self._waited_ms, self._noted_at = waited_ms, time.monotonic()
        return late_units >= (FEW_UNITS if waited_ms > PATIENCE_MS else MANY_UNITS)

    def is_rushed(self) -> bool:
        """Whether reports are waiting for their turn, so that work which can wait should."""
        return self._waited_ms > USUAL_WAIT_MS and time.monotonic() - self._noted_at < IDLE_S

    async def next_piece(self, connection: Connection) -> Sequence[Span]:
        waiting = await arrears.first(connection, self._next_unit, PIECE_ROWS)
        if not waiting and self._next_unit:
            waiting = await arrears.first(connection, 0, PIECE_ROWS)
        return piece_of(waiting, self._piece_ms)

    def ended(self, piece: Sequence[Span], *, failed: bool) -> None:
        """Pieces shrink around a unit that fails, until it holds up no other."""
        self._piece_ms = self._piece_ms // 2 if failed else min(2 * self._piece_ms + CONTEXT_MS, PIECE_MS)
        if not failed or piece[0].unit == piece[-1].unit:
            self._next_unit = piece[-1].unit + 1

    async def keep_settling(self, settle_piece: Callable[[], Awaitable[bool]]) -> None:
        """Any number of processes may run this, and each also takes what the others put off."""
        while True:
            began, rest_s = time.monotonic(), float(IDLE_S)
            try:
                if await settle_piece():
                    rests = RUSHED_RESTS if self.is_rushed() else int(began - self._noted_at < IDLE_S)
                    rest_s = min(time.monotonic() - began, IDLE_S) * rests
            except Unavailable:
                pass
            except Exception:
                log.exception("arrears_not_settled")
            await asyncio.sleep(rest_s)
