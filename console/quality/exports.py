"""The route that streams a table as a file."""

from collections.abc import AsyncIterator

from fastapi import APIRouter
from fastapi.responses import StreamingResponse

from console.context import VIEWERS, Ctx
from console.quality.asking import MinKm, Types, When, Where, Whose, types_named
from console.quality.tables import Export, Table
from processors.quality import freshen
from schemas.events import EventType
from schemas.files.tables_out import WRITERS, Format
from schemas.quality import USUAL_MS, By, Period
from storage.quality.figures import Order, Ranking

router = APIRouter(dependencies=[VIEWERS])


@router.get("/exports/{table}", response_class=StreamingResponse)
async def export(
    table: Table,
    context: Ctx,
    when: When,
    scope: Whose,
    box: Where,
    format: Format = "csv",
    by: By = "vehicle",
    period: Period = "day",
    order: Order = "best",
    min_km: MinKm = 0,
    types: Types = None,
) -> StreamingResponse:
    """A file of any length; the last 30 days by default. If it cannot be finished, the connection is broken off."""
    kinds = types_named(types, tuple(EventType))
    wanted = Export(table, scope, when.interval(USUAL_MS), when.zone, Ranking(by, order, min_km), period, kinds, box)
    if table not in ("positions", "events"):
        await freshen(context.database, scope.units)
    chunks = wanted.written(context.database, format)
    first = await anext(chunks)

    async def whole() -> AsyncIterator[bytes]:
        yield first
        async for chunk in chunks:
            yield chunk

    disposition = {"Content-Disposition": f'attachment; filename="rastro-{table}.{format}"'}
    return StreamingResponse(whole(), media_type=WRITERS[format].media_type, headers=disposition)
