"""The contents of GT06 location, alarm and heartbeat packets."""

import struct
from datetime import UTC, datetime
from typing import Any

from ingest.trackers.packets import Packet, Signal
from schemas.bodies import Flag, Report
from schemas.times import to_ms

LOCATIONS = frozenset([0x10, 0x12, 0x1A, 0x22, 0xA0])
ALARMS = frozenset([0x16, 0x19, 0x26, 0x27, 0xA4])
HEARTBEATS = frozenset([0x13, 0x23])

_GPS = struct.Struct(">6sBIIBH")
_PER_DEGREE = 1_800_000
_NORTH, _WEST, _FIXED, _HAS_IGNITION, _IGNITION = (1 << bit for bit in (10, 11, 12, 14, 15))
# Country, network, area and cell.
_CELL_BYTES = 8
_STATUS_BYTES = 5
_FIRST_ALARM, _CELL_ALARM, _VOLTAGE_HEARTBEAT, _LOCATION_4G = 0x16, 0x19, 0x23, 0xA0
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
_LEVELS = {"battery_low": 3}


def _ignition(on: object) -> int:
    return (Flag.IGNITION_ON if on else Flag.IGNITION_OFF).value


def _gps(content: bytes, offset_min: int) -> Report | None:
    """None if its date is no date, as before the unit's first fix."""
    date, satellites, lat, lon, speed, course = _GPS.unpack_from(content)
    try:
        local = datetime(2000 + date[0], date[1], date[2], date[3], date[4], date[5], tzinfo=UTC)
    except ValueError:
        return None
    time_ms = to_ms(local) - offset_min * 60_000
    flags = _ignition(course & _IGNITION) if course & _HAS_IGNITION else 0
    if not course & _FIXED:
        return Report(time_ms, flags=flags, satellites=satellites & 15)
    lat, lon = lat / _PER_DEGREE * (1 if course & _NORTH else -1), lon / _PER_DEGREE * (-1 if course & _WEST else 1)
    return Report(time_ms, lat, lon, speed, course & 0x3FF, flags=flags, satellites=satellites & 15)


def _with_status(packet: Packet, report: Report, status: bytes, event: bytes | None) -> tuple[Report, dict[str, Any]]:
    """`status` is the bits, the battery, the signal and perhaps the alarm. A heartbeat has no `event`."""
    bits, battery, signal, code = status[:4].ljust(4, b"\0")
    # "Not charging" may be a full battery, so it does not say that the power is off.
    power = Flag.ON_BATTERY if 2 in (bits >> 3 & 7, code) else Flag.EXTERNAL_POWER if bits & 4 else Flag(0)
    percent = round(battery * 100 / 6) if battery <= 6 else battery
    report = report._replace(flags=_ignition(bits & 2) | power.value, battery_pct=percent)
    attributes = {"status": bits, "gsm_signal": signal, "immobilised": bool(bits & 0x80)}
    shown = _STATUS_KINDS.get(bits >> 3 & 7)
    # Some heartbeats have a voltage where others have the alarm.
    named = _ALARM_KINDS.get(code) if event is not None or code <= 2 else None
    packet.signals = [
        Signal(kind, kind in (shown, named), report, event if kind == (named or shown) else None, _LEVELS.get(kind, 0))
        for kind in dict.fromkeys([*_STATUS_KINDS.values(), *([named] if named else [])])
    ]
    if event is not None:
        attributes |= {"alarm_code": code, **({_HARSH[code]: True} if code in _HARSH else {})}
    return report, attributes


def _location(kind: int, content: bytes, report: Report) -> tuple[Report, dict[str, Any]]:
    if kind not in (0x22, _LOCATION_4G):
        return report, {}
    # After the cell: ignition, why it was sent, whether it is backlog, and on some models the odometer.
    wide_network = content[_GPS.size : _GPS.size + 1] >= b"\x80"
    rest = content[_GPS.size + (15 if kind == _LOCATION_4G else _CELL_BYTES) + wide_network :]
    if len(rest) >= 3:
        report = report._replace(flags=_ignition(rest[0]))
    return report, {"odometer_m": int.from_bytes(rest[3:7])} if len(rest) == 7 else {}


def _status_of(kind: int, content: bytes) -> bytes:
    if kind == _CELL_ALARM:
        return content[_CELL_BYTES:]
    # Other makers' copies leave the cell's length out, or have a longer cell and don't say so.
    if kind == _FIRST_ALARM and len(content) - _GPS.size - _CELL_BYTES - _STATUS_BYTES in (0, 2):
        return content[-_STATUS_BYTES:]
    # Unlike a location's, the cell has a byte for its length, which counts itself. Some say 0 and send it anyway.
    return content[_GPS.size + max(content[_GPS.size], 1 + _CELL_BYTES) :] if len(content) > _GPS.size else b""


def read_report(packet: Packet, kind: int, content: bytes, serial: bytes, now_ms: int, offset_min: int) -> None:
    """Fills `packet`. One with no time of its own is dated on receipt."""
    found = None
    if kind == _VOLTAGE_HEARTBEAT and len(content) >= 4:
        report, attributes = _with_status(packet, Report(now_ms), content[:1] + b"\xff" + content[3:4], None)
        found = report._replace(battery_pct=None), {**attributes, "battery_v": int.from_bytes(content[1:3]) / 100}
    elif kind in HEARTBEATS and len(content) >= 3:
        found = _with_status(packet, Report(now_ms), content, None)
    elif kind in ALARMS and len(status := _status_of(kind, content)) >= 4:
        report = (None if kind == _CELL_ALARM else _gps(content, offset_min)) or Report(now_ms)
        # With no fix its clock may stand still, and then only the serial number tells two alarms apart.
        found = _with_status(packet, report, status, serial if report.lat is None else b"")
    elif kind in LOCATIONS and len(content) >= _GPS.size and (fix := _gps(content, offset_min)):
        found = _location(kind, content, fix)
    if found:
        packet.reports, packet.attributes = [found[0]], [found[1]]
    else:
        packet.fault = f"a packet of type 0x{kind:02X} and {len(content)} bytes is too short or has no date"
