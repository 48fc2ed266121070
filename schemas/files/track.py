"""Gathers the points of any format into a `Drive`: checks ranges, sorts, and merges equal times."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import groupby
from statistics import fmean

from schemas.drive import Drive, Fix
from schemas.errors import InputError

MAX_POINTS = 2_000_000
DAY_MS = 86_400_000
YEAR_2200_MS = 7_258_118_400_000

_RANGES = (
    ("speed_kmh", 0, 500, "speed_out_of_range"),
    ("obd_speed_kmh", 0, 500, "speed_out_of_range"),
    ("altitude_m", -1000, 20_000, "altitude_out_of_range"),
    ("accuracy_m", 0, 3000, "accuracy_out_of_range"),
    ("heading_deg", 0, 360, "heading_out_of_range"),
    ("satellites", 0, 255, "satellites_out_of_range"),
)


@dataclass(slots=True)
class Track:
    """A drive while it is being read. `points` are in file order and not yet checked."""

    name: str
    format: str
    points: list[Fix] = field(default_factory=list)
    dated: bool = True
    skipped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def check_size(self, points: int) -> None:
        if points > MAX_POINTS:
            raise self.too_long()

    def too_long(self) -> InputError:
        return InputError(f"{self.name} has more than {MAX_POINTS:,} points; split it")

    def finish(self) -> Drive:
        positioned = any(has_position(point) for point in self.points)
        points = [kept for point in self.points if (kept := self._checked(point, positioned))]
        if not points:
            reasons = ", ".join(f"{why.replace('_', ' ')}: {n}" for why, n in self.skipped.items() if n)
            raise InputError(
                f"{self.name} has no point with a time and a position or speed" + (f" ({reasons})" if reasons else "")
            )
        points.sort(key=lambda point: point.time_ms)
        fixes = [_merged(list(group)) for _, group in groupby(points, lambda point: point.time_ms)]
        self.skipped["repeated_time"] += len(points) - len(fixes)
        return Drive(self.format, fixes, self.dated, dict(+self.skipped), self.notes)

    def _checked(self, point: Fix, positioned: bool) -> Fix | None:
        if not 0 <= point.time_ms < YEAR_2200_MS:
            self.skipped["time_out_of_range"] += 1
            return None
        reasons = []
        if point.lat == 0 and point.lon == 0:
            # A logger with no fix writes zeros throughout; that speed is not a stop.
            speed_kmh = None if positioned and not point.speed_kmh else point.speed_kmh
            point = replace(point, lat=None, lon=None, altitude_m=None, heading_deg=None, speed_kmh=speed_kmh)
            reasons.append("no_fix")
        elif not has_position(point) and (point.lat, point.lon) != (None, None):
            reasons.append("half_position" if None in (point.lat, point.lon) else "position_out_of_range")
            point = replace(point, lat=None, lon=None)
        for attribute, low, high, reason in _RANGES:
            value = getattr(point, attribute)
            if value is not None and not low <= value <= high:
                point = replace(point, **{attribute: None})  # type: ignore[arg-type]
                reasons.append(reason)
        empty = point.lat is None and point.speed_kmh is None and point.obd_speed_kmh is None
        if reasons or empty:
            self.skipped.update(reasons or ["no_fix"])
        if empty:
            return None
        return replace(point, heading_deg=0.0) if point.heading_deg == 360 else point


def has_position(point: Fix) -> bool:
    if point.lat is None or point.lon is None:
        return False
    return abs(point.lat) <= 90 and abs(point.lon) <= 180 and (point.lat, point.lon) != (0, 0)


def _merged(points: list[Fix]) -> Fix:
    if len(points) == 1:
        return points[0]
    placed = [point for point in points if point.lat is not None] or points
    measured = [point for point in placed if not point.estimated] or placed
    return replace(
        measured[len(measured) // 2],
        speed_kmh=_mean(point.speed_kmh for point in points),
        obd_speed_kmh=_mean(point.obd_speed_kmh for point in points),
    )


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return round(fmean(known), 6) if known else None


def after_midnights(clock_ms: int, previous_ms: int) -> int:
    """The instant with this time of day that follows `previous_ms`, allowing for rows out of order."""
    time_ms = previous_ms - previous_ms % DAY_MS + clock_ms
    if time_ms < previous_ms - DAY_MS // 2:
        return time_ms + DAY_MS
    # Only a straggler from just before midnight goes back a day; a long stop goes forward.
    return time_ms - DAY_MS if time_ms - DAY_MS > previous_ms - 3_600_000 else time_ms
