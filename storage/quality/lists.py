"""Reading trips, stops and events of a scope a page at a time, and where harsh events cluster."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from schemas.events import HARSH_TYPES, EventType
from schemas.quality import Interval, Scope
from storage.database import Connection
from storage.events import EVENT_COLUMNS, event_of
from storage.quality.statement import Values
from storage.queries import NamedEvent

# An event ends a second, so it is of the driver before a shift that begins at its instant.
_DRIVER_AT = "(SELECT driver FROM driver_shifts WHERE unit = r.unit AND since < r.time ORDER BY since DESC LIMIT 1)"


class Page(NamedTuple):
    """`after` is the sort key of the last row of the page before."""

    limit: int
    after: Sequence[Any] | None = None
    descending: bool = False

    def clause(self, values: Values, *keys: str) -> str:
        """Goes on from a WHERE."""
        order = ", ".join(f"{key} DESC" if self.descending else key for key in keys)
        rest = f"ORDER BY {order} LIMIT {self.limit:d}"
        if self.after is None:
            return rest
        places, beyond = [values.place(value) for value in self.after], "<" if self.descending else ">"
        return f"AND ({', '.join(keys)}) {beyond} ({', '.join(places)}) AND {keys[0]} {beyond}= {places[0]} {rest}"


class Box(NamedTuple):
    """West and south are included. A `west` beyond `east` crosses the antimeridian."""

    west: float
    south: float
    east: float
    north: float


class Search(NamedTuple):
    scope: Scope
    interval: Interval
    types: Sequence[EventType] = HARSH_TYPES
    box: Box | None = None

    def condition(self, values: Values) -> str:
        start, end = map(values.place, self.interval)
        kinds = values.place([kind.value for kind in self.types])
        found = f"r.time > {start} AND r.time <= {end} AND r.kind = ANY({kinds}) AND r.glitch IS NULL"
        if self.box:
            west, south, east, north = map(values.place, self.box)
            either = "OR" if self.box.west > self.box.east else "AND"
            found += f" AND r.lat >= {south} AND r.lat < {north} AND (r.lon >= {west} {either} r.lon < {east})"
        return f"{found} AND {values.within(self.scope, _DRIVER_AT)}"


async def trips(connection: Connection, scope: Scope, interval: Interval, page: Page) -> list[dict[str, Any]]:
    """Those that overlap the interval, whole. The sort key is `started` and `unit`."""
    values = Values()
    own = values.within(scope, "(SELECT number FROM drivers WHERE id = r.driver)")
    overlap = f"ended > {values.place(interval.start)} AND started < {values.place(interval.end)}"
    overlap += f" AND started >= {values.place(scope.shift_ms or 0)}"
    sql = f"SELECT * FROM trips r WHERE {own} AND {overlap} {page.clause(values, 'started', 'unit')}"
    return [dict(row) for row in await connection.fetch(sql, *values)]


async def stops(connection: Connection, scope: Scope, interval: Interval, page: Page) -> list[dict[str, Any]]:
    """Likewise, of one vehicle."""
    [unit] = scope.units or ()
    values = Values([unit, *interval, scope.shift_ms or 0])
    # The first that can overlap began with the last trip to end before the interval.
    sql = f"""SELECT * FROM stops WHERE unit = $1 AND coalesce(ended > $2, true) AND started < $3
        AND started >= $4 AND started >= coalesce((SELECT max(ended) FROM trips WHERE unit = $1 AND ended <= $2), $2)
        {page.clause(values, "started", "unit")}"""
    return [dict(row) for row in await connection.fetch(sql, *values)]


async def events(connection: Connection, search: Search, page: Page) -> list[tuple[NamedEvent, str | None]]:
    """Each with its driver's id. The sort key is time, unit, type and zone."""
    values = Values()
    found = f"{search.condition(values)} {page.clause(values, 'r.time', 'r.unit', 'r.kind', 'r.zone')}"
    rows = await connection.fetch(
        f"""SELECT {EVENT_COLUMNS.replace("e.", "r.")}, (SELECT id FROM devices d WHERE d.unit = r.unit),
            (SELECT name FROM zones z WHERE z.id = r.zone), (SELECT id FROM drivers WHERE number = {_DRIVER_AT})
        FROM event_rows r WHERE {found}""",
        *values,
    )
    return [(NamedEvent(event_of(tuple(row)), row[11], row[12]), row[13]) for row in rows]


async def hotspots(connection: Connection, search: Search, cell_e7: int, limit: int) -> list[dict[str, Any]]:
    """The fullest cells of a grid, whose side is `cell_e7` ten-millionths of a degree."""
    values = Values()
    side = f"{values.place(cell_e7)}::float8"
    rows = await connection.fetch(
        f"""SELECT round(avg(lat)::numeric, 6)::float8 AS lat, round(avg(lon)::numeric, 6)::float8 AS lon,
            count(*) AS events, count(*) FILTER (WHERE kind = 10) AS harsh_braking,
            count(*) FILTER (WHERE kind = 20) AS harsh_acceleration, count(DISTINCT unit) AS vehicles,
            ARRAY[x * {side} / 1e7, y * {side} / 1e7, (x + 1) * {side} / 1e7, (y + 1) * {side} / 1e7] AS bbox
        FROM (
            SELECT unit, kind, lat, lon, floor(round(lon * 1e7) / {side}) AS x, floor(round(lat * 1e7) / {side}) AS y
            FROM event_rows r WHERE lat IS NOT NULL AND {search.condition(values)}
        ) e GROUP BY x, y ORDER BY events DESC, x, y LIMIT {limit:d}""",
        *values,
    )
    return [dict(row) for row in rows]


async def vehicles(connection: Connection, scope: Scope, after_id: str, limit: int) -> list[tuple[int, str]]:
    """The unit and id of those that have reported."""
    values = Values([after_id])
    rows = await connection.fetch(
        f"""SELECT unit, id FROM devices r WHERE id > $1 AND unit IN (SELECT unit FROM unit_progress)
            AND {values.within(Scope(scope.units, group=scope.group))} ORDER BY id LIMIT {limit:d}""",
        *values,
    )
    return [(row[0], row[1]) for row in rows]
