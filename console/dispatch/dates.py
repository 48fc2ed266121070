"""Bounds of a search, as days of the fleet's time zone or as instants."""

import re
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from schemas.errors import InputError
from schemas.files.text import quoted
from schemas.times import to_ms


def span(name: str, text: str, timezone: str) -> tuple[int, int]:
    """The first and last millisecond of a day, or an instant twice. A time with no offset is the fleet's."""
    zone = ZoneInfo(timezone)
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            day = date.fromisoformat(text)
            start, end = (to_ms(datetime.combine(own, time(), zone)) for own in (day, day + timedelta(1)))
            return start, end - 1
        if not re.match(r"\d{4}-\d\d-\d\d[T ]", text := text.upper()):
            raise ValueError
        # The + of an offset turns into a space when it is typed into a URL.
        moment = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text))
    except (ValueError, OverflowError):
        raise InputError(f"{name} is {quoted(text)}, expected a day such as 2026-03-31, or an RFC 3339 time") from None
    instant = to_ms(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    return instant, instant
