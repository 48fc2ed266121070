"""Which way is up and which is forward, as the accelerometer sees it."""

from __future__ import annotations

import math
from typing import Sequence, Tuple

Vector = Tuple[float, float, float]

# The unit may be fitted this far off the axes in its configuration. Beyond that it is lying on its side.
MAX_MOUNT_DEG = 50
# A reading nearer than this to "up" counts in full. Up to the second angle it is a slope or a bend, and barely counts.
LEVEL_DEG, SLOPE_DEG = 10, 25
# Ten minutes of tenths of a second.
MEMORY = 6000
# Enough to go by, until the vehicle drives.
FIRST_READINGS = 50
# Cheap chips are off by a fifth of a g.
MIN_G, MAX_G = 0.75, 1.25
# Braking or a bend that turns a reading by `LEVEL_DEG` makes it longer than gravity by more than this.
LONGER_G = 0.01


def dot(a: Sequence[float], b: Sequence[float]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def length(a: Sequence[float]) -> float:
    return math.sqrt(dot(a, a))


def _unit(a: Sequence[float]) -> Vector:
    size = length(a)
    return a[0] / size, a[1] / size, a[2] / size


def angle_deg(a: Sequence[float], b: Sequence[float]) -> float:
    return math.degrees(math.acos(max(-1, min(1, dot(_unit(a), _unit(b))))))


class Mounting:
    def __init__(self, forward: Vector = (1, 0, 0), up: Vector = (0, 0, 1), learned: Vector | None = None) -> None:
        self._fitted_forward, self._fitted_up = forward, up
        self.forget()
        if learned and angle_deg(learned, up) <= MAX_MOUNT_DEG:
            self._turn_to(learned)
            self.readings = MEMORY

    def forget(self) -> None:
        self.readings = self._doubts = 0
        self._size = 0.0
        self._turn_to(self._fitted_up)

    def _turn_to(self, up: Sequence[float]) -> None:
        self.up = ux, uy, uz = _unit(up)
        along = dot(self._fitted_forward, self.up)
        self.forward = fx, fy, fz = _unit([f - along * u for f, u in zip(self._fitted_forward, self.up)])
        self.left = uy * fz - uz * fy, uz * fx - ux * fz, ux * fy - uy * fx

    def learn(self, mean_g: Vector, is_standing: bool = False) -> None:
        """From a tenth of a second. Over a drive, braking, bends and slopes average out and gravity is left."""
        if is_standing and self.readings >= FIRST_READINGS:
            return
        if not MIN_G < (size := length(mean_g)) < MAX_G or angle_deg(mean_g, self._fitted_up) > MAX_MOUNT_DEG:
            return
        off = angle_deg(mean_g, self.up) if self.readings else 0
        self._doubts = self._doubts + 1 if off > LEVEL_DEG and size < self._size - LONGER_G else 0
        if self._doubts > self.readings:
            # It began while the vehicle was braking or turning, and took that for gravity.
            self.readings, off = 0, 0
        if off <= LEVEL_DEG:
            self.readings = min(self.readings + 1, MEMORY)
            self._size += (size - self._size) / self.readings
        if off <= SLOPE_DEG:
            weight = 1 / (self.readings if off <= LEVEL_DEG else MEMORY)
            self._turn_to([u + (g - u) * weight for u, g in zip(self.up, _unit(mean_g))])

    def attitude(self, mean_g: Vector) -> int:
        """As in an alarm's record. An accelerometer at rest points at the sky: on its left side, to the right."""
        ahead, left, up = dot(mean_g, self.forward), dot(mean_g, self.left), dot(mean_g, self.up)
        if abs(up) >= max(abs(ahead), abs(left)):
            return 1 if up > 0 else 4
        return 5 if abs(ahead) > abs(left) else 2 if left < 0 else 3
