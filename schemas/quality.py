"""What rollups are made of, what is asked of them, and how they are weighed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from schemas.errors import InputError
from schemas.times import DAY_MS, now_ms, to_datetime, to_ms

# Every time zone's hours and days are made of whole quarter hours.
QUARTER_MS = 900_000
# A vehicle that does not move for this long has ended its trip.
STOP_MS = 300_000
# No report is later: the frame counts seconds in 32 bits.
END_OF_TIME_MS = 2**32 // 900 * QUARTER_MS
# What is asked of a fleet over a longer span is answered for whole days.
BY_QUARTERS_UP_TO_MS = 3 * DAY_MS
# The span of a question about a fleet that names none.
USUAL_MS = 30 * DAY_MS

By = Literal["vehicle", "driver", "group"]
Period = Literal["hour", "day"]

# Whole numbers that add up, so that a total does not depend on how it was cut.
SUMS = ("distance_mm", "judged_mm", "over_mm", "driving_ms", "idle_ms", "over_ms", "braking", "acceleration")
# A stretch of one vehicle's quarter hour, from `time` on, with one driver and at most one trip. -1 is none or unknown.
PART = np.dtype(
    [(name, "i8") for name in ("unit", "quarter", "time", "driver", "reports", *SUMS, "top", "started", "ended")]
    + [(name, "f8") for name in ("start_lat", "start_lon", "end_lat", "end_lon")]
)
Parts = NDArray[np.void]


def quarter_of(time_ms: Any) -> Any:
    """The number of an instant's quarter hour. A report tells of the time before it, so a quarter includes its end."""
    return (time_ms - 1) // QUARTER_MS


class Interval(NamedTuple):
    """After `start`, up to and including `end`."""

    start: int
    end: int


@dataclass(frozen=True, slots=True)
class Scope:
    """Which driving is meant. None is any."""

    units: Sequence[int] | None = None
    driver: str | None = None
    group: str | None = None
    # For a driver, who sees only their own driving, and no trip or event from before their shift began.
    shift_ms: int | None = None


Weight = Annotated[float, Field(ge=0, le=1000, allow_inf_nan=False, strict=True)]
QuarterPast = Annotated[str, Field(pattern=r"^([01][0-9]|2[0-3]):(00|15|30|45)$")]


class ScoreChange(BaseModel):
    """What is left out stays as it is."""

    model_config = ConfigDict(extra="forbid")

    harsh_braking_weight: Weight | None = None
    harsh_acceleration_weight: Weight | None = None
    over_limit_weight: Weight | None = None
    night_weight: Weight | None = None
    unjudged_weight: Weight | None = None
    night_from: QuarterPast | None = None
    night_until: QuarterPast | None = None


def midnight(day: date, zone: ZoneInfo) -> int:
    return to_ms(datetime.combine(day, time(), zone))


def day_of(time_ms: int, zone: ZoneInfo) -> date:
    return to_datetime(time_ms).astimezone(zone).date()


def _bound(name: str, text: str, zone: ZoneInfo, days_on: int) -> int:
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            found = midnight(min(date.fromisoformat(text), date(2200, 1, 1)) + timedelta(days_on), zone)
        elif re.fullmatch(r"[\d.]{2,8}|[1-9]", text.strip()):
            # 2026 or 20260331 would be taken for seconds since 1970.
            raise ValueError
        else:
            # The + of an offset turns into a space when it is typed into a URL.
            found = to_ms(TypeAdapter(datetime).validate_python(re.sub(r" (?=\d\d:?\d\d$)(?<=.{17})", "+", text)))
    except (ValueError, OverflowError):
        raise InputError(
            f"{name}: expected a day such as 2026-03-31 or a time such as 2026-03-31T14:00:00Z, not {text!r:.60}"
        ) from None
    return min(max(found, 0), END_OF_TIME_MS)


def interval_of(start: str | None, end: str | None, zone: ZoneInfo, usual_ms: int | None = None) -> Interval:
    """From what a person typed. A day is the fleet's, and is included. With no `usual_ms`, none is no bound."""
    first = _bound("from", start, zone, 0) if start else None
    usual_end = END_OF_TIME_MS if usual_ms is None else max(now_ms(), first or 0)
    last = _bound("to", end, zone, 1) if end else usual_end
    if first is None:
        first = 0 if usual_ms is None else max(last - usual_ms, 0)
    if first > last:
        raise InputError("from is later than to")
    return Interval(first, last)


def whole_days(interval: Interval, zone: ZoneInfo) -> tuple[date, date]:
    """The first and the last day that it touches."""
    return day_of(interval.start, zone), day_of(max(interval.end - 1, interval.start), zone)


def widened(interval: Interval, zone: ZoneInfo, *, to_days: bool = False) -> Interval:
    """To what a fleet's rollups can answer: quarter hours, or days if it is long."""
    if to_days or interval.end - interval.start > BY_QUARTERS_UP_TO_MS:
        first, last = whole_days(interval, zone)
        return Interval(midnight(first, zone), midnight(last + timedelta(1), zone))
    return Interval(interval.start // QUARTER_MS * QUARTER_MS, (quarter_of(interval.end) + 1) * QUARTER_MS)
