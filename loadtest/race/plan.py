"""What a race is asked to do."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from loadtest.plan import check_limits
from loadtest.scenarios.spec import MAX_TELTONIKA_UNITS, FleetTable, Scenario
from schemas.errors import InputError

MAX_BATCHINGS = 8
MAX_BATCH_MS = 5000
MAX_BATCH_SIZE = 100_000
_LIMITS = {
    "devices": ("--devices", 1, MAX_TELTONIKA_UNITS),
    "interval_s": ("--interval", 1, 600),
    "duration_s": ("--duration", 1, 1800),
    "warm_up_s": ("--warm-up", 0, 1800),
    "zones": ("--zones", 0, 50_000),
    "radius_km": ("--radius-km", 0.1, 500),
    "seed": ("--seed", 0, 2**32 - 1),
    "at_least": ("--at-least", 0, 1000),
}


class Batching(NamedTuple):
    """Traccar inserts up to `size` positions, then pauses for `every_ms`. With no pause it inserts each by itself."""

    every_ms: int = 0
    size: int = 1

    @property
    def label(self) -> str:
        return f"{self.every_ms}ms/{self.size}" if self.every_ms else "off"


def batching_named(text: str) -> Batching:
    if text in ("0", "off"):
        return Batching()
    found = re.fullmatch(r"([0-9]{1,9})ms/([0-9]{1,9})", text)
    if not (found and 1 <= int(found[1]) <= MAX_BATCH_MS and 1 <= int(found[2]) <= MAX_BATCH_SIZE):
        raise InputError(
            f"--batch is {text[:40]!r}, expected 0, or a pause of 1 to {MAX_BATCH_MS:,} ms and a size of 1 to "
            f"{MAX_BATCH_SIZE:,}, as in 100ms/500"
        )
    return Batching(int(found[1]), int(found[2]))


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    devices: int
    interval_s: int
    duration_s: int
    warm_up_s: int
    zones: int
    radius_km: float
    seed: int
    at_least: float
    batchings: tuple[Batching, ...]

    def __post_init__(self) -> None:
        check_limits(self, _LIMITS)
        if not 1 <= len(self.batchings) <= MAX_BATCHINGS:
            raise InputError(f"--batch is given {len(self.batchings)} times, expected 1 to {MAX_BATCHINGS}")

    @property
    def per_s(self) -> float:
        return self.devices / self.interval_s

    @property
    def scenario(self) -> Scenario:
        fleet = FleetTable(
            devices=self.devices,
            interval_s=self.interval_s,
            protocol="teltonika",
            zones=self.zones,
            radius_km=self.radius_km,
            seed=self.seed,
            # Traccar takes a record without a fix for a visit to 0, 0, and would pay for false exits and entries.
            dropouts_per_hour=0,
        )
        return Scenario(duration_s=self.warm_up_s + self.duration_s, fleet=fleet)
