"""The route for texts that vehicles sent."""

from fastapi import APIRouter, Response

from console import paging
from console.context import READERS, Ctx
from schemas.times import rfc3339
from storage import devices, queries

router = APIRouter(tags=["trackers"], dependencies=[READERS])


@router.get("/messages")
async def list_messages(context: Ctx, page: paging.TimePaged, device: str | None = None) -> Response:
    """By time of receipt. They come over protocols that authenticate nobody."""
    async with context.database.connection() as connection:
        unit = (await devices.get(connection, device)).unit if device else None
        rows = await queries.messages(connection, page.window(paging.whole(32), paging.digest), unit)
    return page.answer(
        rows,
        lambda row: [row["time"], row["unit"], row["digest"].hex],
        lambda row: {"device": row["device"], "time": rfc3339(row["time"]), "text": row["text"]},
    )
