"""Positions and alarms sent as JSON, with no I/O. One bad entry never costs the others."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any, Literal

import orjson
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ingest.alarms import raise_alarm
from ingest.clock import ClockWindow
from ingest.decode import Item
from ingest.door import Opened
from schemas.batch import CommandNote, SetAside
from schemas.bodies import MAX_TRACE_SAMPLES, Alarm, Flag, Report, report_bodies
from schemas.devices import Text
from schemas.errors import InputError, explain
from schemas.frame import Kind
from schemas.levels import ATTITUDES, DIRECTIONS
from schemas.times import to_ms

MAX_ENTRIES = 10_000
# Of an entry that is set aside. A whole position with the longest trace is under half of this.
MAX_KEPT_BYTES = 4096
_RANGE_ERRORS = {"greater_than_equal", "less_than_equal", "too_long"}


def _unless_negative(value: object) -> object:
    """Phones send -1 for a speed, heading or accuracy that they don't know."""
    return None if isinstance(value, int | float) and value < 0 else value


_Optional = BeforeValidator(_unless_negative)
_Speed = Annotated[Annotated[float, Field(ge=0, le=500)] | None, _Optional]


class _Placed(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, str_strip_whitespace=True)

    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    speed_kmh: _Speed = None


class Position(_Placed):
    """Unknown keys are ignored. The last speed of `trace_kmh` is at `time`, and each before it a second earlier."""

    time: datetime
    heading_deg: Annotated[Annotated[float, Field(ge=0, le=360)] | None, _Optional] = None
    altitude_m: Annotated[float, Field(ge=-1000, le=20_000)] | None = None
    accuracy_m: Annotated[Annotated[float, Field(ge=0)] | None, _Optional] = None
    battery_pct: Annotated[Annotated[float, Field(ge=0, le=100)] | None, _Optional] = None
    satellites: Annotated[Annotated[int, Field(ge=0, le=254)] | None, _Optional] = None
    ignition: bool | None = None
    external_power: bool | None = None
    estimated: bool | None = None
    emergency: bool | None = None
    trace_kmh: Annotated[list[_Speed], Field(max_length=MAX_TRACE_SAMPLES)] | None = None
    trace_source: Literal["gnss", "obd"] | None = None

    @model_validator(mode="after")
    def _whole_position(self) -> "Position":
        if (self.lat is None) != (self.lon is None):
            raise ValueError("lat and lon go together: send both or neither")
        return self

    def report(self) -> Report:
        flags = {
            Flag.TRACE_FROM_OBD: self.trace_source == "obd",
            Flag.ESTIMATED: self.estimated,
            Flag.EMERGENCY: self.emergency,
            Flag.IGNITION_ON: self.ignition,
            Flag.IGNITION_OFF: self.ignition is False,
            Flag.EXTERNAL_POWER: self.external_power,
            Flag.ON_BATTERY: self.external_power is False,
        }
        return Report(
            to_ms(self.time),
            self.lat,
            self.lon,
            self.speed_kmh,
            self.heading_deg,
            self.altitude_m,
            None if self.accuracy_m is None else min(self.accuracy_m, 3000),
            self.battery_pct,
            sum(flag for flag, is_set in flags.items() if is_set),
            self.satellites,
            self.trace_kmh or (),
        )


class JsonAlarm(_Placed):
    """An alarm is raised even if some of this is wrong or missing."""

    time: datetime | None = None
    kind: Text = "unknown"
    level: Annotated[int, Field(ge=1, le=3)] | None = None
    severity: Annotated[int, Field(ge=1, le=4)] | None = None
    direction: Literal["front", "rear", "left", "right"] | None = None
    value: Annotated[int, Field(ge=0, lt=0xFFFF)] | None = None
    attitude: Literal["upright", "left_side", "right_side", "upside_down", "on_end"] | None = None
    battery_pct: Annotated[float, Field(ge=0, le=100)] | None = None
    sequence: int | None = None

    def alarm(self, received_ms: int) -> Alarm:
        def code(names: dict[int, str], name: str | None) -> int:
            return next((number for number in names if names[number] == name), 0)

        value = self.value
        if value is None and self.battery_pct is not None and self.kind.lower() == "power_lost":
            value = round(100 - self.battery_pct)
        time_ms = received_ms if self.time is None else to_ms(self.time)
        readings = value, self.speed_kmh, self.lat, self.lon, code(ATTITUDES, self.attitude)
        return Alarm(
            time_ms,
            0,
            self.sequence or 0,
            self.level or 0,
            self.severity or 0,
            code(DIRECTIONS, self.direction),
            *readings,
        )


class JsonResult(BaseModel):
    """What the device did with a command."""

    id: Annotated[int, Field(ge=0, lt=2**32)]
    result: Literal["done", "refused", "unsupported", "failed"] = "done"


@dataclass(slots=True)
class Part:
    """One of an upload's two lists, ready for a lane."""

    items: list[Item] = field(default_factory=list)
    accepted: int = 0
    faults: list[dict[str, Any]] = field(default_factory=list)
    # Why none of it was read. The alarms that came with it are raised first.
    refusal: str | None = None

    def set_aside(self, where: str, fault: SetAside) -> None:
        self.items.append(fault)
        self.faults.append({"entry": where, "reason": fault.reason, "detail": fault.detail})


def _fault(unit: int, received_ms: int, error: ValidationError, entry: object) -> SetAside:
    reason = "out_of_range" if all(e["type"] in _RANGE_ERRORS for e in error.errors()) else "malformed"
    return SetAside(unit, received_ms, reason, explain(error.errors()), _content(entry))


def _content(entry: object) -> bytes:
    try:
        return orjson.dumps(entry, option=orjson.OPT_SORT_KEYS)[:MAX_KEPT_BYTES]
    except orjson.JSONEncodeError:
        raise InputError("an entry is nested too deeply") from None


def _positions(entries: list[Any], unit: int, received_ms: int, window: ClockWindow) -> Part:
    part, reports = Part(), []
    for number, entry in enumerate(entries):
        try:
            report = Position.model_validate(entry).report()
        except ValidationError as error:
            part.set_aside(f"positions[{number}]", _fault(unit, received_ms, error, entry))
            continue
        if window.holds(report.time_ms, received_ms):
            reports.append(report)
        else:
            complaint = window.complaint(report.time_ms, received_ms)
            part.set_aside(f"positions[{number}]", SetAside(unit, received_ms, "clock", complaint, _content(entry)))
    part.items += [Opened(unit, Kind.REPORTS, body, received_ms) for body in report_bodies(reports)]
    part.accepted = len(reports)
    return part


def _alarms(entries: list[Any], unit: int, received_ms: int, window: ClockWindow) -> Part:
    part = Part()
    for number, entry in enumerate(entries):
        where = f"alarms[{number}]"
        try:
            sent = JsonAlarm.model_validate(entry)
        except ValidationError as error:
            part.set_aside(where, _fault(unit, received_ms, error, entry))
            if not isinstance(entry, dict):
                continue
            wrong = {problem["loc"][0] for problem in error.errors()}
            sent = JsonAlarm.model_validate({key: value for key, value in entry.items() if key not in wrong})
        alarm, kind = sent.alarm(received_ms), sent.kind.lower()
        # Its identity is what it says, however that is spelled. With no running clock and no sequence, nothing tells
        # a second press of the button from a resend, and a missed alarm is the worse mistake.
        has_clock = sent.time is not None and alarm.time_ms > 0
        time = alarm.time_ms if has_clock else None if sent.sequence is not None else received_ms
        content = json.dumps({**alarm._asdict(), "kind": kind, "time_ms": time}).encode()
        raised, faults = raise_alarm(unit, alarm, kind, content, received_ms, window)
        part.items.append(raised._replace(clock_ok=raised.clock_ok and sent.time is not None))
        part.accepted += 1
        for fault in faults:
            part.set_aside(where, fault)
    return part


def _add_results(part: Part, entries: list[Any], unit: int, received_ms: int) -> None:
    for number, entry in enumerate(entries):
        try:
            answer = JsonResult.model_validate(entry)
            part.items.append(CommandNote(unit, answer.id, received_ms, answer.result))
        except ValidationError as error:
            part.set_aside(f"results[{number}]", _fault(unit, received_ms, error, entry))


def _entries(upload: dict[str, Any], name: str) -> list[Any]:
    entries = [] if upload.get(name) is None else upload[name]
    if not isinstance(entries, list):
        raise InputError(f'"{name}" must be a list')
    if len(entries) > MAX_ENTRIES:
        raise InputError(f'"{name}" has {len(entries)} entries; send at most {MAX_ENTRIES} a request')
    return entries


def read_upload(body: bytes, unit: int, received_ms: int, window: ClockWindow) -> tuple[Part, Part]:
    """Its alarms, and the rest."""
    try:
        upload = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise InputError(f"the body is not JSON: {error}") from None
    if not isinstance(upload, dict) or (upload and not {"positions", "alarms", "results"} & upload.keys()):
        raise InputError('expected an object with any of the lists "positions", "alarms" and "results"')
    if isinstance(upload.get("alarms"), dict) and upload["alarms"]:
        upload["alarms"] = [upload["alarms"]]
    alarms = _alarms(_entries(upload, "alarms"), unit, received_ms, window)
    try:
        rest = _positions(_entries(upload, "positions"), unit, received_ms, window)
        _add_results(rest, _entries(upload, "results"), unit, received_ms)
    except InputError as error:
        rest = Part(refusal=f"{error}; the alarms were raised" if alarms.accepted else str(error))
    return alarms, rest
