"""Reports that follow on from the last are judged again only where they can change a verdict."""

import numpy as np

from processors.harsh import LOOKS_AHEAD_MS, HarshLimits, harsh_events
from processors.memory import Memory
from schemas.bodies import Flag, Report
from schemas.reports import Reports
from tests.drives import traced
from tests.processors.test_any_order import made_up_drive

LIMITS = HarshLimits()


def looks(reports):
    """For each report, the span that it sends back to the rules, or None."""
    memory = Memory()
    memory.make_room(1)
    memory.recall(np.array([1]), Reports.empty(), {}, LIMITS)
    return [next(iter(memory.follow_speeds(Reports.of([report], 1), LIMITS)), None) for report in reports]


def looked_at(reports):
    return [report.time_ms // 1000 for report, span in zip(reports, looks(reports), strict=True) if span]


def test_a_dropout_is_settled_soon_after_the_speed_is_back():
    assert looked_at(traced([50] * 11 + [0] * 2 + [50] * 60)) == [14, 19, 24]


def test_a_step_to_zero_stays_open_for_the_length_of_a_dropout():
    assert looked_at(traced([50] * 11 + [0] * 60)) == [14, 19, 24, 29, 34, 39, 44, 49]


def test_it_stays_open_while_a_better_source_may_hide_the_return():
    reports = traced([50] * 11 + [0] * 2 + [50] * 60)
    reports.insert(3, Report(15_000, flags=Flag.TRACE_FROM_OBD, trace_kmh=[50, 50]))
    assert looked_at(reports) == [14, 15, 19, 24, 29, 34, 39, 44, 49]


def test_no_verdict_changes_outside_the_spans(seeds=range(12)):
    changes = 0
    for seed in seeds:
        drive, before = made_up_drive(seed)[:80], []
        for count, span in enumerate(looks(drive), 1):
            after = harsh_events(Reports.of(drive[:count], 1), LIMITS)
            for event in (e for e in before + after if (e in before) != (e in after)):
                assert span is not None, (seed, count, event)
                assert event.time_ms >= span.start - LOOKS_AHEAD_MS
                changes += 1
            before = after
    assert changes > 50
