"""Batches as Kafka records. docs/kafka.md describes the formats; once released, each must stay readable."""

import base64
import struct
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from typing import Annotated, Literal, NamedTuple, TypeVar

import numpy as np
import orjson
from pydantic import AfterValidator, Base64Bytes, BaseModel, Field, ValidationError

from schemas.batch import Attributes, Batch, CommandNote, Greeting, Message, RaisedAlarm, SetAside
from schemas.errors import explain
from schemas.reports import VALUES, Reports, distinct
from schemas.times import DAY_MS, now_ms

# These keep every record under Kafka's usual limit of 1 MB.
REPORTS_PER_RECORD = 2000
NOTICES_PER_RECORD = 100
LOOSE_BYTES_PER_RECORD = 300_000

_OPENING = struct.Struct(">BI")
_ATTRIBUTES = struct.Struct(">iqI")
_REPORT = np.dtype([("unit", ">i4"), ("time", ">i8"), ("received", ">i8"), *((n, ">" + kind) for n, kind in VALUES)])
_YEAR_2020_MS = 1_577_836_800_000

T = TypeVar("T")


class Topic(StrEnum):
    REPORTS = "reports"
    ALARMS = "alarms"
    NOTICES = "notices"
    EVENTS = "events"
    DEAD_LETTERS = "dead-letters"


# What processors read, most urgent first.
CONSUMED = (Topic.ALARMS, Topic.NOTICES, Topic.REPORTS)


class RecordError(ValueError):
    """A record that is not in any of our formats."""


class Record(NamedTuple):
    """It goes to the partition `unit` modulo the topic's number of partitions."""

    topic: Topic
    unit: int
    value: bytes
    key: bytes | None = None
    headers: tuple[tuple[str, bytes], ...] = ()


def _credible(received_ms: int) -> int:
    if not _YEAR_2020_MS < received_ms < now_ms() + DAY_MS:
        raise RecordError(f"{received_ms} is not a credible time of receipt")
    return received_ms


class _Alarms(BaseModel):
    version: Literal[1]
    alarms: list[RaisedAlarm]


class _SetAside(BaseModel):
    unit: Annotated[int, Field(gt=0)]
    received_ms: Annotated[int, AfterValidator(_credible)]
    reason: str
    detail: str
    content: Base64Bytes


class _Notices(BaseModel):
    version: Literal[1]
    set_aside: list[_SetAside] = []
    greetings: list[Greeting] = []
    command_notes: list[CommandNote] = []
    messages: list[Message] = []


def reports_value(reports: Reports, attributes: Sequence[Attributes] = ()) -> bytes:
    """Version 2 only where there are attributes."""
    packed = np.empty(len(reports), _REPORT)
    for name in _REPORT.names or ():
        packed[name] = reports[name]
    opening = _OPENING.pack(2 if attributes else 1, len(reports))
    more = [_ATTRIBUTES.pack(unit, time_ms, len(json)) + json for unit, time_ms, json in attributes]
    return b"".join([opening, packed.tobytes(), reports.traces().astype(">u2").tobytes(), *more])


def _json(**lists: list[dict[str, object]]) -> bytes:
    return orjson.dumps({"version": 1, **lists}, default=lambda data: base64.b64encode(data).decode())


def _parts(items: Sequence[T], most: int, size: Callable[[T], int]) -> Iterator[Sequence[T]]:
    start = total = 0
    for end, item in enumerate(items, 1):
        total += size(item)
        if end - start == most or total >= LOOSE_BYTES_PER_RECORD or end == len(items):
            yield items[start:end]
            start, total = end, 0


def _notice_bytes(notice: tuple[object, ...]) -> int:
    return sum(len(part) for part in notice if isinstance(part, str | bytes))


def _notice(notice: SetAside | Greeting | CommandNote | Message) -> dict[str, object]:
    return {name: value for name, value in notice._asdict().items() if value is not None}


def _report_values(reports: Reports, attributes: dict[tuple[int, int], list[Attributes]]) -> Iterator[bytes]:
    """Takes these reports' attributes out of `attributes`, and keeps each in the record of its report."""
    if not attributes:
        for at in range(0, len(reports), REPORTS_PER_RECORD):
            yield reports_value(reports.take(np.arange(at, min(at + REPORTS_PER_RECORD, len(reports)))))
        return
    instants = zip(reports["unit"].tolist(), reports["time"].tolist(), strict=True)
    pairs = [(row, found.pop() if (found := attributes.get(key)) else None) for row, key in enumerate(instants)]
    for part in _parts(pairs, REPORTS_PER_RECORD, lambda pair: len(pair[1].json) if pair[1] else 0):
        yield reports_value(reports.take(np.array([row for row, _ in part])), [own for _, own in part if own])


def records_of(batch: Batch, report_partitions: int) -> Iterator[Record]:
    for alarm in batch.alarms:
        yield Record(Topic.ALARMS, alarm.unit, _json(alarms=[alarm._asdict()]), str(alarm.unit).encode())
    for name in ("set_aside", "greetings", "command_notes", "messages"):
        for part in _parts(getattr(batch, name), NOTICES_PER_RECORD, _notice_bytes):
            yield Record(Topic.NOTICES, part[0].unit, _json(**{name: [_notice(notice) for notice in part]}))
    attributes: dict[tuple[int, int], list[Attributes]] = {}
    for own in batch.attributes:
        attributes.setdefault(own[:2], []).append(own)
    partitions = batch.reports["unit"] % report_partitions
    for partition in distinct(partitions).tolist():
        for value in _report_values(batch.reports.take(partitions == partition), attributes):
            yield Record(Topic.REPORTS, partition, value)


def _read_attributes(value: bytes, at: int, reports: Reports) -> list[Attributes]:
    found: list[Attributes] = []
    instants = set(zip(reports["unit"].tolist(), reports["time"].tolist(), strict=True))
    while at < len(value) or not found:
        start = at + _ATTRIBUTES.size
        if start > len(value):
            raise RecordError(f"the attributes at byte {at} are cut short")
        unit, time_ms, length = _ATTRIBUTES.unpack_from(value, at)
        json = value[start : start + length]
        if len(json) != length or json[:1] != b"{" or (unit, time_ms) not in instants:
            raise RecordError(f"the attributes at byte {at} are not a JSON object for one of the reports")
        found.append(Attributes(unit, time_ms, json))
        at = start + length
    return found


def _read_reports(value: bytes) -> Batch:
    if value[:1] not in (b"\x01", b"\x02") or len(value) < _OPENING.size:
        raise RecordError("it does not begin with the version 1 or 2 and a count")
    count = _OPENING.unpack_from(value)[1]
    end = _OPENING.size + count * _REPORT.itemsize
    if len(value) < end:
        raise RecordError(f"{len(value)} bytes cannot hold {count} reports")
    packed = np.frombuffer(value, _REPORT, count, _OPENING.size)
    traces_end = end + 2 * int(packed["count"].sum())
    if len(value) < traces_end or (value[0] == 1 and len(value) > traces_end):
        raise RecordError(f"{len(value)} bytes are not {count} reports and their traces")
    reports = Reports.packed(packed, value[end:traces_end])
    return Batch(reports, attributes=_read_attributes(value, traces_end, reports) if value[0] == 2 else [])


def check_reports(reports: Reports) -> None:
    """Receivers write nothing that fails this, but a topic is open to other producers."""
    if not len(reports):
        return
    for bound in (reports["received"].min(), reports["received"].max()):
        _credible(int(bound))
    wrong = reports.out_of_range() | {
        "unit": reports["unit"] <= 0,
        "time": (reports["time"] > reports["received"] + DAY_MS)
        | (reports["time"] < reports["received"] - 3650 * DAY_MS),
    }
    if names := [name for name, rows in wrong.items() if rows.any()]:
        raise RecordError(f"{' and '.join(names)} out of range")


def read_record(topic: Topic, value: bytes) -> Batch:
    """Its reports still need `check_reports`, which costs less for many records at once."""
    if topic == Topic.REPORTS:
        return _read_reports(value)
    try:
        if topic == Topic.ALARMS:
            return Batch(alarms=_Alarms.model_validate_json(value).alarms)
        notices = _Notices.model_validate_json(value)
    except ValidationError as error:
        raise RecordError(explain(error.errors())) from None
    set_aside = [SetAside(**dict(item)) for item in notices.set_aside]
    return Batch(
        set_aside=set_aside, greetings=notices.greetings, command_notes=notices.command_notes, messages=notices.messages
    )
