"""Users as people describe them, and the forms in which names, phone numbers and plates are compared."""

import re
import unicodedata
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr

from schemas.alarms import Language
from schemas.devices import Text
from schemas.tokens import Role

MAX_VEHICLES = 10_000


def name_key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def phone_key(number: str) -> str | None:
    """The digits, from the country code on. None for what is no phone number, such as a sender's name."""
    # A number copied from a phone's contacts has invisible direction marks round it.
    plain = "".join(c for c in unicodedata.normalize("NFKC", number) if unicodedata.category(c) not in ("Cf", "Pd"))
    plain = plain.strip().removeprefix("tel:").replace("(0)", "")
    if not re.fullmatch(r"\(?\+?[0-9\s()./]+", plain):
        return None
    digits = re.sub(r"\D", "", plain).removeprefix("00")
    # Argentina's 9 and Mexico's 1 mark a mobile, and gateways differ on whether they pass them on.
    digits = re.sub(r"^(?:(54)9|(52)1)(?=\d{10}$)", r"\1\2", digits)
    return digits if 6 <= len(digits) <= 15 else None


def vehicle_key(text: str) -> str:
    """An id or plate without case, accents, spaces or punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", text).casefold() if c.isalnum())


def _name(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError(f"{text!r} is blank or has an invisible character")
    return " ".join(text.split())


def _phone(text: str) -> str:
    if phone_key(text) is None:
        raise ValueError(f'"{text}" is not a phone number; expected 6 to 15 digits, as in +54 9 11 5555-0100')
    return text.strip()


def _blank_is_none(value: object) -> object:
    return None if isinstance(value, str) and not value.strip() else value


Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_name)]
_Phone = Annotated[Annotated[Text, AfterValidator(_phone)] | None, BeforeValidator(_blank_is_none)]


class _Details(BaseModel):
    model_config = ConfigDict(extra="forbid")

    password: Annotated[SecretStr | None, Field(description="With none, the user signs in by link.")] = None
    phone: Annotated[_Phone, Field(description="With its country code. A client may text from it.")] = None
    language: Annotated[Language | None, Field(description="The service's if null.")] = None
    vehicles: Annotated[list[Text], Field(max_length=MAX_VEHICLES, description="A client's, by device id.")] = []
    driver: Annotated[
        Text | None, BeforeValidator(_blank_is_none), Field(description="For the role driver: an id from `/drivers`.")
    ] = None
    disabled: bool = False


class UserSpec(_Details):
    name: Name
    role: Role


class UserChange(_Details):
    name: Name | None = None
    role: Role | None = None
