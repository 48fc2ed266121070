"""One written date or time, taken apart. Which way round its day and month are is left open."""

import datetime as dt
import re
from dataclasses import dataclass
from functools import lru_cache

from schemas.files.drive_options import fixed_offset

_MONTH_NAMES = (
    "jan ene",
    "feb fev",
    "mar",
    "apr abr",
    "may mai",
    "jun",
    "jul",
    "aug ago",
    "sep set",
    "oct okt out",
    "nov",
    "dec dic dez",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_CLOCK = re.compile(
    r"(?<![\d:+])(?P<h>\d{1,2}):(?P<m>\d\d|\d(?=:\d))(?::(?P<s>\d\d?)(?:[.,](?P<f>\d+)|:(?P<ms>\d{3}))?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>(?:z|utc|gmt)? ?(?:[-+]\d\d?(?::?\d\d)?)?)(?![\d:.])"
)
# What Java and JavaScript write after an offset, and a Z that a writer adds to a time that is in UTC already.
_ZONE_AGAIN = re.compile(r"(\dz|[-+]\d\d:?\d\d) ?(?:\[[^\]]*\]|\([^)]*\))$|(\dz|\+00:?00)z$")
_COMPACT = re.compile(r"^((?:19|20)\d{6})[t_ -]?(\d\d)(\d\d)(\d\d)(?!\d)")
_DOTTED_CLOCK = re.compile(r"(?<=\d[ t])(\d\d?)\.(\d\d)\.(\d\d)(?!\d)")


@dataclass(frozen=True, slots=True)
class Stamp:
    # The dates that the text can mean, by the order ("dmy", "mdy" or "ymd") that gives each.
    days: dict[str, dt.date]
    clock_ms: int | None
    zone: dt.tzinfo | None = None


def read_stamp(cell: str) -> Stamp | None:
    if len(cell) > 80:
        return None
    text = " ".join(cell.lower().replace("\u2212", "-").split())
    if text.endswith(("]", ")", "zz", "00z")):
        text = _ZONE_AGAIN.sub(r"\1\2", text)
    if ":" not in text[:20]:
        text = _DOTTED_CLOCK.sub(r"\1:\2:\3", _COMPACT.sub(r"\1 \2:\3:\4", text))
    clock = _CLOCK.search(text)
    rest = f"{text[: clock.start()].removesuffix('t')} {text[clock.end() :]}".strip() if clock else text
    days = _days(rest)
    if rest and not days:
        return None
    if not clock:
        return Stamp(days, None) if days else None
    hour, minute, second = int(clock["h"]), int(clock["m"]), int(clock["s"] or 0)
    zone = fixed_offset(clock["zone"].strip())
    if hour > (12 if clock["half"] else 24) or minute > 59 or second > 60:
        return None
    if clock["zone"].strip() and zone is None:
        return None
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    fraction_ms = round(float(f"0.{clock['f'] or clock['ms'] or 0}") * 1000)
    return Stamp(days, ((hour * 60 + minute) * 60 + second) * 1000 + fraction_ms, zone)


@lru_cache(maxsize=256)
def _days(text: str) -> dict[str, dt.date]:
    parts = re.findall(r"[0-9]+|[^\W0-9_]+", _WEEKDAY.sub("", text))
    parts = [part for part in parts if part not in ("de", "at", "st", "nd", "rd", "th")]
    if len(parts) == 1 and len(digits := parts[0]) in (6, 8) and digits.isdigit():
        parts = [digits[:-4], digits[-4:-2], digits[-2:]]
        orders = ["ymd", "dmy"]
    elif len(parts) != 3:
        return {}
    elif parts[0].isalpha():
        orders = ["mdy"]
    elif len(parts[0]) == 4:
        orders = ["ymd"]
    elif parts[1].isalpha():
        orders = ["dmy"]
    else:
        orders = ["dmy", "mdy", "ymd"] if len(parts[2]) == 2 and "-" in text else ["dmy", "mdy"]
    days = {order: day for order in orders if (day := _day(dict(zip(order, parts, strict=True))))}
    # No country writes the month first with dots.
    return {"dmy": days["dmy"]} if "dmy" in days and text.count(".") >= 2 else days


def _day(parts: dict[str, str]) -> dt.date | None:
    try:
        year = full_year(int(parts["y"])) if len(parts["y"]) == 2 else int(parts["y"])
        day = dt.date(year, _MONTHS.get(parts["m"][:3]) or int(parts["m"]), int(parts["d"]))
    except (ValueError, OverflowError):
        return None
    return day if 1970 <= year < 2200 else None


def full_year(two_digits: int) -> int:
    """GPS time begins in 1980."""
    return two_digits + (1900 if two_digits >= 80 else 2000)
