"""What the registry knows of a device, and the checks on it."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from schemas.addresses import usual_address
from schemas.trackers import NATIVE, PROTOCOLS, Meaning, SpeedUnit, misfit

# What alarm texts and the police are told of a vehicle.
PROFILE = ("make", "model", "year", "color", "vehicle_type", "driver", "owner")
# How long the key before stays good after a rotation: long enough for a parked vehicle to be reached.
DEFAULT_OVERLAP_S = 7 * 86_400


def _plain(text: str) -> str:
    if re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", text):
        raise ValueError(f"{text!r} has a control character; remove it")
    return text


def _device_id(text: str) -> str:
    if "/" in text or text in (".", ".."):
        raise ValueError(f'id "{text}" cannot be part of a URL; use one without "/" that is not just dots')
    return text


def _vin(text: str) -> str:
    if len(text) != 17:
        raise ValueError(f'VIN "{text}" has {len(text)} characters, expected 17')
    if not (text.isascii() and text.isalnum()):
        raise ValueError(f'VIN "{text}" has a character that is not a letter or a digit')
    return text.upper()


def _hardware_id(text: str) -> str:
    digits = re.sub(r"^0x|[:\- ]", "", text.lower())
    if not re.fullmatch(r"[0-9a-f]{1,16}", digits):
        raise ValueError(f'hardware id "{text}" is not a number of up to 16 hexadecimal digits')
    return digits.zfill(16)


def _whole_number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _protocol(text: str) -> str:
    if (name := text.lower()) != NATIVE and name not in PROTOCOLS:
        raise ValueError(f'protocol "{text:.60}" is not one of {", ".join([NATIVE, *PROTOCOLS])}')
    return name


Text = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_plain)]
Protocol = Annotated[Text, AfterValidator(_protocol), Field(json_schema_extra={"enum": [NATIVE, *PROTOCOLS]})]


class DeviceDetails(BaseModel):
    """What may change after registration."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    name: Text | None = None
    vin: Annotated[Text, AfterValidator(_vin)] | None = None
    plate: Text | None = None
    group: Text | None = None
    make: Text | None = None
    model: Text | None = None
    year: Annotated[int, Field(ge=1900, le=2200)] | None = None
    color: Text | None = None
    vehicle_type: Text | None = None
    driver: Text | None = None
    owner: Text | None = None
    speed_limit_kmh: Annotated[float, Field(gt=0, le=500)] | None = None
    attributes: Annotated[dict[Text, Text], Field(max_length=100)] = Field(default_factory=dict)
    # For other makers' trackers; see docs/trackers.md.
    source_address: Annotated[Text, AfterValidator(usual_address)] | None = None
    utc_offset_min: Annotated[int, Field(ge=-12 * 60, le=14 * 60)] | None = None
    speed_unit: SpeedUnit | None = None
    io_map: dict[Meaning, Annotated[int, Field(ge=1, le=0xFFFF)] | None] | None = None


class DeviceSpec(DeviceDetails):
    """A device to register. Without a `hardware_id` it is given a random one."""

    id: Annotated[Text, AfterValidator(_device_id), BeforeValidator(_whole_number_as_text)]
    protocol: Protocol = NATIVE
    hardware_id: Annotated[Text, AfterValidator(_hardware_id)] | None = None
    provider: Annotated[int, Field(ge=0, le=255)] = 0

    @model_validator(mode="after")
    def _fits_its_protocol(self) -> Self:
        if problem := misfit(self.protocol, vars(self)):
            raise ValueError(problem)
        by_imei = self.protocol != NATIVE and PROTOCOLS[self.protocol].known_by == "imei"
        if by_imei and not re.fullmatch(r"[0-9]{15,16}", self.id):
            raise ValueError(f'the id of a {self.protocol} unit is its IMEI, and "{self.id}" is not 15 digits')
        return self
