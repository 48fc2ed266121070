"""From the accelerometer's samples to crashes, roll-overs and removal from the mount."""

from __future__ import annotations

from collections import deque
from typing import Iterable, NamedTuple

from firmware_ref.logic.impacts import Impact, Impacts
from firmware_ref.logic.mounting import Mounting, Vector, angle_deg, length
from firmware_ref.logic.parked import Parked
from firmware_ref.logic.posture import Posture
from schemas.bodies import AlarmKind

BLOCK_S = 0.1
LEARN_BEHIND = 2
# No road is this steep, and no vehicle stays up at the second.
OFF_ITS_MOUNT_DEG, LYING_DEG = 35, 60
# A tilt this soon after an impact is the crash's doing.
AFTER_IMPACT_S = 30
# A sample after a gap stands for no more time than this many of its fellows.
MAX_STRETCH = 3


class Finding(NamedTuple):
    time_s: float
    kind: AlarmKind
    severity: int = 0
    direction: int = 0
    attitude: int = 0
    change_kmh: float | None = None


class Motion:
    def __init__(self, mounting: Mounting) -> None:
        self.mounting, self.parked = mounting, Parked()
        # The caller's knowledge that the vehicle is on its wheels, whatever the unit feels: it is driving on.
        self.is_driving = False
        # Also the caller's: the vehicle stands, perhaps on a slope; the switch under the unit is open.
        self.is_standing = self.is_unmounted = False
        self._impacts = Impacts()
        self._lying, self._askew = Posture(LYING_DEG), Posture(OFF_ITS_MOUNT_DEG)
        self._askew_on_the_road = Posture(OFF_ITS_MOUNT_DEG)
        self._time_s: float | None = None
        self._step_s = 0.01
        self._sum = (0.0, 0.0, 0.0, 0.0)
        self._blocks: deque[Vector] = deque()
        self._gravity: Vector | None = None

    def add(self, samples: Iterable[tuple[float, float, float, float]]) -> list[Finding]:
        """Each is a time in seconds, and three axes in g."""
        found = []
        mounting, add_to_impacts = self.mounting, self._impacts.add
        span, sx, sy, sz = self._sum
        for time_s, x, y, z in samples:
            step_s = 0.0 if self._time_s is None else min(time_s - self._time_s, self._step_s * MAX_STRETCH, BLOCK_S)
            self._time_s = time_s
            if step_s <= 0:
                continue
            self._step_s += (step_s - self._step_s) / 8
            (fx, fy, fz), (lx, ly, lz) = mounting.forward, mounting.left
            if impact := add_to_impacts(time_s, step_s, x * fx + y * fy + z * fz, x * lx + y * ly + z * lz):
                found.append(self._crash(impact))
            span, sx, sy, sz = span + step_s, sx + x * step_s, sy + y * step_s, sz + z * step_s
            if span >= BLOCK_S - 1e-6:
                found += self._block(time_s, (sx / span, sy / span, sz / span))
                # The rest of the last sample belongs to the next block.
                span = max(span - BLOCK_S, 0)
                sx, sy, sz = x * span, y * span, z * span
        self._sum = span, sx, sy, sz
        return found

    def finish(self) -> list[Finding]:
        impact = self._impacts.finish()
        return [self._crash(impact)] if impact else []

    def _crash(self, impact: Impact) -> Finding:
        attitude = self.mounting.attitude(self._gravity) if self._gravity else 0
        return Finding(impact.time_s, AlarmKind.CRASH, impact.severity, impact.direction, attitude, impact.change_kmh)

    def _block(self, time_s: float, mean_g: Vector) -> list[Finding]:
        self.parked.add_block(mean_g)
        # A little behind, so that the first instants of a crash are never taken for a tilt.
        self._blocks.append(mean_g)
        if self._impacts.is_recent(time_s, 1):
            self._blocks.clear()
        elif len(self._blocks) > LEARN_BEHIND:
            self.mounting.learn(self._blocks.popleft(), self.is_standing)
        # In free fall or mid-impact a reading says nothing of where down is.
        is_gravity = 0.5 < length(mean_g) < 1.5
        self._gravity = mean_g if is_gravity else self._gravity
        tilt = angle_deg(mean_g, self.mounting.up) if is_gravity else 0
        is_calm = not self._impacts.is_recent(time_s, AFTER_IMPACT_S)
        is_the_unit = self.is_driving or (is_calm and (self.parked.is_armed or self.is_unmounted))
        lying, askew = self._lying.add(tilt), self._askew.add(tilt)
        # A vehicle that was left tilted may be in a ditch. Only driving on shows that it was the unit.
        askew_on_the_road = self._askew_on_the_road.add(tilt, self.is_driving)
        if not is_the_unit:
            return [Finding(time_s, AlarmKind.ROLLOVER, attitude=self.mounting.attitude(mean_g))] if lying else []
        is_removed = (askew_on_the_road if self.is_driving else askew) and not self.is_unmounted
        return [Finding(time_s, AlarmKind.REMOVED)] if is_removed else []
