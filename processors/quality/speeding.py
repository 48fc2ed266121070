"""When a vehicle was over a limit, read from the states that the overspeed rule itself went through."""

from collections.abc import Iterator, Sequence

from processors.track import CONTEXT_MS
from processors.zone_state import ZoneState
from schemas.quality import Interval
from schemas.times import FOREVER_MS

# Time in doubt (before the rule is sure, or in a dip under the limit) counts if the rule is sure within this.
SURE_WITHIN_MS = CONTEXT_MS


def over_limit(states: Sequence[tuple[int, ZoneState]]) -> Iterator[Interval]:
    """From one vehicle's states in order of time. Several limits at once count once."""
    until, sure_at = FOREVER_MS, dict[tuple[int, int], int]()
    for time_ms, state in reversed(states):
        for zone, now in state.speeding.items():
            if now.confirmed and now.under_since is None:
                sure_at[zone, now.since] = time_ms
        sure = min((sure_at.get((zone, now.since), FOREVER_MS) for zone, now in state.speeding.items()), default=None)
        if sure is not None and sure != FOREVER_MS and sure - SURE_WITHIN_MS < until:
            yield Interval(max(time_ms, sure - SURE_WITHIN_MS), until)
        until = time_ms
