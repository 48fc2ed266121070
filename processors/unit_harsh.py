"""Harsh events that a tracker found with its own accelerometer, and reported among a position's attributes. Pure."""

from collections.abc import Iterable, Mapping
from typing import Any

from schemas.bodies import NO_I32, NO_U16
from schemas.events import HARSH_TYPES, LATE_AFTER_MS, Event
from schemas.reports import Reports
from schemas.times import NEVER_MS, rfc3339

SOURCE = "unit"
# The attributes that say so.
NAMES = [kind.label for kind in HARSH_TYPES]
# A unit reports a manoeuvre when it is over, and the server dates it by its first second.
SAME_WITHIN_MS = 10_000
REPEAT_WITHIN_MS = 3000


def mentions_harsh(json: bytes) -> bool:
    return b'"harsh_' in json


def unit_events(unit: int, report: Reports, attributes: Mapping[str, Any]) -> list[Event]:
    """Of one report."""
    row = report.rows[0]
    time_ms = int(row["time"])
    lat, lon = (None if row[name] == NO_I32 else int(row[name]) / 1e7 for name in ("lat", "lon"))
    speed = None if row["speed"] == NO_U16 else int(row["speed"]) / 100
    details = {"start": rfc3339(time_ms), "source": SOURCE}
    if "harsh_g" in attributes:
        details["peak_g"] = attributes["harsh_g"]
    late = bool(row["received"] - time_ms > LATE_AFTER_MS)
    return [
        Event(unit, time_ms, kind, 0, lat, lon, speed, details, None, late, time_ms)
        for kind in HARSH_TYPES
        if attributes.get(kind.label)
    ]


def first_of_each(reported: Iterable[Event]) -> list[Event]:
    """Some units report one manoeuvre in several records, a second or less apart."""
    firsts, last = [], dict[tuple[int, int], int]()
    for event in sorted(reported, key=lambda event: event.time_ms):
        if event.time_ms - last.get((event.unit, event.type), NEVER_MS) > REPEAT_WITHIN_MS:
            firsts.append(event)
        last[event.unit, event.type] = event.time_ms
    return firsts


def not_found_too(reported: Iterable[Event], found: Iterable[Event]) -> list[Event]:
    """One manoeuvre is one event, and the server's says more. A glitch of the receiver takes nothing away."""
    times: dict[tuple[int, int], list[int]] = {}
    for event in found:
        if not event.glitch:
            times.setdefault((event.unit, event.type), []).append(event.time_ms)
    return [
        event
        for event in reported
        if all(abs(time_ms - event.time_ms) > SAME_WITHIN_MS for time_ms in times.get((event.unit, event.type), ()))
    ]
