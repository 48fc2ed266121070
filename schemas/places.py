"""A place that vehicles are sent to, as imported and as stored."""

from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

MAX_KEYWORDS = 50


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number of degrees")
    return value


Latitude = Annotated[float, BeforeValidator(_no_boolean), Field(ge=-90, le=90)]
Longitude = Annotated[float, BeforeValidator(_no_boolean), Field(ge=-180, le=180)]


class Place(NamedTuple):
    name: str
    lat: float
    lon: float
    address: str | None = None
    category: str | None = None
    keywords: tuple[str, ...] = ()
