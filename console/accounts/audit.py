"""The route that reads the audit log."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from console import paging
from console.context import ADMINS, Ctx
from schemas.devices import Text
from storage.accounts import audit

router = APIRouter(tags=["accounts"], dependencies=[ADMINS])

Action = Literal["change", "export", "sign_in", "sign_in_failed", "text", "command_line"]


def _shown(row: dict[str, Any]) -> dict[str, Any]:
    return paging.with_times({**row, "credential": row["credential"] and str(row["credential"])}, "time")


@router.get("/audit")
async def list_audit_log(
    context: Ctx, page: paging.TimePaged, actor: Annotated[Text | None, Query()] = None, action: Action | None = None
) -> Response:
    """`credential` is the id of the session or token that was used. A change with no `status` was cut short."""
    async with context.database.connection() as connection:
        rows = await audit.page(connection, page.window(paging.whole(64)), actor, action)
    return page.answer(rows, lambda row: [row["time"], row["id"]], _shown)
