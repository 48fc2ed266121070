"""Values that several of the dispatch routes take."""

from typing import Annotated, Any, TypeVar

import orjson
from fastapi import Path, Query, Response
from pydantic import BeforeValidator, Field

from schemas.devices import Text
from schemas.errors import InputError
from schemas.files.text import one_line
from storage.dispatch.places import Point

T = TypeVar("T")


def _blank_is_none(value: Any) -> Any:
    """A form sends its empty boxes too."""
    return value.strip() or None if isinstance(value, str) else value


Blankable = Annotated[T | None, BeforeValidator(_blank_is_none)]
PathId = Annotated[int, Path(ge=1, lt=2**31)]
# What is pasted from a table may have tabs and line ends.
Words = Annotated[
    Blankable[Text], BeforeValidator(lambda text: text and one_line(text)), Query(description="In any order and case.")
]
Filter = Annotated[Blankable[Text], Query()]
Lat = Annotated[Blankable[Annotated[float, Field(ge=-90, le=90)]], Query()]
Lon = Annotated[Blankable[Annotated[float, Field(ge=-180, le=180)]], Query()]


def point_of(lat: float | None, lon: float | None) -> Point | None:
    if lat is not None and lon is not None:
        return lat, lon
    if lat is not None or lon is not None:
        raise InputError("give both lat and lon, or neither")
    return None


def as_json(content: object) -> Response:
    """For long answers, which FastAPI's own encoder would walk on the event loop."""
    return Response(orjson.dumps(content), media_type="application/json")
