"""Keyset paging: a cursor is the sort key of the last item, so rows that arrive meanwhile shift nothing."""

import base64
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal, TypeVar

import orjson
from fastapi import Depends, Query, Response
from pydantic import BeforeValidator, Field

from schemas.errors import InputError
from schemas.times import rfc3339, to_ms
from storage.queries import Window

T = TypeVar("T")
Check = Callable[[Any], bool]


def whole(bits: int) -> Check:
    return lambda value: type(value) is int and abs(value) < 2 ** (bits - 1)


def text(value: Any) -> bool:
    return isinstance(value, str) and "\0" not in value


def digest(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch("[0-9a-f]{32}", value) is not None


TIME = whole(48)
DEFAULT_LIMIT = 1000
# A page ends with the item that reaches this. 10,000 positions or events take a fraction of it.
MAX_PAGE_BYTES = 32 * 2**20


def with_times(row: dict[str, Any], *names: str) -> dict[str, Any]:
    """With these fields, where it has them, turned from ms into RFC 3339."""
    return {**row, **{name: rfc3339(row[name]) for name in names if row.get(name) is not None}}


def by_offset(rows: Sequence[T], offset: int) -> Callable[[T], list[int]]:
    """The key for a list that has none of its own: how many rows come up to and with this one."""
    return lambda last: [offset + next(count for count, row in enumerate(rows, 1) if row is last)]


def _empty_is_none(value: Any) -> Any:
    return None if value == "" else value


@dataclass(frozen=True, slots=True)
class Paging:
    limit: Annotated[
        Annotated[int, Field(ge=1)] | None,
        BeforeValidator(_empty_is_none),
        Query(description="A page has at most 10,000 items, and fewer if they are large."),
    ] = DEFAULT_LIMIT
    cursor: Annotated[str | None, Query(description="The `next` of the page before.")] = None

    @property
    def fetch(self) -> int:
        """One more than a page, which tells whether there is a next."""
        return min(self.limit or DEFAULT_LIMIT, 10_000) + 1

    def after(self, *checks: Check) -> list[Any] | None:
        if not self.cursor:
            return None
        try:
            key = orjson.loads(base64.urlsafe_b64decode(self.cursor + "=="))
            if isinstance(key, list) and all(check(part) for check, part in zip(checks, key, strict=True)):
                return key
        except ValueError:
            pass
        raise InputError("cursor: it is not the `next` of a page of this list")

    def answer(self, rows: Sequence[T], key: Callable[[T], Sequence[Any]], item: Callable[[T], Any]) -> Response:
        items, count = bytearray(), 0
        while count < min(len(rows), self.fetch - 1) and len(items) < MAX_PAGE_BYTES:
            items += (b"," if count else b"") + orjson.dumps(item(rows[count]))
            count += 1
        cursor = None
        if len(rows) > count:
            cursor = base64.urlsafe_b64encode(orjson.dumps(key(rows[count - 1]))).rstrip(b"=").decode()
        return Response(
            b'{"items":[%b],"next":%b}' % (bytes(items), orjson.dumps(cursor)), media_type="application/json"
        )


def _plus_restored(value: Any) -> Any:
    """The + of an offset turns into a space when it is typed into a URL. An empty value is no bound."""
    return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", value) or None if isinstance(value, str) else value


_Bound = Annotated[datetime | None, BeforeValidator(_plus_restored)]


@dataclass(frozen=True, slots=True)
class TimePaging(Paging):
    start: Annotated[_Bound, Query(alias="from", description="RFC 3339; included.")] = None
    end: Annotated[_Bound, Query(alias="to", description="RFC 3339; included.")] = None
    order: Literal["asc", "desc"] = "asc"

    def window(self, *checks: Check) -> Window:
        """`checks` are for the parts of the sort key that follow the time."""
        start, end = (None if moment is None else to_ms(moment) for moment in (self.start, self.end))
        if start is not None and end is not None and start > end:
            raise InputError("from is later than to")
        return Window(self.fetch, start, end, self.after(TIME, *checks), self.order == "desc")


Paged = Annotated[Paging, Depends()]
TimePaged = Annotated[TimePaging, Depends()]
