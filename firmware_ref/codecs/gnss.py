"""Fixes from NMEA sentences, and from the answer to AT+QGPSLOC."""

from __future__ import annotations

import calendar
import re
from functools import reduce
from operator import xor
from typing import NamedTuple

MAX_LINE_BYTES = 1024
KMH_PER_KNOT = 1.852

_WANTED = re.compile(rb"\$([A-Z]{2}(?:RMC|GGA),[^$*]*)\*([0-9A-Fa-f]{2})")


class Fix(NamedTuple):
    time_ms: int | None
    lat: float
    lon: float
    speed_kmh: float | None = None
    heading_deg: float | None = None
    altitude_m: float | None = None
    hdop: float | None = None
    satellites: int | None = None
    estimated: bool = False


def _number(text: str, least: float, most: float) -> float | None:
    """Empty, garbled and impossible are all unknown."""
    try:
        return float(text) if least <= float(text) <= most else None
    except ValueError:
        return None


def _degrees(text: str, hemisphere: str, signs: str, most: int) -> float | None:
    value = _number(text, 0, most * 100)
    if value is None or value % 100 >= 60 or len(hemisphere) != 1 or hemisphere not in signs:
        return None
    return (value // 100 + value % 100 / 60) * (1 if hemisphere == signs[0] else -1)


def _time_ms(time: str, date: str) -> int | None:
    if not (re.fullmatch(r"[0-9]{6}(\.[0-9]*)?", time) and re.fullmatch("[0-9]{6}", date)):
        return None
    day, month, year, hour, minute = (int((date + time)[at : at + 2]) for at in range(0, 10, 2))
    if not (1 <= day <= 31 and 1 <= month <= 12 and hour < 24 and minute < 60 and float(time[4:]) < 61):
        return None
    year += 2000 if year < 80 else 1900
    return calendar.timegm((year, month, day, hour, minute, 0)) * 1000 + round(float(time[4:]) * 1000)


def _placed(time_ms: int | None, lat: float | None, lon: float | None) -> Fix | None:
    return None if lat is None or lon is None or (lat, lon) == (0, 0) else Fix(time_ms, lat, lon)


def _with_quality(fix: Fix, satellites: str, hdop: str, altitude: str) -> Fix:
    count = _number(satellites, 0, 254)
    return fix._replace(
        satellites=None if count is None else int(count),
        hdop=_number(hdop, 0.01, 600),
        altitude_m=_number(altitude, -1000, 20_000),
    )


class Sentences:
    """Each RMC gives a fix, or None for "no fix". Height and satellites are those of the last GGA."""

    def __init__(self) -> None:
        self._rest = b""
        self._quality = ("", "", "")
        self._quality_age = 0

    def receive_data(self, data: bytes) -> list[Fix | None]:
        *lines, rest = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        self._rest = rest[-MAX_LINE_BYTES:]
        found = []
        for line in lines:
            for text, checksum in _WANTED.findall(line[-MAX_LINE_BYTES:]):
                parts = text.decode("latin-1").split(",")
                if reduce(xor, text) != int(checksum, 16) or len(parts) < 10:
                    continue
                if parts[0].endswith("GGA"):
                    self._quality, self._quality_age = (parts[7], parts[8], parts[9]), 0
                else:
                    found.append(self._fix(parts))
        return found

    def _fix(self, parts: list[str]) -> Fix | None:
        self._quality_age += 1
        mode = parts[12] if len(parts) > 12 else ""
        lat, lon = _degrees(parts[3], parts[4], "NS", 90), _degrees(parts[5], parts[6], "EW", 180)
        fix = _placed(_time_ms(parts[1], parts[9]), lat, lon)
        if fix is None or parts[2] != "A" or mode == "N":
            return None
        knots = _number(parts[7], 0, 269)
        fix = fix._replace(
            speed_kmh=None if knots is None else knots * KMH_PER_KNOT,
            heading_deg=_number(parts[8], 0, 360),
            estimated=mode in ("E", "M", "S"),
        )
        return _with_quality(fix, *self._quality) if self._quality_age <= 2 else fix


def read_qgpsloc(line: str) -> Fix | None:
    """In any of the three modes."""
    time, *rest = (part.strip() for part in line.partition(":")[2].split(","))
    if len(rest) == 12:
        rest[:4] = [rest[0] + rest[1], rest[2] + rest[3]]
    if len(rest) != 10:
        return None
    north, east, hdop, altitude, _, course, kmh, _, date, satellites = rest
    if north[-1:].isalpha():
        lat, lon = _degrees(north[:-1], north[-1:], "NS", 90), _degrees(east[:-1], east[-1:], "EW", 180)
    else:
        lat, lon = _number(north, -90, 90), _number(east, -180, 180)
    fix = _placed(_time_ms(time, date), lat, lon)
    if fix is None:
        return None
    fix = fix._replace(speed_kmh=_number(kmh, 0, 500), heading_deg=_number(course, 0, 360))
    return _with_quality(fix, satellites, hdop, altitude)
