"""What the processors count."""

import collections
from collections.abc import Sequence

from prometheus_client import Counter, Gauge, Histogram

from processors.glitches import CHECKS
from schemas.counters import counter
from schemas.events import Event, EventType
from schemas.records import CONSUMED

_TYPES = [kind.label for kind in EventType]

REPORTS = counter(
    "rastro_reports_processed",
    "Reports that reached the database: stored in order, stored out of order, or already there",
    "outcome",
    ["in_order", "out_of_order", "repeated"],
)
ARREARS = counter(
    "rastro_late_spans",
    "Spans of late reports whose judging was put off, and later done",
    "state",
    ["put_off", "settled"],
)
EVENTS = counter("rastro_events", "Events found", "type", _TYPES)
WITHDRAWN = counter("rastro_events_withdrawn", "Events that later reports showed to be wrong", "type", _TYPES)
GLITCHES = counter("rastro_glitches", "Harsh-looking runs that were set aside as receiver faults", "reason", CHECKS)
ALARMS = counter("rastro_alarms", "Alarms raised, each counted once", "level", "123")
BATCH_SECONDS = Histogram("rastro_batch_seconds", "Time to judge and commit a batch of reports")
PUBLISHED = Counter("rastro_events_published", "Messages written to the events topic")
DEAD_LETTERS = counter("rastro_dead_letters", "Records that could not be processed", "topic", CONSUMED)
FOREIGN = Counter("rastro_foreign_records", "Records passed over because they are another database's")
LAG_SECONDS = Gauge("rastro_lag_seconds", "Age of the oldest record in hand", ["topic"], multiprocess_mode="livemax")
LAG_RECORDS = Gauge("rastro_lag_records", "Records not yet stored", ["topic"], multiprocess_mode="livesum")
PARTITIONS = Gauge("rastro_partitions", "Partitions that this processor owns", ["topic"], multiprocess_mode="livesum")
DELIVERIES = counter(
    "rastro_deliveries", "Tries to tell someone of an alarm", "outcome", ["delivered", "failed", "given_up"]
)
DELIVERY_SECONDS = Histogram("rastro_delivery_seconds", "From an alarm's commit until a route took it")


def count_reports(incoming: int, new: int, late: int) -> None:
    REPORTS.labels("in_order").inc(new - late)
    REPORTS.labels("out_of_order").inc(late)
    REPORTS.labels("repeated").inc(incoming - new)


def count_revision(added: Sequence[Event], removed: Sequence[Event]) -> None:
    before = {(event.key, event.glitch) for event in removed}
    after = {(event.key, event.glitch) for event in added} if removed else set()
    fresh = collections.Counter((e.type, e.glitch) for e in added if (e.key, e.glitch) not in before)
    for (kind, glitch), count in fresh.items():
        (GLITCHES.labels(glitch) if glitch else EVENTS.labels(kind.label)).inc(count)
    for event in removed:
        if not event.glitch and (event.key, None) not in after:
            WITHDRAWN.labels(event.type.label).inc()
