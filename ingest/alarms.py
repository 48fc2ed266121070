"""An authentic alarm is raised whatever else is wrong with it."""

import hashlib

from ingest.clock import ClockWindow
from schemas.batch import RaisedAlarm, SetAside
from schemas.bodies import Alarm, AlarmKind
from schemas.levels import ATTITUDES, DIRECTIONS, level_of
from schemas.reports import MAX_SPEED

KIND_NAMES = {kind.value: kind.name.lower() for kind in AlarmKind}


def raise_alarm(
    unit: int, alarm: Alarm, kind: str, content: bytes, received_ms: int, window: ClockWindow
) -> tuple[RaisedAlarm, list[SetAside]]:
    """`content` is the alarm as it came. Values that can't be true are left out, and the content is set aside."""
    faults = []
    clock_ok = bool(window.holds(alarm.time_ms, received_ms))
    if not clock_ok:
        faults.append(SetAside(unit, received_ms, "clock", window.complaint(alarm.time_ms, received_ms), content))
    wrong = {
        "position": abs(alarm.lat or 0) > 90 or abs(alarm.lon or 0) > 180,
        "speed": not 0 <= (alarm.speed_kmh or 0) <= MAX_SPEED / 100,
        "level": not 0 <= alarm.level <= 3,
        "severity": not 0 <= alarm.severity <= 4,
    }
    if names := [name for name, is_wrong in wrong.items() if is_wrong]:
        faults.append(SetAside(unit, received_ms, "out_of_range", f"alarm {' and '.join(names)} out of range", content))
    placed = not wrong["position"] and None not in (alarm.lat, alarm.lon) and (alarm.lat, alarm.lon) != (0, 0)
    severity = None if wrong["severity"] else alarm.severity or None
    level, stated = level_of(kind, severity, alarm.value), 0 if wrong["level"] else alarm.level
    if stated:
        # A device may know better that something is urgent. It can't make a panic a notice.
        level = min(level, stated) if kind in KIND_NAMES.values() else stated
    raised = RaisedAlarm(
        unit,
        hashlib.blake2b(content, digest_size=16).hexdigest(),
        alarm.time_ms if clock_ok else received_ms,
        received_ms,
        kind,
        level,
        clock_ok,
        severity,
        DIRECTIONS.get(alarm.direction),
        alarm.value,
        None if wrong["speed"] else alarm.speed_kmh,
        alarm.lat if placed else None,
        alarm.lon if placed else None,
        ATTITUDES.get(alarm.attitude),
    )
    return raised, faults
