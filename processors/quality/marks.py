"""What a batch tells the rollups: which quarter hours of which vehicles it may have changed."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from processors.glitches import SETTLING_MS
from processors.quality.steps import CHANGES_BACK_MS
from processors.rejudge import Revision
from schemas.events import HARSH_TYPES, EventType
from schemas.quality import quarter_of
from schemas.reports import Reports, run_starts
from schemas.times import to_ms
from storage.database import Connection
from storage.quality import due
from storage.reports import Span

_COUNTED = (*HARSH_TYPES, EventType.OVERSPEED, EventType.OVERSPEED_END)


async def note(connection: Connection, new_reports: Reports, revision: Revision, judged: Sequence[Span] = ()) -> None:
    """In the batch's transaction: about ten bytes for each vehicle. `judged` are spans of reports stored earlier."""
    units = new_reports["unit"].astype(np.int64) << 32
    own, earlier = (units + quarter_of(new_reports["time"] - back).clip(0) for back in (0, CHANGES_BACK_MS))
    of_events = [
        (event.unit << 32) + quarter
        for event in (*revision.added, *revision.removed)
        if event.type in _COUNTED
        for quarter in range(
            max(quarter_of(to_ms(datetime.fromisoformat(event.details["start"]))), 0),
            quarter_of(event.time_ms + (SETTLING_MS if event.glitch else 0)) + 1,
        )
    ]
    of_spans = [
        (unit << 32) + quarter
        for unit, start, end in judged
        for quarter in range(max(quarter_of(start - CHANGES_BACK_MS), 0), quarter_of(end) + 1)
    ]
    marks = np.concatenate([own, earlier[earlier != own], np.array(of_events + of_spans, np.int64)])
    if len(marks):
        await due.mark(connection, marks[run_starts(marks)])
