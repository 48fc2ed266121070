"""Tells what is new in a batch from what is stored already. `newest` has each unit's newest stored time."""

from collections.abc import Sequence

import numpy as np

from processors.repeats import settle
from processors.unit_harsh import mentions_harsh
from schemas.batch import Attributes, SetAside
from schemas.reports import Ints, Reports, run_starts
from storage import attributes, reports
from storage.database import Connection
from storage.reports import Span


async def not_stored_yet(connection: Connection, incoming: Reports, newest: Ints) -> tuple[Reports, list[SetAside]]:
    """A report newer than its unit's newest is surely new. Only the others are looked up."""
    doubtful = incoming.take(incoming["time"] <= newest[incoming["unit"]])
    if not len(doubtful):
        kept, losers = settle(incoming)
        return incoming.take(kept), losers
    stored = await reports.at_instants_of(
        connection, doubtful.take(run_starts(doubtful["unit"]) | run_starts(doubtful["time"]))
    )
    both = Reports.join([stored, incoming])
    order = np.lexsort((both["time"], both["unit"]))
    both, is_stored = both.take(order), order < len(stored)
    kept, losers = settle(both)
    if len(beaten := both.take(is_stored & ~kept)):
        await reports.remove(connection, beaten["unit"].tolist(), beaten["time"].tolist())
    return both.take(kept & ~is_stored), losers


async def store_attributes(connection: Connection, extras: Sequence[Attributes], newest: Ints) -> list[Span]:
    """Before the memory takes in their reports. Returns the instants at which units report harsh driving."""
    if not extras:
        return []
    fresh: dict[tuple[int, int], Attributes] = {}
    doubtful = []
    for own, newest_ms in zip(extras, newest[[own.unit for own in extras]].tolist(), strict=True):
        if own.time_ms <= newest_ms or fresh.setdefault(own[:2], own).json != own.json:
            doubtful.append(own)
    await attributes.copy_in(connection, list(fresh.values()))
    await attributes.merge(connection, doubtful)
    return [Span(unit, time_ms, time_ms) for unit, time_ms, json in extras if mentions_harsh(json)]
