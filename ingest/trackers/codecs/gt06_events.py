"""GT06 packets that have no status byte and codes of their own: a camera's alarm, and a list of modules."""

import struct
from collections.abc import Iterator
from typing import Any

from ingest.trackers.codecs.gt06_layouts import GPS_BYTES
from ingest.trackers.codecs.gt06_reports import LEVELS, dated_fix, fix_at
from ingest.trackers.packets import Packet, Signal
from schemas.bodies import Report

CAMERA_ALARM, MODULES = 0x95, 0x70

_CAMERA_KINDS = {0x01: "panic", 0x0E: "battery_low", 0x80: "moved_while_parked", 0x88: "power_lost", 0x93: "crash"}
_CAMERA_HARSH = {0x90: "harsh_acceleration", 0x91: "harsh_braking", 0x92: "harsh_cornering"}
_MODULE_KINDS = {
    0x12: "removed",
    0x1A: "battery_low",
    0x20: "moved_while_parked",
    0x21: "power_lost",
    0x23: "case_opened",
}
_MODULE = struct.Struct(">HH")
_BATTERY, _CLOCK, _GPS, _EVENT = 0x18, 0x2C, 0x33, 0x34


def read_camera_alarm(packet: Packet, content: bytes, serial: bytes, now_ms: int, offset_min: int) -> bool:
    """False if it is too short. Each of its three layouts is put in the order of an ordinary position."""
    blank: dict[str, Any]
    if content.startswith(b"\xff\xff"):
        gps, code_at, blank = content[3:18] + content[21:22] + content[18:20], 24, {}
    elif len(content) > 7:
        gps, code_at = content[:6] + b"\0" + content[6:14] + b"\0" + content[14:16], 16
        blank = dict.fromkeys(["speed_kmh", "satellites"])
    else:
        gps, code_at, blank = content[:6].ljust(GPS_BYTES, b"\0"), 6, dict.fromkeys(["satellites"])
    if len(content) <= code_at:
        return False
    report, code = (dated_fix(gps, offset_min) or Report(now_ms))._replace(**blank), content[code_at]
    packet.reports = [report]
    packet.attributes = [{"alarm_code": code} | ({_CAMERA_HARSH[code]: True} if code in _CAMERA_HARSH else {})]
    if kind := _CAMERA_KINDS.get(code):
        packet.signals = [Signal(kind, True, report, serial if report.lat is None else b"", LEVELS.get(kind, 0))]
    return True


def _modules(content: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + _MODULE.size <= len(content):
        number, length = _MODULE.unpack_from(content, at)
        at += _MODULE.size + length
        yield number, content[at - length : at]


def read_modules(packet: Packet, content: bytes, now_ms: int) -> bool:
    """False if it has none. Its times are Unix time, whatever the unit's zone; 0 is none."""

    def time_ms(data: bytes) -> int:
        return int.from_bytes(data[:4]) * 1000

    modules = list(_modules(content))
    found = dict(modules)
    gps = found.get(_GPS, b"")
    report = Report(time_ms(gps) or time_ms(found.get(_CLOCK, b"")) or now_ms)
    if len(gps) >= GPS_BYTES:
        report = fix_at(report.time_ms, gps[4], gps[7:])
        if report.lat is not None:
            report = report._replace(altitude_m=int.from_bytes(gps[5:7], signed=True))
    attributes: dict[str, Any] = {"battery_v": int.from_bytes(found[_BATTERY][:2]) / 100} if _BATTERY in found else {}
    signals = []
    for event in (value for number, value in modules if number == _EVENT and value):
        attributes["alarm_code"] = event[0]
        if kind := _MODULE_KINDS.get(event[0]):
            when = report._replace(time_ms=time_ms(event[1:]) or report.time_ms)
            signals.append(Signal(kind, True, when, b"", LEVELS.get(kind, 0)))
    if modules:
        packet.reports, packet.attributes, packet.signals = [report], [attributes], signals
    return bool(modules)
