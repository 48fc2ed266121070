"""Fills a frame's body from the outbox."""

from __future__ import annotations

import struct
from typing import Container, Iterable

from firmware_ref.logic.clock import Clock
from firmware_ref.store.outbox import Outbox, Place, Queued
from schemas.bodies import MAX_ALARMS_PER_FRAME, REPORT, Alarm, AlarmKind, alarms_body
from schemas.frame import MAX_BODY_BYTES

_TIME = struct.Struct(">IH")


def by_urgency(outbox: Outbox, clock: Clock) -> list[tuple[Place, Alarm]]:
    """Dated as far as they can be. The panic button comes before all else."""
    dated = [(at, own._replace(time_ms=clock.dated(boot, own.time_ms))) for at, (boot, own) in outbox.alarms.items()]
    return sorted(dated, key=lambda item: (item[1].kind != AlarmKind.PANIC, item[1].level))


def load_alarms(outbox: Outbox, clock: Clock, busy: Container[Place]) -> tuple[list[Place], bytes]:
    chosen = [item for item in by_urgency(outbox, clock) if item[0] not in busy][:MAX_ALARMS_PER_FRAME]
    return [place for place, _ in chosen], alarms_body([alarm for _, alarm in chosen]) if chosen else b""


def load_reports(waiting: Iterable[Queued], clock: Clock) -> tuple[list[Place], bytes]:
    places, fixed, traces, size = [], [], [], 1
    for place, boot, record in waiting:
        size += len(record)
        if size > MAX_BODY_BYTES:
            break
        if boot:
            seconds, ms = _TIME.unpack_from(record)
            record = _TIME.pack(*divmod(clock.dated(boot, seconds * 1000 + ms), 1000)) + record[_TIME.size :]
        places.append(place)
        fixed.append(record[: REPORT.size])
        traces.append(record[REPORT.size :])
    return places, bytes([len(places)]) + b"".join(fixed + traces)
