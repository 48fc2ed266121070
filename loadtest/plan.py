"""What a load run is asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass

from loadtest.fleet import Schedule
from loadtest.tours import MAX_PLANTED_PER_HOUR, Rates
from schemas.errors import InputError

# The ledger takes four bytes for each.
MAX_REPORTS = 250_000_000
_LIMITS = {
    "devices": ("--devices", 1, 1_000_000),
    "interval_s": ("--interval", 1, 3600),
    "duration_s": ("--duration", 1, 86_400),
    "zones": ("--zones", 0, 50_000),
    "seed": ("--seed", 0, 2**32 - 1),
    "harsh_per_hour": ("--harsh-per-hour", 0, MAX_PLANTED_PER_HOUR),
    "dropouts_per_hour": ("--dropouts-per-hour", 0, MAX_PLANTED_PER_HOUR),
    "max_ack_p99_ms": ("--max-ack-p99-ms", 0, 3_600_000),
    "max_catch_up_s": ("--max-catch-up-s", 0, 3600),
}


def check_limits(plan: object, limits: Mapping[str, tuple[str, float, float]]) -> None:
    """`limits` has for each field its flag, and its least and greatest value."""
    for name, (flag, least, most) in limits.items():
        if not least <= (value := getattr(plan, name)) <= most:
            raise InputError(f"{flag} is {value}, expected {least} to {most:,}")


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    devices: int
    interval_s: float
    duration_s: float
    zones: int
    seed: int
    harsh_per_hour: float
    dropouts_per_hour: float
    max_ack_p99_ms: float
    max_catch_up_s: float

    def __post_init__(self) -> None:
        check_limits(self, _LIMITS)
        if self.interval_s % 1:
            raise InputError(f"--interval is {self.interval_s}, expected whole seconds: a trace has a sample a second")
        if self.reports > MAX_REPORTS:
            raise InputError(
                f"that is {self.reports:,} reports, and a run has at most {MAX_REPORTS:,}; "
                "lower --devices or --duration, or raise --interval"
            )

    @property
    def rates(self) -> Rates:
        return Rates(self.harsh_per_hour, self.dropouts_per_hour)

    @property
    def reports(self) -> int:
        return self.schedule(0).before(round(self.duration_s * 1000))

    def schedule(self, start_ms: int) -> Schedule:
        return Schedule(self.devices, int(self.interval_s), start_ms)
