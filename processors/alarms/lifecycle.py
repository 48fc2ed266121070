"""How reports of an alarm become one case, and how a case moves on. Pure."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from schemas.alarms import ACCIDENTS, ZONE_RULE, Case, Change, State
from schemas.batch import RaisedAlarm
from schemas.errors import Conflict
from schemas.events import LATE_AFTER_MS
from schemas.levels import LONG_MOVEMENT_S, level_of

# These happen at a moment, so after a pause another report is another alarm. Other kinds are conditions that last.
MOMENTARY = ("panic", "medical_emergency", "police_emergency", *ACCIDENTS)
# After a pause this long, a report is news again.
SHORT_PAUSE_MS, LONG_PAUSE_MS = 60_000, 3_600_000
MAX_ESCALATIONS = 3

_READINGS = ("direction", "attitude", "value", "speed_kmh")


def _deadline(level: int, now_ms: int, patience_ms: int) -> int | None:
    """A notice asks for no answer, so it does not escalate for the lack of one."""
    return now_ms + patience_ms if patience_ms and level < 3 else None


def _pause_ms(case: Case, report: RaisedAlarm) -> int:
    return max(report.time_ms - case.last_time, case.time - report.time_ms, 0)


def _is_news(case: Case, report: RaisedAlarm) -> bool:
    if case.rule and case.kind != ZONE_RULE:
        # The server reports a silence, or trouble with the police's server, once each time that it begins.
        return True
    return _pause_ms(case, report) > (SHORT_PAUSE_MS if case.rule or case.kind in MOMENTARY else LONG_PAUSE_MS)


def _is_worse_crash(case: Case, report: RaisedAlarm) -> bool:
    # An unknown severity counts as severe.
    return case.kind == "crash" and (report.severity or 3) > (case.severity or 3)


def _belongs(report: RaisedAlarm, case: Case) -> bool:
    if (report.unit, report.kind, report.rule, report.zone) != (case.unit, case.kind, case.rule, case.zone):
        return False
    if case.state == State.CLOSED:
        # A straggler from within what was dealt with.
        within = not _pause_ms(case, report) and report.time_ms <= (case.closed_at or 0)
        return within and report.level >= case.level and not _is_worse_crash(case, report)
    return case.kind not in MOMENTARY or not _is_news(case, report)


def _opened(report: RaisedAlarm, now_ms: int, patience_ms: int) -> Case:
    own = {name: getattr(report, name) for name in ("unit", "kind", "rule", "zone", "level", "severity", *_READINGS)}
    return Case(
        **own,
        id=0,
        state=State.OPEN,
        time=report.time_ms,
        last_time=report.time_ms,
        unbroken_since=report.time_ms,
        received=report.received_ms,
        late=report.received_ms - report.time_ms > LATE_AFTER_MS,
        escalate_at=_deadline(report.level, now_ms, patience_ms),
        lat=report.lat,
        lon=report.lon,
        position_time=None if report.lat is None else report.time_ms,
    )


def _repeated(case: Case, report: RaisedAlarm, now_ms: int, patience_ms: int) -> tuple[Case, Change]:
    news, worse_crash = _is_news(case, report), _is_worse_crash(case, report)
    first, last = min(case.time, report.time_ms), max(case.last_time, report.time_ms)
    after = replace(case, time=first, last_time=last, count=case.count + 1)
    if case.state == State.CLOSED:
        return after, Change.UPDATED
    if report.time_ms >= case.last_time:
        after = replace(after, **{name: new for name in _READINGS if (new := getattr(report, name)) is not None})
        if report.lat is not None:
            after = replace(after, lat=report.lat, lon=report.lon, position_time=report.time_ms)
    if worse_crash or (case.kind != "crash" and (report.severity or 0) > (case.severity or 0)):
        after = replace(after, severity=report.severity)
    # What was answered before a pause does not make the new spell urgent.
    level = report.level if news and case.state == State.ACKNOWLEDGED else min(case.level, report.level)
    if report.time_ms - case.last_time > SHORT_PAUSE_MS:
        after = replace(after, unbroken_since=report.time_ms)
    if case.kind == "moved_while_parked" and last - after.unbroken_since >= LONG_MOVEMENT_S * 1000:
        level = 1
    # Time may have made it level 1 already, and it is still news when its cause gets worse.
    worse_than_said = case.escalations and report.level < level_of(case.kind, case.severity, case.value)
    worse = worse_crash or worse_than_said or level < case.level
    if not (news or worse):
        return after, Change.UPDATED
    late = report.received_ms - report.time_ms > LATE_AFTER_MS
    after = replace(after, level=level, state=State.OPEN, late=late, escalate_at=_deadline(level, now_ms, patience_ms))
    after = replace(after, escalations=0, acknowledged_by=None, acknowledged_at=None)
    return after, Change.ESCALATED if worse else Change.REPEATED


def absorb(
    current: Sequence[Case], reports: Iterable[RaisedAlarm], now_ms: int, patience_ms: int
) -> list[tuple[Case, Change]]:
    """The cases that these reports open or change, each once, with the weightiest of what happened to it."""
    by_unit: dict[int, list[tuple[Case, Change | None]]] = {}
    for case in current:
        by_unit.setdefault(case.unit, []).append((case, None))
    for report in sorted(reports, key=lambda report: (report.time_ms, report.digest)):
        own = by_unit.setdefault(report.unit, [])
        at = next((at for at, (case, _) in enumerate(own) if _belongs(report, case)), None)
        if at is None:
            own.insert(0, (_opened(report, now_ms, patience_ms), Change.RAISED))
        else:
            case, change = _repeated(own[at][0], report, now_ms, patience_ms)
            own[at] = case, min(change, own[at][1] or change, key=list(Change).index)
    return [(case, change) for own in by_unit.values() for case, change in reversed(own) if change]


def unanswered(case: Case, now_ms: int, patience_ms: int) -> Case:
    """A warning becomes level 1, and a level 1 is told again."""
    more = case.escalations + 1 < MAX_ESCALATIONS
    deadline = _deadline(1, now_ms, patience_ms) if more else None
    return replace(case, level=1, escalations=case.escalations + 1, escalate_at=deadline)


def acknowledged(case: Case, actor: str, now_ms: int) -> Case:
    if case.state != State.OPEN:
        raise Conflict(f"alarm {case.id} was {case.state} already, by {case.closed_by or case.acknowledged_by}")
    return replace(case, state=State.ACKNOWLEDGED, acknowledged_by=actor, acknowledged_at=now_ms, escalate_at=None)


def closed(case: Case, actor: str, now_ms: int) -> Case:
    if case.state == State.CLOSED:
        raise Conflict(f"alarm {case.id} was closed already, by {case.closed_by}")
    return replace(case, state=State.CLOSED, closed_by=actor, closed_at=now_ms, escalate_at=None)
