"""Commands to vehicles: what a person orders, and its bytes on an ack."""

import struct
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    TypeAdapter,
    field_validator,
    model_validator,
)

from schemas.bodies import Command, CommandKind
from schemas.times import rfc3339, to_datetime, to_ms

MAX_ATTEMPTS = 5


class _Order(BaseModel):
    model_config = ConfigDict(extra="forbid")

    expires_in_s: Annotated[float, Field(gt=0, le=30 * 86_400)] = 3600

    def slot(self) -> str | None:
        """A newer command of the same slot cancels an older one that is still waiting, so it can't run last."""
        return None

    def needs_standstill(self) -> bool:
        return False


class ShowText(_Order):
    kind: Literal["text"]
    text: Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x09\x0b-\x1f\x7f]*$")]

    @field_validator("text")
    @classmethod
    def _fits(cls, text: str) -> str:
        if (size := len(text.encode())) > 255:
            raise ValueError(f"it takes {size} bytes in UTF-8, and a command holds 255")
        return text

    def command(self, number: int) -> Command:
        return Command(number, CommandKind.TEXT, self.text.encode())


class SetOutput(_Order):
    kind: Literal["set_output"]
    output: Literal["immobiliser"] | Annotated[int, Field(ge=1, le=8)]
    on: bool

    def slot(self) -> str:
        return f"output {self.output}"

    def needs_standstill(self) -> bool:
        return self.output == "immobiliser" and self.on

    def command(self, number: int) -> Command:
        return Command(
            number, CommandKind.SET_OUTPUT, bytes([0 if self.output == "immobiliser" else self.output, self.on])
        )


class SetInterval(_Order):
    kind: Literal["set_interval"]
    interval_s: Annotated[int, Field(ge=1, le=0xFFFF)]
    for_s: Annotated[int | None, Field(ge=1, le=30 * 86_400, description="Then back to what it was.")] = None

    def slot(self) -> str:
        return "interval" if self.for_s is None else "interval for a while"

    def command(self, number: int) -> Command:
        return Command(number, CommandKind.SET_INTERVAL, struct.pack(">HI", self.interval_s, self.for_s or 0))


class ReportNow(_Order):
    kind: Literal["report_now"]

    def command(self, number: int) -> Command:
        return Command(number, CommandKind.REPORT_NOW)


class Waypoint(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]


class ShowRoute(_Order):
    """The last waypoint is the destination."""

    kind: Literal["route"]
    text: Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x09\x0b-\x1f\x7f]*$")]
    waypoints: Annotated[list[Waypoint], Field(min_length=1, max_length=8)]

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (size := len(self.text.encode())) > (room := 254 - 8 * len(self.waypoints)):
            raise ValueError(f"the text takes {size} bytes in UTF-8, and beside the waypoints a command holds {room}")
        return self

    def command(self, number: int) -> Command:
        points = b"".join(struct.pack(">ii", round(p.lat * 1e7), round(p.lon * 1e7)) for p in self.waypoints)
        return Command(number, CommandKind.ROUTE, bytes([len(self.waypoints)]) + points + self.text.encode())


def _whole_second(moment: datetime) -> datetime:
    if not 0 <= to_ms(moment) < 2**32 * 1000:
        raise ValueError("expected a time between the years 1970 and 2105")
    return to_datetime(to_ms(moment) // 1000 * 1000)


_Second = Annotated[datetime, AfterValidator(_whole_second), PlainSerializer(lambda time: rfc3339(to_ms(time)))]


class SendBlackBox(_Order):
    kind: Literal["black_box"]
    start: Annotated[_Second, Field(validation_alias=AliasChoices("start", "from"))]
    end: Annotated[_Second, Field(validation_alias=AliasChoices("end", "to"))]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start > self.end:
            raise ValueError("start is later than end")
        return self

    def command(self, number: int) -> Command:
        span = struct.pack(">II", to_ms(self.start) // 1000, to_ms(self.end) // 1000)
        return Command(number, CommandKind.BLACK_BOX, span)


class ClearTamper(_Order):
    kind: Literal["clear_tamper"]

    def command(self, number: int) -> Command:
        return Command(number, CommandKind.CLEAR_TAMPER)


class CheckUpdate(_Order):
    kind: Literal["check_update"]

    def slot(self) -> str:
        return "update"

    def command(self, number: int) -> Command:
        return Command(number, CommandKind.CHECK_UPDATE)


class RawCommand(_Order):
    """One of the maker's own commands, for a tracker of another protocol. It is sent as it is."""

    kind: Literal["raw"]
    text: Annotated[str, Field(min_length=1, max_length=240, pattern=r"^[ -~]*$")]

    def command(self, number: int) -> Command:
        raise ValueError("the native frame has no raw commands")


Order = Annotated[
    ShowText | SetOutput | SetInterval | ReportNow | ShowRoute | SendBlackBox | ClearTamper | CheckUpdate | RawCommand,
    Field(discriminator="kind"),
]
ORDERS: TypeAdapter[Order] = TypeAdapter(Order)


class Waiting(NamedTuple):
    """A command that a receiver may put on an ack."""

    id: int
    unit: int
    order: Order
    attempts: int
    last_sent_ms: int
    expires_ms: int

    def for_json(self) -> dict[str, Any]:
        return {"id": self.id, **self.order.model_dump(exclude={"expires_in_s"})}
