"""Makes the switch orders that a batch's reports call for, in the batch's own transaction."""

from collections.abc import Mapping

import numpy as np

from processors.lights.approach import M_PER_DEGREE, MAX_ASIDE_M, approaches, motion_of
from schemas.bodies import NO_I32, Flag
from schemas.lights import MAX_LEAD_S, Approach
from schemas.reports import Reports
from schemas.times import now_ms
from storage import lights, reports
from storage.database import Connection
from storage.reports import Span

# An older report is backlog, and says nothing of where the vehicle is heading now.
FRESH_MS = 30_000
# A vehicle that was due at a light this recently is on the same approach: it may have been held up in traffic.
SAME_APPROACH_MS = 120_000


async def order_switches(connection: Connection, new: Reports, marked: Mapping[int, int], lead_s: float) -> None:
    """`new` is in order, and stored. `marked` says until when operators marked units."""
    urgent = new["flags"] & Flag.EMERGENCY.value != 0
    now = now_ms()
    if marked_now := [unit for unit, until_ms in marked.items() if until_ms > now]:
        urgent |= np.isin(new["unit"], marked_now)
    if not urgent.any():
        return
    own = new.take(urgent & (new["lat"] != NO_I32) & (abs(new["time"] - now) <= FRESH_MS))
    if not len(own):
        return
    newest = dict(zip(own["unit"].tolist(), own["time"].tolist(), strict=True))
    recent = await reports.in_spans(connection, [Span(u, at - FRESH_MS, now + FRESH_MS) for u, at in newest.items()])
    fixes = recent.take(recent["lat"] != NO_I32)
    motions = [motion_of(unit, fixes.take(fixes["unit"] == number)) for number, unit in enumerate(newest)]
    # Only a later fix of the present overtakes one: not a heartbeat, nor a report whose clock ran ahead.
    moving = [motion for motion in motions if motion and motion.time_ms == newest[motion.unit]]
    due: list[Approach] = []
    for motion in moving:
        reach = (motion.speed_kmh / 3.6 * MAX_LEAD_S + MAX_ASIDE_M) / M_PER_DEGREE
        near = await lights.between(connection, motion.lat - reach, motion.lat + reach)
        due += approaches(motion, near, lead_s, now)
    if due:
        await lights.order(connection, due, SAME_APPROACH_MS)
