"""What the rules find."""

import hashlib
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

from schemas.times import rfc3339

# An event is late when the report that shows it came in this long after it.
LATE_AFTER_MS = 60_000


class EventType(IntEnum):
    """The numbers are stored. They also order a vehicle's events of one instant: exits before enters."""

    HARSH_BRAKING = 10
    HARSH_ACCELERATION = 20
    OVERSPEED_END = 30
    ZONE_EXIT = 40
    ZONE_ENTER = 50
    ZONE_DWELL = 60
    OVERSPEED = 70

    @cached_property
    def label(self) -> str:
        return self.name.lower()


HARSH_TYPES = (EventType.HARSH_BRAKING, EventType.HARSH_ACCELERATION)
ZONE_TYPES = tuple(kind for kind in EventType if kind not in HARSH_TYPES)
# Those that an alarm rule can be about.
RULE_TYPES = (EventType.ZONE_ENTER, EventType.ZONE_EXIT, EventType.ZONE_DWELL, EventType.OVERSPEED)


@dataclass(frozen=True, slots=True)
class Event:
    """`zone` is 0 where none is concerned. With a `glitch` reason this is no event, only what looked like one."""

    unit: int
    time_ms: int
    type: EventType
    zone: int = 0
    lat: float | None = None
    lon: float | None = None
    speed_kmh: float | None = None
    details: dict[str, Any] = field(default_factory=dict)
    glitch: str | None = None
    late: bool = False
    # The instant whose judging gave the event; later than `time_ms` for a crossing between two fixes.
    judged_ms: int = 0

    @property
    def key(self) -> tuple[int, int, int, int]:
        return self.unit, self.time_ms, int(self.type), self.zone

    @property
    def id(self) -> str:
        """The same however often, and in whatever order, the reports arrive."""
        digits = hashlib.md5(b"%d:%d:%d:%d" % self.key, usedforsecurity=False).hexdigest()
        return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"

    def public(self, zone_name: str | None) -> dict[str, Any]:
        """What happened, as every JSON answer says it."""
        return {
            "type": self.type.label,
            "time": rfc3339(self.time_ms),
            "lat": self.lat,
            "lon": self.lon,
            "speed_kmh": self.speed_kmh,
            **({"zone": zone_name} if self.zone else {}),
            **self.details,
            **({"reason": self.glitch} if self.glitch else {}),
        }

    def published(self, device: str, zone_name: str | None) -> dict[str, Any]:
        """The same with what only the service knows."""
        zone = {"zone_id": self.zone} if self.zone else {}
        return {"id": self.id, "device": device, **self.public(zone_name), **zone, "late": self.late}
