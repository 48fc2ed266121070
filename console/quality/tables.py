"""The tables that can be exported: their columns, their formats, and their rows. The command line uses them too."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from schemas.errors import InputError
from schemas.events import EventType
from schemas.files.tables_out import WRITERS, Columns, Format, Kind
from schemas.quality import By, Interval, Period, Scope, widened
from storage.database import Database
from storage.quality import figures, lists, pages

Table = Literal["positions", "events", "trips", "rollups", "ranking"]


def _columns(**names: str) -> dict[str, Kind]:
    """Each argument is a kind, with any digit after it, and the names of its columns."""
    kinds: dict[str, Kind] = {kind: kind for kind in get_args(Kind)}
    return {name: kinds[kind.rstrip("0123456789")] for kind, listed in names.items() for name in listed.split()}


_POSITIONS = _columns(
    text="device",
    time="time",
    number="lat lon speed_kmh heading_deg accuracy_m",
    whole="altitude_m satellites battery_pct",
    truth="ignition external_power estimated",
    numbers="trace_kmh",
    text2="trace_source",
    time2="received",
)
_EVENTS = _columns(
    text="id device driver type",
    time="time",
    number="lat lon speed_kmh duration_s peak_kmh_per_s speed_before_kmh speed_after_kmh limit_kmh peak_kmh",
    text2="source zone",
    whole="zone_id",
    truth="late",
)
_TRIPS = _columns(
    text="device group driver driver_name",
    time="started ended",
    number="duration_s driving_s distance_km mean_speed_kmh max_speed_kmh over_limit_s judged_share",
    whole="harsh_braking harsh_acceleration",
    number2="start_lat start_lon end_lat end_lon",
)
_FIGURES = _columns(
    number="score distance_km driving_s idle_s",
    whole="harsh_braking harsh_acceleration",
    number2="""harsh_braking_per_100km harsh_acceleration_per_100km over_limit_s over_limit_km night_s night_km
        max_speed_kmh judged_km judged_share
        lost_harsh_braking lost_harsh_acceleration lost_over_limit lost_night lost_unjudged""",
)
_SUBJECTS = {"vehicle": "device name plate group", "driver": "driver name", "group": "group"}
_FORMATS: dict[Table, Sequence[Format]] = {
    "positions": get_args(Format),
    "events": get_args(Format),
    "trips": ("csv", "geojson", "parquet"),
    "rollups": ("csv", "parquet"),
    "ranking": ("csv", "parquet"),
}


@dataclass(frozen=True, slots=True)
class Export:
    table: Table
    scope: Scope
    interval: Interval
    zone: ZoneInfo
    ranking: figures.Ranking
    period: Period = "day"
    types: Sequence[EventType] = tuple(EventType)
    box: lists.Box | None = None

    @property
    def by(self) -> By:
        return self.ranking.by

    def read(self, database: Database) -> tuple[Columns, pages.Pages]:
        scope, interval, zone = self.scope, self.interval, self.zone
        sums = _columns(text=_SUBJECTS[self.by]) | _FIGURES
        match self.table:
            case "positions":
                if scope.driver is not None:
                    raise InputError("driver: positions are chosen by device or by group")
                return _POSITIONS, pages.positions(database, scope, interval)
            case "events":
                return _EVENTS, pages.events(database, lists.Search(scope, interval, self.types, self.box))
            case "trips":
                return _TRIPS, pages.trips(database, scope, interval)
            case "rollups":
                interval = widened(interval, zone, to_days=self.period == "day")
                first = _columns(day="day") if self.period == "day" else _columns(time="hour")
                return first | sums, pages.rollups(database, self.by, self.period, scope, interval, zone)
            case "ranking":
                query = self.ranking.query(scope, widened(interval, zone), zone)
                return _columns(whole="rank") | sums, pages.of_query(database, query)

    async def written(self, database: Database, form: Format) -> AsyncIterator[bytes]:
        """The first bytes come with the first page, so a query that fails does so before anything is sent."""
        if form not in _FORMATS[self.table]:
            raise InputError(f"format: {self.table} can be {' or '.join(_FORMATS[self.table])}, not {form}")
        columns, found = self.read(database)
        writer, first = WRITERS[form](columns), await anext(found, None) or []
        yield await asyncio.to_thread(lambda: writer.opening() + writer.page(first))
        async for page in found:
            yield await asyncio.to_thread(writer.page, page)
        yield await asyncio.to_thread(writer.closing)
