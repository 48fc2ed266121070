"""NMEA 0183 logs: the sentences of each instant become one point."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from operator import xor

from schemas.drive import Fix
from schemas.files.numbers import degrees, from_degrees_and_minutes, number
from schemas.files.speed_units import in_kmh
from schemas.files.stamps import full_year
from schemas.files.times import midnight_ms
from schemas.files.track import DAY_MS, MAX_POINTS, Track, after_midnights

# A sentence may stand anywhere in a line, and be longer than the standard's 82 characters.
SENTENCE = re.compile(r"\$([A-Z][A-Z0-9]{2,9},[^$*\r\n]{0,1000})(?:\*([0-9A-Fa-f]{2}))?")

# For each sentence that is read: the index of its time, that of its latitude, and its least field count.
_LAYOUTS = {
    "RMC": (1, 3, 10),
    "GGA": (1, 2, 10),
    "GNS": (1, 2, 10),
    "GLL": (5, 1, 7),
    "ZDA": (1, None, 5),
    "GST": (1, None, 8),
    "VTG": (None, None, 8),
}
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
# No instant has one of these twice, so the commonest tells how many instants there are at least.
_TIMED_FIX = re.compile(r"\$([A-Z]{2}(?:RMC|GGA|GNS|GLL)),(?:(?<=GLL,)(?:[^,$]{0,20},){4})?\d{6}")
GPS_ERA_MS = 1024 * 7 * DAY_MS
_RECENT_MS = 35 * DAY_MS


@dataclass(slots=True)
class Instant:
    clock_ms: int
    kinds: set[str] = field(default_factory=set)
    day_ms: int | None = None
    position: tuple[float, float] | None = None
    speed_kmh: float | None = None
    heading_deg: float | None = None
    altitude_m: float | None = None
    accuracy_m: float | None = None
    satellites: float | None = None
    estimated: bool = False
    void: bool = False


def is_an_era_behind(time_ms: int, now_ms: int) -> bool:
    """Whether 1,024 weeks later is near the present, as with a receiver whose week counter rolled over."""
    return -DAY_MS <= now_ms - time_ms - GPS_ERA_MS <= _RECENT_MS


def checksum_holds(body: str, checksum: str) -> bool:
    return reduce(xor, body.encode(errors="replace")) == int(checksum, 16)


def fields_of(kind: str, body: str) -> list[str] | None:
    """With room for the optional ones. None if the sentence is cut short."""
    fields = [part.strip() for part in body.split(",")]
    return [*fields, "", "", ""] if len(fields) >= _LAYOUTS[kind][2] else None


def time_of_day_ms(text: str) -> int | None:
    clock = _CLOCK.fullmatch(text)
    return (int(clock[1]) * 60 + int(clock[2])) * 60_000 + round(float(clock[3]) * 1000) if clock else None


def add_sentence(instant: Instant, kind: str, fields: list[str]) -> None:
    if (at := _LAYOUTS[kind][1]) is None:
        _add_detail(instant, kind, fields)
    else:
        _add_fix(instant, kind, fields, _position(*fields[at : at + 4]))


def read_nmea(text: str, name: str, now_ms: int | None) -> Track:
    """With `now_ms`, dates that are one GPS week rollover behind it are corrected."""
    track = Track(name, "nmea")
    instants = _instants(text, track)
    track.dated = any(instant.day_ms is not None for instant in instants)
    rolled = False
    # Where a receiver sends fuller sentences, GLL alone is the tail of an instant whose start was lost.
    full = [any(kind.endswith(("RMC", "GGA", "GNS")) for kind in i.kinds) for i in instants]
    gll_suffices = 2 * sum(full) <= len(full)
    for instant, whole, time_ms in zip(instants, full, _times(instants), strict=True):
        if instant.void or instant.position is None:
            track.skipped["no_fix"] += 1
            continue
        if not whole and not gll_suffices:
            track.skipped["partial_fix"] += 1
            continue
        if track.dated and now_ms is not None and is_an_era_behind(time_ms, now_ms):
            time_ms += GPS_ERA_MS
            rolled = True
        track.points.append(
            Fix(
                time_ms,
                *instant.position,
                speed_kmh=instant.speed_kmh,
                heading_deg=instant.heading_deg,
                altitude_m=instant.altitude_m,
                accuracy_m=instant.accuracy_m,
                satellites=None if instant.satellites is None else int(instant.satellites),
                estimated=instant.estimated,
            )
        )
    if rolled:
        track.notes.append(
            "The receiver's dates are 1,024 weeks behind today (GPS week rollover); "
            "they are corrected (--date sets another date)."
        )
    return track


def _times(instants: list[Instant]) -> list[int]:
    """Sentences with no date take it from the one before, and the first ones from the first date."""
    times: list[int] = []
    dated = False
    for instant in instants:
        if instant.day_ms is not None:
            time_ms = instant.day_ms + instant.clock_ms
            if times and not dated:
                shift = time_ms - after_midnights(instant.clock_ms, times[-1])
                times = [earlier + shift for earlier in times]
            dated = True
        else:
            time_ms = after_midnights(instant.clock_ms, times[-1]) if times else instant.clock_ms
        times.append(time_ms)
    return times


def _sentences(text: str, track: Track) -> Iterator[tuple[str, list[str]]]:
    # Where the receiver writes checksums, a sentence without one was cut off.
    checksummed = 2 * text.count("*") > text.count("$")
    for match in SENTENCE.finditer(text):
        body, checksum = match.groups()
        if checksum and not checksum_holds(body, checksum):
            track.skipped["bad_checksum"] += 1
            continue
        kind = body[2 : body.index(",")]
        if body.startswith("P") or kind not in _LAYOUTS:
            continue
        if not (fields := fields_of(kind, body)) or (checksummed and not checksum):
            track.skipped["cut_sentence"] += 1
            continue
        yield kind, fields


def _instants(text: str, track: Track) -> list[Instant]:
    if text.count("$") > MAX_POINTS:
        track.check_size(max(Counter(match[1] for match in _TIMED_FIX.finditer(text)).values(), default=0))
    instants: list[Instant] = []
    current = None
    for kind, fields in _sentences(text, track):
        if (time_index := _LAYOUTS[kind][0]) is not None:
            if (clock_ms := time_of_day_ms(fields[time_index])) is None:
                track.skipped["no_fix"] += kind == "RMC"
                current = None
                continue
            if current is None or current.clock_ms != clock_ms or fields[0] in current.kinds:
                current = Instant(clock_ms)
                instants.append(current)
                track.check_size(len(instants))
            current.kinds.add(fields[0])
        if current is not None:
            add_sentence(current, kind, fields)
    return instants


def _add_fix(instant: Instant, kind: str, fields: list[str], position: tuple[float, float] | None) -> None:
    if kind == "RMC":
        valid, estimated = fields[2] in ("A", "D") and fields[12] != "N", fields[12] == "E"
        instant.void = not valid and not (instant.speed_kmh is not None and instant.position)
    elif kind == "GLL":
        valid, estimated = fields[6] == "A" and fields[7] != "N", fields[7] == "E"
    elif kind == "GGA":
        valid, estimated = bool(number(fields[6])), fields[6] == "6"
    else:
        modes = set(fields[6]) - {"N"}
        valid, estimated = bool(modes), modes == {"E"}
    if not valid or position is None:
        return
    instant.position = instant.position or position
    instant.estimated |= estimated
    if kind == "RMC":
        # Only with a fix is the date the satellites' own; before it, it is the receiver's default.
        if len(date := fields[9].replace("/", "")) == 6 or (len(date) == 8 and date[4:6] == "20"):
            instant.day_ms = day_start_ms(date[4:], date[2:4], date[:2])
        if (knots := number(fields[7])) is not None:
            instant.speed_kmh = in_kmh(knots, "knots")
        instant.heading_deg = number(fields[8])
    elif kind != "GLL":
        instant.satellites, instant.altitude_m = number(fields[7]), number(fields[9])


def _add_detail(instant: Instant, kind: str, fields: list[str]) -> None:
    if kind == "ZDA" and instant.day_ms is None and not instant.void:
        instant.day_ms = day_start_ms(fields[4], fields[3], fields[2])
    elif kind == "GST":
        north_m, east_m = number(fields[6]), number(fields[7])
        if north_m is not None and east_m is not None:
            instant.accuracy_m = round(abs(complex(min(north_m, 1e9), min(east_m, 1e9))), 3)
    elif kind == "VTG" and instant.speed_kmh is None and fields[9] != "N":
        kmh = number(fields[7])
        instant.speed_kmh = in_kmh(number(fields[5]), "knots") if kmh is None else kmh
        if instant.heading_deg is None:
            instant.heading_deg = number(fields[1])


def _position(lat: str, north: str, lon: str, east: str) -> tuple[float, float] | None:
    if north not in ("N", "S") or east not in ("E", "W"):
        return None
    angles = [degrees(lat, north), degrees(lon, east)]
    lat_deg, lon_deg = (None if angle is None else from_degrees_and_minutes(angle) for angle in angles)
    return None if lat_deg is None or lon_deg is None else (lat_deg, lon_deg)


def day_start_ms(year: str, month: str, day: str) -> int | None:
    try:
        return midnight_ms(dt.date(full_year(int(year)) if len(year) == 2 else int(year), int(month), int(day)))
    except (ValueError, OverflowError):
        return None
