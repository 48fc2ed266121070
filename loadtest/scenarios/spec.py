"""What a scenario file may say."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from loadtest.city import BUENOS_AIRES, Area
from loadtest.plan import MAX_REPORTS
from loadtest.tours import MAX_PLANTED_PER_HOUR

MAX_PANICS = 100_000
MAX_TELTONIKA_UNITS = 25_000

Protocol = Literal["udp", "http", "teltonika", "osmand"]
_Seconds = Annotated[int, Field(ge=1, le=86_400)]
_Planted = Annotated[float, Field(ge=0, le=MAX_PLANTED_PER_HOUR)]
_Loss = Annotated[float, Field(ge=0, le=0.9)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Limit = Annotated[float, Field(ge=0)] | None


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class FleetTable(Table):
    devices: Annotated[int, Field(ge=1, le=1_000_000)] = 1000
    interval_s: Annotated[int, Field(ge=1, le=3600)] = 5
    protocol: Protocol = "udp"
    zones: Annotated[int, Field(ge=0, le=50_000)] = 100
    radius_km: Annotated[float, Field(ge=0.1, le=500)] = BUENOS_AIRES.radius_m / 1000
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 1
    harsh_per_hour: _Planted = 2
    dropouts_per_hour: _Planted = 1
    connections: Annotated[int, Field(ge=1, le=25_000)] = 1000

    @property
    def area(self) -> Area:
        return BUENOS_AIRES._replace(radius_m=self.radius_km * 1000)


class Ramp(Table):
    steps: Annotated[int, Field(ge=2, le=100)] = 10


class Backlog(Table):
    minutes: Annotated[float, Field(gt=0, le=7 * 24 * 60)] = 60
    within_s: _Seconds = 120


class Panics(Table):
    per_s: Annotated[float, Field(ge=0, le=1000)] = 0
    burst_share: _Share = 0
    burst_within_s: _Seconds = 1


class Network(Table):
    loss: _Loss = 0
    ack_loss: _Loss = 0
    duplication: _Share = 0
    forged_times: Annotated[float, Field(ge=0, le=10)] = 0


class Objectives(Table):
    all_acked: bool = True
    all_stored: bool = True
    ack_p99_ms: _Limit = None
    backlog_ack_p99_ms: _Limit = None
    panic_p99_ms: _Limit = None
    lag_growth_s: _Limit = None
    catch_up_s: _Limit = None
    cpu_over_floor: _Limit = None
    memory_mb: _Limit = None
    memory_growth_mb: _Limit = None
    disk_bytes_per_report: _Limit = None
    devices_held: Annotated[int, Field(ge=1)] | None = None


class Scenario(Table):
    description: Annotated[str, Field(max_length=500)] = ""
    duration_s: _Seconds = 60
    drain_s: Annotated[int, Field(ge=1, le=3600)] = 30
    fleet: FleetTable = FleetTable()
    ramp: Ramp | None = None
    backlog: Backlog | None = None
    panics: Panics = Panics()
    network: Network = Network()
    objectives: Objectives = Objectives()

    @property
    def sizes(self) -> list[int]:
        """The devices of each step."""
        steps = self.ramp.steps if self.ramp else 1
        return sorted({-(-self.fleet.devices * step // steps) for step in range(1, steps + 1)})

    @property
    def has_panics(self) -> bool:
        return bool(self.panics.per_s or self.panics.burst_share)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        fleet, wanted = self.fleet, self.objectives
        seconds = self.duration_s + (self.backlog.minutes * 60 if self.backlog else 0)
        reports = round(fleet.devices * seconds / fleet.interval_s)
        panics = round(sum(self.panics.per_s * self.duration_s + self.panics.burst_share * n for n in self.sizes))
        faults = {
            f"that is {reports:,} reports, and the most is {MAX_REPORTS:,}; lower fleet.devices or duration_s": (
                reports > MAX_REPORTS
            ),
            f"that is {panics:,} panics, and the most is {MAX_PANICS:,}; lower panics.per_s or panics.burst_share": (
                panics > MAX_PANICS
            ),
            f"fleet.devices is at most {MAX_TELTONIKA_UNITS:,} for teltonika, where each has a connection": (
                fleet.protocol == "teltonika" and fleet.devices > MAX_TELTONIKA_UNITS
            ),
            'network.forged_times needs fleet.protocol = "udp"': self.network.forged_times and fleet.protocol != "udp",
            "[ramp] and [backlog] don't go together: a step's backlog would cover the step before": (
                self.ramp and self.backlog
            ),
            "objectives.panic_p99_ms needs panics.per_s or panics.burst_share": (
                wanted.panic_p99_ms is not None and not self.has_panics
            ),
            "objectives.backlog_ack_p99_ms needs a [backlog]": wanted.backlog_ack_p99_ms is not None
            and not self.backlog,
            "objectives.devices_held needs a [ramp]": wanted.devices_held and not self.ramp,
        }
        if found := [fault for fault, applies in faults.items() if applies]:
            raise ValueError("; ".join(found))
        return self
