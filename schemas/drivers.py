"""What the registry knows of a driver."""

import hmac
from datetime import date
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from schemas.devices import Text
from schemas.keys import MasterKey


class DriverDetails(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    name: Text | None = None
    licence: Text | None = None
    licence_class: Text | None = None
    licence_expires: date | None = None
    phone: Text | None = None
    pin: Annotated[str | None, Field(pattern=r"^[0-9]{4,12}$", description="For a unit's keypad. Never shown.")] = None
    disabled: bool = False


class DriverSpec(DriverDetails):
    id: Annotated[
        str,
        BeforeValidator(lambda value: str(value) if type(value) is int else value),
        Field(pattern=r"^\w[\w .-]{0,31}$", description="Digits only, if it is to be typed on a keypad."),
    ]


def peppered(master: MasterKey, pin: str) -> str:
    """What is hashed. PINs are so few that a copy of the database would give them all, without the master key."""
    return hmac.digest(master.pin_key(), pin.encode(), "sha256").hex()
