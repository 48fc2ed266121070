"""What a frame holds: reports, alarms, a hello, results or an ack. See docs/frame.md.

Standard library only, and Python 3.8 syntax, because devices run it too.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum, IntFlag
from typing import NamedTuple

from schemas.frame import MAX_BODY_BYTES, FrameError

REPORT = struct.Struct(">IHiiHHhHBHBB")
ALARM = struct.Struct(">IHHBBBBHHii")
HELLO = struct.Struct(">32sIH")
ACK = struct.Struct(">12sBIH")
COMMAND = struct.Struct(">IBB")
RESULT = struct.Struct(">IB")

# How each width of field says "unknown".
NO_U8 = 0xFF
NO_U16 = 0xFFFF
NO_I16 = -0x8000
NO_I32 = -0x8000_0000

MAX_TRACE_SAMPLES = 128
MAX_ALARMS_PER_FRAME = (MAX_BODY_BYTES - 1) // ALARM.size


class Flag(IntFlag):
    TRACE_FROM_OBD = 1
    ESTIMATED = 2
    # Of each pair, neither is set when the state is unknown.
    IGNITION_ON = 4
    IGNITION_OFF = 8
    EXTERNAL_POWER = 16
    ON_BATTERY = 32
    # The server sets these two, for other makers' protocols.
    UNAUTHENTICATED = 0x40
    WEEK_REPAIRED = 0x80
    # The vehicle is on an emergency run.
    EMERGENCY = 0x100


class AlarmKind(IntEnum):
    PANIC = 1
    CASE_OPENED = 2
    REMOVED = 3
    VIN_MISMATCH = 4
    GNSS_LOST = 5
    BATTERY_DRAINED = 6
    MOVED_WHILE_PARKED = 7
    POWER_LOST = 8
    CRASH = 9
    ROLLOVER = 10
    NETWORK_REGAINED = 11


class CommandKind(IntEnum):
    TEXT = 1
    SET_OUTPUT = 2
    SET_INTERVAL = 3
    REPORT_NOW = 4
    ROUTE = 5
    BLACK_BOX = 6
    CLEAR_TAMPER = 7
    CHECK_UPDATE = 8


class Result(IntEnum):
    """What a device did with a command."""

    DONE = 0
    REFUSED = 1
    UNSUPPORTED = 2
    FAILED = 3


class Status(IntEnum):
    """Either way the device is done with the frame."""

    STORED = 0
    SET_ASIDE = 1


class Report(NamedTuple):
    """`trace_kmh` has one speed a second, oldest first; the last is the speed at `time_ms`."""

    time_ms: int
    lat: float | None = None
    lon: float | None = None
    speed_kmh: float | None = None
    heading_deg: float | None = None
    altitude_m: float | None = None
    accuracy_m: float | None = None
    battery_pct: float | None = None
    flags: int = 0
    satellites: int | None = None
    trace_kmh: Sequence[float | None] = ()


class Alarm(NamedTuple):
    """`sequence` tells apart two alarms that are alike in all else. Level 0 leaves the level to the server."""

    time_ms: int
    kind: int
    sequence: int = 0
    level: int = 0
    severity: int = 0
    direction: int = 0
    value: int | None = None
    speed_kmh: float | None = None
    lat: float | None = None
    lon: float | None = None
    attitude: int = 0


class Hello(NamedTuple):
    avl_id: bytes
    time_ms: int
    firmware: str = ""


class Command(NamedTuple):
    id: int
    kind: int
    payload: bytes = b""


class Ack(NamedTuple):
    """`nonce` is that of the frame which is answered."""

    nonce: bytes
    status: int
    time_ms: int
    commands: Sequence[Command] = ()


def _scaled(value: float | None, factor: int, unknown: int) -> int:
    if value is None:
        return unknown
    try:
        whole = round(value * factor)
    except (ValueError, OverflowError):
        raise FrameError(f"{value} is not a finite number") from None
    if whole == unknown:
        raise FrameError(f"{value} does not fit its field")
    return whole


def _natural(whole: int, factor: int, unknown: int) -> float | None:
    return None if whole == unknown else whole / factor


def _pack(layout: struct.Struct, record: object, *fields: object) -> bytes:
    try:
        return layout.pack(*fields)
    except struct.error:
        raise FrameError(f"a value does not fit its field in {record}") from None


def _report_parts(report: Report) -> tuple[bytes, bytes]:
    count = len(report.trace_kmh)
    if count > MAX_TRACE_SAMPLES:
        raise FrameError(f"a trace has at most {MAX_TRACE_SAMPLES} samples, not {count}")
    heading = _scaled(report.heading_deg, 10, NO_U16)
    fixed = _pack(
        REPORT,
        report,
        *divmod(report.time_ms, 1000),
        _scaled(report.lat, 10**7, NO_I32),
        _scaled(report.lon, 10**7, NO_I32),
        _scaled(report.speed_kmh, 100, NO_U16),
        0 if heading == 3600 else heading,
        _scaled(report.altitude_m, 1, NO_I16),
        _scaled(report.accuracy_m, 10, NO_U16),
        _scaled(report.battery_pct, 1, NO_U8),
        report.flags,
        _scaled(report.satellites, 1, NO_U8),
        count,
    )
    samples = [_scaled(speed, 100, NO_U16) for speed in report.trace_kmh]
    return fixed, _pack(struct.Struct(f">{count}H"), report, *samples)


def report_bodies(reports: Iterable[Report]) -> Iterator[bytes]:
    """The reports in order, in as few bodies as hold them. A body's first byte is how many it has."""
    records: list[bytes] = []
    traces: list[bytes] = []
    size = 1
    for report in reports:
        fixed, trace = _report_parts(report)
        if size + len(fixed) + len(trace) > MAX_BODY_BYTES:
            yield bytes([len(records)]) + b"".join(records + traces)
            records, traces, size = [], [], 1
        records.append(fixed)
        traces.append(trace)
        size += len(fixed) + len(trace)
    if records:
        yield bytes([len(records)]) + b"".join(records + traces)


def alarm_record(alarm: Alarm) -> bytes:
    if not 0 <= alarm.direction < 16:
        raise FrameError(f"a value does not fit its field in {alarm}")
    return _pack(
        ALARM,
        alarm,
        *divmod(alarm.time_ms, 1000),
        alarm.sequence,
        alarm.kind,
        alarm.level,
        alarm.severity,
        alarm.attitude << 4 | alarm.direction,
        _scaled(alarm.value, 1, NO_U16),
        _scaled(alarm.speed_kmh, 100, NO_U16),
        _scaled(alarm.lat, 10**7, NO_I32),
        _scaled(alarm.lon, 10**7, NO_I32),
    )


def alarms_body(alarms: Sequence[Alarm]) -> bytes:
    if not 1 <= len(alarms) <= MAX_ALARMS_PER_FRAME:
        raise FrameError(f"a frame holds 1 to {MAX_ALARMS_PER_FRAME} alarms, not {len(alarms)}")
    return bytes([len(alarms)]) + b"".join(map(alarm_record, alarms))


def read_alarm(record: bytes) -> Alarm:
    seconds, ms, sequence, kind, level, severity, direction, value, speed, lat, lon = ALARM.unpack(record)
    return Alarm(
        seconds * 1000 + ms,
        kind,
        sequence,
        level,
        severity,
        direction & 15,
        None if value == NO_U16 else value,
        _natural(speed, 100, NO_U16),
        _natural(lat, 10**7, NO_I32),
        _natural(lon, 10**7, NO_I32),
        direction >> 4,
    )


def hello_body(hello: Hello) -> bytes:
    if len(hello.avl_id) != 32:
        raise FrameError(f"an AVL-ID has 32 bytes, not {len(hello.avl_id)}")
    return _pack(HELLO, hello, hello.avl_id, *divmod(hello.time_ms, 1000)) + hello.firmware.encode()


def read_hello(body: bytes) -> Hello:
    if len(body) < HELLO.size:
        raise FrameError(f"a hello has at least {HELLO.size} bytes, not {len(body)}")
    avl_id, seconds, ms = HELLO.unpack_from(body)
    return Hello(avl_id, seconds * 1000 + ms, body[HELLO.size :].decode(errors="replace"))


def results_body(results: Sequence[tuple[int, int]]) -> bytes:
    """Each is a command's id and its `Result`."""
    return bytes([len(results)]) + b"".join(_pack(RESULT, result, *result) for result in results)


def command_bytes(commands: Sequence[Command]) -> bytes:
    return b"".join(_pack(COMMAND, c, c.id, c.kind, len(c.payload)) + c.payload for c in commands)


def ack_body(ack: Ack) -> bytes:
    return _pack(ACK, ack, ack.nonce, ack.status, *divmod(ack.time_ms, 1000)) + command_bytes(ack.commands)


def read_ack(body: bytes) -> Ack:
    if len(body) < ACK.size:
        raise FrameError(f"an ack has at least {ACK.size} bytes, not {len(body)}")
    nonce, status, seconds, ms = ACK.unpack_from(body)
    commands = []
    at = ACK.size
    while at < len(body):
        start = at + COMMAND.size
        if start > len(body) or start + body[start - 1] > len(body):
            raise FrameError(f"the command at byte {at} of an ack is cut short")
        command_id, kind, length = COMMAND.unpack_from(body, at)
        at = start + length
        commands.append(Command(command_id, kind, body[start:at]))
    return Ack(nonce, status, seconds * 1000 + ms, tuple(commands))
