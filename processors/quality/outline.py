"""A drive thinned for a map and a chart."""

from typing import NamedTuple

import numpy as np

from processors.geodesy import wrapped
from processors.quality import speeds
from processors.quality.steps import steps_of
from processors.speed import Samples
from processors.track import Fixes, usable_fixes
from schemas.reports import Ints, run_ends, run_starts
from storage.quality.evidence import Evidence
from storage.reports import Span


class Outline(NamedTuple):
    """`speeds` has rows of a time and hundredths of km/h."""

    fixes: Fixes
    speeds: Ints


def outline_of(span: Span, evidence: Evidence) -> Outline:
    """The believed fixes in a span, of those in a row that stand only the first and last, and its believed speeds."""
    reports, glitches = evidence.reports, [event for event in evidence.events if event.glitch]
    steps = steps_of(reports, glitches)
    inside = (reports["time"] >= span.start) & (reports["time"] <= span.end)
    row = np.flatnonzero(steps["placed"] & inside)
    moved = steps["distance_mm"][row] > 0
    moved[:1] = True
    fixes = usable_fixes(reports.take(row[moved | np.roll(moved, -1)]))

    series = speeds.one_series(len(reports), speeds.known_speeds(reports))
    bare = np.flatnonzero(steps["top"] >= 0)
    paces = Samples(bare, np.zeros_like(bare), reports["time"][bare], steps["top"][bare])
    series = speeds.one_series(len(reports), [series, paces])
    series = series.take(speeds.believed(series, glitches) & inside[series.row])
    return Outline(fixes, np.column_stack([series.time, series.speed]))


def fewer_fixes(fixes: Fixes, most: int) -> Fixes:
    """Drops those that lie nearest to where their neighbours put them at their time, so corners and stops stay."""
    while len(fixes) > most:
        one, here, next_one = fixes[:-2:2], fixes[1:-1:2], fixes[2::2]
        share = (here["time"] - one["time"]) / (next_one["time"] - one["time"])
        north = here["lat"] - one["lat"] - share * (next_one["lat"] - one["lat"])
        east = wrapped(here["lon"] - one["lon"]) - share * wrapped(next_one["lon"] - one["lon"])
        off = np.hypot(north, east * np.cos(np.radians(here["lat"])))
        count = min(len(fixes) - most, len(here) // 3 + 1)
        fixes = np.delete(fixes, 2 * np.argsort(off, kind="stable")[:count] + 1)
    return fixes


def fewer_speeds(series: Ints, span: Span, most: int) -> Ints:
    """The lowest and the highest of each of `most // 2` equal stretches of a span, so no peak is lost."""
    if len(series) > most:
        stretch = (series[:, 0] - span.start).clip(0) * (most // 2) // (span.end - span.start + 1)
        order = np.lexsort((series[:, 1], stretch))
        series = series[order[run_starts(stretch[order]) | run_ends(stretch[order])]]
    return series[np.argsort(series[:, 0], kind="stable")]
