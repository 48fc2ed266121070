"""Alarms as people handle them, and what decides who is told."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from schemas.devices import Text
from schemas.levels import LONG_MOVEMENT_S as LONG_MOVEMENT_S
from schemas.levels import STRONG_SEVERITY as STRONG_SEVERITY
from schemas.levels import is_light_crash as is_light_crash
from schemas.levels import level_of as level_of

Language = Literal["en", "es"]
Level = Annotated[int, Field(ge=1, le=3)]
RowId = Annotated[int, Field(ge=1, lt=2**31)]

MAP_URL = "https://www.openstreetmap.org/?mlat={lat}&mlon={lon}#map=17/{lat}/{lon}"

# Raised by the server.
DEVICE_SILENT, ZONE_RULE = "device_silent", "zone_rule"
ACCIDENTS = ("crash", "rollover")


class State(StrEnum):
    OPEN = "open"
    ACKNOWLEDGED = "acknowledged"
    CLOSED = "closed"


class Change(StrEnum):
    """In order of weight. Routes are told of the first three."""

    RAISED = "raised"
    ESCALATED = "escalated"
    REPEATED = "repeated"
    UPDATED = "updated"
    ACKNOWLEDGED = "acknowledged"
    CLOSED = "closed"


@dataclass(frozen=True, slots=True)
class Case:
    """One alarm, however many times its cause was reported. `id` is 0 until it is stored; times are ms."""

    id: int
    unit: int
    kind: str
    rule: int
    zone: int
    level: int
    state: str
    time: int
    last_time: int
    received: int
    count: int = 1
    late: bool = False
    escalations: int = 0
    escalate_at: int | None = None
    severity: int | None = None
    direction: str | None = None
    attitude: str | None = None
    value: int | None = None
    speed_kmh: float | None = None
    lat: float | None = None
    lon: float | None = None
    position_time: int | None = None
    acknowledged_by: str | None = None
    acknowledged_at: int | None = None
    closed_by: str | None = None
    closed_at: int | None = None
    # Since when it has been reported with no pause.
    unbroken_since: int = 0


class Contact(BaseModel):
    """Someone to tell. `http` and `https` are webhooks; any other URL is one of Apprise's."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    url: Annotated[str, Field(min_length=1, max_length=2000, pattern=r"^[^\x00-\x1f\x7f]*$")]
    name: Text | None = None
    language: Language | None = None
    kinds: Annotated[list[Text], Field(max_length=100)] = []

    @field_validator("kinds")
    @classmethod
    def _lower_case(cls, kinds: list[str]) -> list[str]:
        return [kind.lower() for kind in kinds]


class RouteSpec(Contact):
    """An alarm must fit every list that is not empty."""

    levels: Annotated[list[Level], Field(min_length=1, max_length=3)] = [1, 2, 3]
    groups: Annotated[list[Text], Field(max_length=1000)] = []
    zones: Annotated[list[RowId], Field(max_length=1000, description="Zone ids.")] = []
    emergency: Annotated[bool, Field(description="Severe crashes and roll-overs, unless `kinds` says more.")] = False
    after_escalations: Annotated[int, Field(ge=0, le=3, description="Only alarms left unanswered this often.")] = 0


class RuleSpec(BaseModel):
    """When the server itself raises an alarm."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    condition: Literal["silent", "zone_enter", "zone_exit", "zone_dwell", "overspeed"]
    level: Level
    name: Text | None = None
    group: Text | None = None
    zone_id: Annotated[RowId | None, Field(description="Any zone if null.")] = None
    after_s: Annotated[int | None, Field(ge=1, le=30 * 86_400, description="How long a silence is too long.")] = None

    @model_validator(mode="after")
    def _fits_its_condition(self) -> Self:
        if (self.condition == "silent") != (self.after_s is not None):
            raise ValueError('after_s is needed for the condition "silent", and is for no other')
        if self.condition == "silent" and self.zone_id:
            raise ValueError('zone_id is not for the condition "silent"')
        return self
