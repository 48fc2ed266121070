"""A task as people send it and as they are shown it."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from console.dispatch.fields import Blankable
from console.paging import with_times
from schemas.alarms import RowId
from schemas.devices import Text
from schemas.places import Latitude, Longitude
from schemas.tasks import State


def _lines(text: str) -> str | None:
    if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]", text):
        raise ValueError("it has a control character; remove it")
    return text.replace("\r\n", "\n") or None


Prose = Annotated[str, Field(max_length=2000), AfterValidator(_lines)]


class _Form(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)


class Whereabouts(_Form):
    """A place, or a point. What is given beside a `place_id` is used in place of the place's own."""

    place_id: RowId | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    name: Blankable[Text] = None
    address: Blankable[Text] = None

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if (self.lat is None) != (self.lon is None) or (self.lat is None and self.place_id is None):
            raise ValueError("give lat and lon, or a place_id")
        return self


class NewTask(_Form):
    type: Blankable[Text] = None
    description: Prose | None = None
    destination: Whereabouts | None = None
    device: Annotated[Blankable[Text], Field(description="The vehicle to send. With none the task is pending.")] = None
    driver: Annotated[Blankable[Text], Field(description="A driver's id; by default whoever is signed in to it.")] = (
        None
    )
    even_if_busy: Annotated[bool, Field(description="Needed for a vehicle that has an active task.")] = False


class TaskChange(NewTask):
    state: State | None = None
    note: Annotated[Prose | None, Field(description="For the log.")] = None
    resend: Annotated[bool, Field(description="Send the vehicle its message again.")] = False
    version: Annotated[int | None, Field(description="Refuse if the task has changed since this version.")] = None


class Step(_Form):
    state: State
    note: Annotated[Prose | None, Field(description="For the log.")] = None


_OF_THE_MESSAGE = {"command": "command", "text": "text", "command_state": "state", "result": "result"}


def shown(row: dict[str, Any]) -> dict[str, Any]:
    own = with_times(row, "created_at", "state_at", "confirmed_at")
    message = {name: own.pop(column) for column, name in _OF_THE_MESSAGE.items()}
    # A unit that answers "unsupported" has shown the driver nothing.
    message |= {"confirmed": message["result"] == "done", "confirmed_at": own.pop("confirmed_at")}
    return {**own, "message": message if message["command"] else None}
