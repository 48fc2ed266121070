"""Traffic lights that give way to a vehicle in an emergency."""

from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from schemas.addresses import join_address, split_address
from schemas.devices import Text
from schemas.trackers import PROTOCOLS

# TRIORGE 05/00 with its length byte, and how 05/01 begins.
SWITCH, SWITCHED = b"\x05\x00\x00", b"\x05\x01"
USUAL_LEAD_S, MAX_LEAD_S = 30, 120


def _with_port(text: str) -> str:
    host, port = split_address(text)
    return join_address(host, port or PROTOCOLS["triorge"].port)


class LightSpec(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True, allow_inf_nan=False)

    name: Text
    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]
    address: Annotated[Text, AfterValidator(_with_port), Field(description="Its IP address and UDP port.")]
    lead_s: Annotated[float | None, Field(gt=0, le=MAX_LEAD_S, description="In place of RASTRO_LIGHT_LEAD_S.")] = None


class Light(NamedTuple):
    id: int
    name: str
    lat: float
    lon: float
    address: str
    lead_s: float | None


class Approach(NamedTuple):
    """As of the report at `time_ms`."""

    unit: int
    light: int
    time_ms: int
    distance_m: float
    due_in_s: float
