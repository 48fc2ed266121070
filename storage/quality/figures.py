"""Reading rollups: a vehicle's totals, rankings and trends. The arithmetic is the database's `quality_figures`."""

from datetime import date, timedelta
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from schemas.quality import SUMS, By, Interval, Parts, Period, Scope, whole_days, widened
from storage.database import Connection
from storage.quality.rollups import part_arrays, parts_query
from storage.quality.statement import Values

Order = Literal["best", "worst"]

_ADDED = (*SUMS, "night_mm", "night_ms")
_STORED = ", ".join(("unit", "driver", *_ADDED, "top"))
_TOTALS = ", ".join(f"coalesce(sum({name}), 0) AS {name}" for name in _ADDED) + ", max(top) AS top"
_FIGURES = """quality_figures(distance_mm, judged_mm, over_mm, night_mm, driving_ms, idle_ms, over_ms, night_ms,
    braking, acceleration, top) f"""
_SCORE = "quality_score(distance_mm / 1e6, judged_mm / 1e6, over_mm / 1e6, night_mm / 1e6, braking, acceleration) s"


class _Subject(NamedTuple):
    """What rows `r` are added up by, and how the key `t.key` is shown."""

    key: str
    needs: str
    shown: str
    names: str


_SUBJECTS = {
    "vehicle": _Subject(
        "r.unit", "", 'd.id AS device, d.name, d.plate, d.group_name AS "group"', "JOIN devices d ON d.unit = t.key"
    ),
    "driver": _Subject("r.driver", "", "p.id AS driver, p.name", "LEFT JOIN drivers p ON p.number = t.key"),
    "group": _Subject("d.group_name", "JOIN devices d USING (unit)", 't.key AS "group"', ""),
}


class Query(NamedTuple):
    sql: str
    values: Values

    async def rows(self, connection: Connection) -> list[dict[str, Any]]:
        async with connection.transaction():
            await roomy(connection)
            return [dict(row) for row in await connection.fetch(self.sql, *self.values)]


async def roomy(connection: Connection) -> None:
    """For the rest of the transaction: a large fleet's sums fit in memory, and a plan knows how much is asked for."""
    await connection.execute("SET LOCAL work_mem = '64MB'; SET LOCAL plan_cache_mode = force_custom_plan")


async def of_vehicle(connection: Connection, unit: int, stored: Interval, edges: Parts) -> dict[str, Any]:
    sums = ", ".join(f"{name}::{'float8' if name.endswith('mm') else 'integer'}" for name in SUMS)
    rows = await connection.fetch(
        f"""SELECT f.* FROM (SELECT {_TOTALS} FROM (
            SELECT {", ".join(_ADDED)}, top FROM quality_quarters WHERE unit = $1 AND quarter >= $2 AND quarter < $3
            UNION ALL SELECT {sums}, distance_mm * night, driving_ms::integer * night, top::integer
            FROM ({parts_query(4)}) p, quality_clock(quarter)
        ) r) t, {_FIGURES}""",
        unit,
        *stored,
        *part_arrays(edges),
    )
    return dict(rows[0])


def _days(values: Values, table: str, first: date, last: date) -> str:
    return f"SELECT day, {_STORED} FROM {table} WHERE day BETWEEN {values.place(first)} AND {values.place(last)}"


def _quarters(values: Values, interval: Interval) -> str:
    bounds = f"quarter >= {values.place(interval.start)} AND quarter < {values.place(interval.end)}"
    return f"SELECT hour, {_STORED} FROM quality_quarters WHERE {bounds}"


def _coarsest(values: Values, interval: Interval, zone: ZoneInfo) -> str:
    """The fewest stored rows that make up an interval which is `widened` already."""
    if interval != widened(interval, zone, to_days=True):
        return _quarters(values, interval)
    first, last = whole_days(interval, zone)
    monday, sunday = first + timedelta(-first.weekday() % 7), last - timedelta(last.isoweekday() % 7)
    if monday > sunday:
        return _days(values, "quality_days", first, last)
    pieces = [
        ("quality_days", first, monday - timedelta(1)),
        ("quality_weeks", monday, sunday),
        ("quality_days", sunday + timedelta(1), last),
    ]
    return " UNION ALL ".join(_days(values, *piece) for piece in pieces if piece[1] <= piece[2])


class Ranking(NamedTuple):
    by: By = "vehicle"
    order: Order = "best"
    min_km: float = 0

    def query(self, scope: Scope, interval: Interval, zone: ZoneInfo, skip: int = 0, limit: int | None = None) -> Query:
        """Rank 1 is the best in either order. Of equal scores, the longer distance is the better."""
        values, subject = Values(), _SUBJECTS[self.by]
        rows = f"({_coarsest(values, interval, zone)}) r {subject.needs} WHERE {values.within(scope)}"
        least = f"distance_mm > 0 AND distance_mm >= {values.place(self.min_km * 1e6)}"
        best = self.order == "best"
        order = "score DESC, distance_mm DESC, key" if best else "score, distance_mm, key DESC"
        place = f"row_number() OVER (ORDER BY {order.replace('score', 't.score')}) + {skip:d}"
        sql = f"""WITH totals AS MATERIALIZED (
                SELECT * FROM (SELECT {subject.key} AS key, {_TOTALS} FROM {rows} GROUP BY 1) t WHERE {least}
            ), size AS (SELECT count(*) AS total FROM totals)
            SELECT {place if best else f"total + 1 - ({place})"} AS rank, {subject.shown}, f.*, total FROM (
                SELECT totals.*, s.score FROM totals, {_SCORE}
                ORDER BY {order} OFFSET {skip:d} LIMIT {values.place(limit)}
            ) t {subject.names}, size, {_FIGURES} ORDER BY 1 {"ASC" if best else "DESC"}"""
        return Query(sql, values)


def trend(period: Period, scope: Scope, interval: Interval, zone: ZoneInfo, by: By | None = None) -> Query:
    """A row for each hour or day that has anything, and with `by` for each of those."""
    values = Values()
    days = whole_days(interval, zone)
    rows = _quarters(values, interval) if period == "hour" else _days(values, "quality_days", *days)
    subject = _SUBJECTS[by] if by else _Subject("NULL::integer", "", "", "")
    sql = f"""SELECT {", ".join(filter(None, [f"t.{period}", subject.shown]))}, f.* FROM (
            SELECT r.{period}, {subject.key} AS key, {_TOTALS} FROM ({rows}) r {subject.needs}
            WHERE {values.within(scope)} GROUP BY 1, 2
        ) t {subject.names}, {_FIGURES} ORDER BY 1, t.key"""
    return Query(sql, values)


async def next_day(connection: Connection, first: date, last: date) -> date | None:
    """The earliest from one to another on which anything was rolled up."""
    day: date | None = await connection.fetchval(
        "SELECT min(day) FROM quality_days WHERE day BETWEEN $1 AND $2", first, last
    )
    return day
