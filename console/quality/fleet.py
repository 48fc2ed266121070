"""Routes about many vehicles: ranking, trend, where harsh events cluster, and the score's settings."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Response

from console.context import ADMINS, VIEWERS, Ctx
from console.paging import TIME, Paged, by_offset, whole
from console.quality import forms
from console.quality.asking import MinKm, Types, When, Where, Whose, types_named
from console.quality.vehicles import Direction
from processors.quality import freshen
from schemas.errors import InputError
from schemas.quality import USUAL_MS, By, Period, ScoreChange, widened
from schemas.times import DAY_MS
from storage.quality import figures, lists, settings

router = APIRouter(prefix="/quality")

MOST_DAYS_BY_HOUR = 93
METRES_PER_DEGREE = 111_195


@router.get("/ranking", dependencies=[VIEWERS])
async def ranking(
    context: Ctx,
    when: When,
    scope: Whose,
    page: Paged,
    by: By = "vehicle",
    order: figures.Order = "best",
    min_km: MinKm = 0,
) -> Response:
    """By score; the last 30 days by default. `from` and `to` in the answer are the span that was used."""
    interval = widened(when.interval(USUAL_MS), when.zone)
    [skip] = page.after(lambda value: whole(32)(value) and value >= 0) or [0]
    await freshen(context.database, scope.units)
    async with context.database.connection() as connection:
        query = figures.Ranking(by, order, min_km).query(scope, interval, when.zone, skip, page.fetch)
        rows = await query.rows(connection)
    listed = orjson.loads(page.answer(rows, by_offset(rows, skip), forms.figures).body)
    answer = {**forms.span(interval), "total": rows[0]["total"] if rows else skip, **listed}
    return Response(orjson.dumps(answer), media_type="application/json")


@router.get("/trend", dependencies=[VIEWERS])
async def trend(context: Ctx, when: When, scope: Whose, period: Period = "day") -> dict[str, Any]:
    """The hours or days that have anything; by default of the last day, or of the last 30."""
    interval = widened(when.interval(USUAL_MS if period == "day" else DAY_MS), when.zone, to_days=period == "day")
    if period == "hour" and interval.end - interval.start > MOST_DAYS_BY_HOUR * DAY_MS:
        raise InputError(f"a trend by hour is of at most {MOST_DAYS_BY_HOUR} days; ask by day, or export it")
    await freshen(context.database, scope.units)
    async with context.database.connection() as connection:
        rows = await figures.trend(period, scope, interval, when.zone).rows(connection)
    return {**forms.span(interval), "timezone": when.zone.key, "items": [forms.figures(row) for row in rows]}


@router.get("/hotspots", dependencies=[VIEWERS])
async def hotspots(
    context: Ctx,
    when: When,
    scope: Whose,
    box: Where,
    types: Types = None,
    cell_m: Annotated[float, Query(ge=10, le=1_000_000, description="A cell's side from north to south.")] = 200,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 500,
) -> dict[str, Any]:
    """The cells of a grid with the most harsh events. A cell's `bbox` lists them at `/quality/events`."""
    search = lists.Search(scope, when.interval(USUAL_MS), types_named(types), box)
    async with context.database.transaction() as connection:
        await figures.roomy(connection)
        cells = await lists.hotspots(connection, search, round(cell_m / METRES_PER_DEGREE * 1e7), limit)
    return {**forms.span(search.interval), "items": cells}


@router.get("/events", dependencies=[VIEWERS])
async def harsh_events(
    context: Ctx, when: When, scope: Whose, box: Where, page: Paged, types: Types = None, order: Direction = "asc"
) -> Response:
    """The harsh events of a place, vehicle, driver or group, each with its `driver`; the last 30 days by default."""
    search = lists.Search(scope, when.interval(USUAL_MS), types_named(types), box)
    wanted = lists.Page(page.fetch, page.after(TIME, whole(32), whole(16), whole(32)), order == "desc")
    async with context.database.transaction() as connection:
        await figures.roomy(connection)
        return page.answer(await lists.events(connection, search, wanted), forms.event_key, forms.event)


@router.get("/settings", dependencies=[VIEWERS])
async def score_settings(context: Ctx) -> dict[str, Any]:
    """The score's weights, the night's hours, and the time zone that days follow."""
    async with context.database.connection() as connection:
        return await settings.current(connection)


@router.patch("/settings", dependencies=[ADMINS])
async def change_score_settings(change: ScoreChange, context: Ctx) -> dict[str, Any]:
    """They apply to all of history."""
    async with context.database.transaction() as connection:
        await settings.change(connection, change.model_dump(exclude_none=True))
        return await settings.current(connection)
