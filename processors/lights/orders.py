"""Makes the switch orders that a batch's reports call for, in the batch's own transaction."""

from collections.abc import Mapping

import numpy as np

from processors.lights.approach import M_PER_DEGREE, MAX_ASIDE_M, approaches, motion_of
from schemas.bodies import Flag
from schemas.lights import MAX_LEAD_S, Approach
from schemas.reports import Reports, run_ends
from schemas.times import now_ms
from storage import lights, reports
from storage.database import Connection
from storage.reports import Span

# An older report is backlog, and says nothing of where the vehicle is heading now.
FRESH_MS = 30_000
# A vehicle that was due at a light this recently is on the same approach: it may have been held up in traffic.
SAME_APPROACH_MS = 120_000


async def order_switches(connection: Connection, latest: Reports, marked: Mapping[int, int], lead_s: float) -> None:
    """`latest` is in order, and newer than all that its units had. `marked` says until when operators marked units."""
    urgent = latest["flags"] & Flag.EMERGENCY.value != 0
    now = now_ms()
    if marked_now := [unit for unit, until_ms in marked.items() if until_ms > now]:
        urgent |= np.isin(latest["unit"], marked_now)
    if not urgent.any():
        return
    own = latest.take(urgent & run_ends(latest["unit"]) & (abs(latest["time"] - now) <= FRESH_MS))
    spans = [Span(u, at - FRESH_MS, at) for u, at in zip(own["unit"].tolist(), own["time"].tolist(), strict=True)]
    recent = await reports.in_spans(connection, spans)
    moving = [m for n, span in enumerate(spans) if (m := motion_of(span.unit, recent.take(recent["unit"] == n)))]
    due: list[Approach] = []
    for motion in moving:
        reach = (motion.speed_kmh / 3.6 * MAX_LEAD_S + MAX_ASIDE_M) / M_PER_DEGREE
        near = await lights.between(connection, motion.lat - reach, motion.lat + reach)
        due += approaches(motion, near, lead_s, now)
    if due:
        await lights.order(connection, due, SAME_APPROACH_MS)
