"""The contents of GT06 location, alarm and heartbeat packets."""

import struct
from datetime import UTC, datetime
from typing import Any

from ingest.trackers.codecs.gt06_layouts import GPS_BYTES, STATUS_BYTES, Layout
from ingest.trackers.packets import Packet, Signal
from schemas.bodies import Flag, Report
from schemas.times import to_ms

_PLACE = struct.Struct(">IIBH")
_PER_DEGREE = 1_800_000
_NORTH, _WEST, _FIXED, _HAS_IGNITION, _IGNITION = (1 << bit for bit in (10, 11, 12, 14, 15))
# By the alarm byte. Makers disagree on the codes that are not here; all are kept as `alarm_code`.
_ALARM_KINDS = {
    0x01: "panic",
    0x02: "power_lost",
    0x03: "moved_while_parked",
    0x09: "moved_while_parked",
    0x0E: "battery_low",
    0x0F: "battery_low",
    0x13: "removed",
    0x2C: "crash",
    0xF2: "crash",
}
_HARSH = {0x29: "harsh_acceleration", 0xF0: "harsh_acceleration", 0x30: "harsh_braking", 0xF1: "harsh_braking"}
# By bits 3 to 5 of the status byte.
_STATUS_KINDS = {1: "moved_while_parked", 2: "power_lost", 3: "battery_low", 4: "panic"}
LEVELS = {"battery_low": 3}
# In these types the top half of the language byte is a third digit of the code.
_LONG_CODES = (0x27, 0x39, 0xA4)
# The makers of type A2 have other codes for the accelerometer.
_AS_USUAL = {(0xA2, 0x18): 0x2C, (0xA2, 0x19): 0x29, (0xA2, 0x1A): 0x30}


def _ignition(on: object) -> int:
    return (Flag.IGNITION_ON if on else Flag.IGNITION_OFF).value


def fix_at(time_ms: int, satellites: int, place: bytes) -> Report:
    """`place` begins with latitude, longitude, speed and course."""
    lat, lon, speed, course = _PLACE.unpack_from(place)
    flags = _ignition(course & _IGNITION) if course & _HAS_IGNITION else 0
    if not course & _FIXED:
        return Report(time_ms, flags=flags, satellites=satellites)
    lat, lon = lat / _PER_DEGREE * (1 if course & _NORTH else -1), lon / _PER_DEGREE * (-1 if course & _WEST else 1)
    return Report(time_ms, lat, lon, speed, course & 0x3FF, flags=flags, satellites=satellites)


def dated_fix(gps: bytes, offset_min: int) -> Report | None:
    """None if it is cut short or its date is no date, as before the unit's first fix."""
    if len(gps) < GPS_BYTES:
        return None
    try:
        local = datetime(2000 + gps[0], gps[1], gps[2], gps[3], gps[4], gps[5], tzinfo=UTC)
    except ValueError:
        return None
    return fix_at(to_ms(local) - offset_min * 60_000, gps[6] & 15, gps[7:])


def _with_status(
    packet: Packet, kind: int, report: Report, status: bytes, event: bytes | None
) -> tuple[Report, dict[str, Any]]:
    """A routine packet has no `event`."""
    bits, battery, signal, stated, language = status[:STATUS_BYTES].ljust(STATUS_BYTES, b"\0")
    stated |= language >> 4 << 8 if kind in _LONG_CODES else 0
    code = _AS_USUAL.get((kind, stated), stated)
    # "Not charging" may be a full battery, so it does not say that the power is off.
    power = Flag.ON_BATTERY if 2 in (bits >> 3 & 7, code) else Flag.EXTERNAL_POWER if bits & 4 else Flag(0)
    percent = round(battery * 100 / 6) if battery <= 6 else battery if battery <= 100 else None
    report = report._replace(flags=_ignition(bits & 2) | power.value, battery_pct=percent)
    attributes = {"status": bits, "gsm_signal": signal, "immobilised": bool(bits & 0x80)}
    shown, named = _STATUS_KINDS.get(bits >> 3 & 7), _ALARM_KINDS.get(code)
    # Beside the code of something else, such as speeding, the bits may be left from an earlier alarm.
    cause = named if code else shown
    packet.signals = [
        Signal(name, name in (shown, named), report, event if name == cause else None, LEVELS.get(name, 0))
        for name in dict.fromkeys([*_STATUS_KINDS.values(), *([named] if named else [])])
    ]
    if event is not None:
        attributes |= {"alarm_code": stated, **({_HARSH[code]: True} if code in _HARSH else {})}
    return report, attributes


def read_report(packet: Packet, kind: int, layout: Layout, fix: Report | None, serial: bytes, now_ms: int) -> bool:
    """Fills `packet`, or returns False. A status with no time of its own is dated on receipt."""
    attributes: dict[str, Any]
    if layout.status is None:
        if fix is None:
            return False
        extras = layout.extras
        report = fix._replace(flags=_ignition(extras[0])) if len(extras) >= 3 else fix
        attributes = {"odometer_m": int.from_bytes(extras[3:])} if len(extras) == 7 else {}
    elif len(layout.status) < (3 if layout.is_routine else 4):
        return False
    else:
        report = fix or Report(now_ms)
        # With no fix its clock may stand still, and then only the serial number tells two alarms apart.
        event = None if layout.is_routine else serial if report.lat is None else b""
        report, attributes = _with_status(packet, kind, report, layout.status, event)
    if layout.battery_v is not None:
        attributes["battery_v"] = layout.battery_v
    packet.reports, packet.attributes = [report], [attributes]
    return True
