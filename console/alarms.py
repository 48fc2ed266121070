"""Routes for handling alarms."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Header, Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

from console import paging
from console.access import is_staff, units_asked, units_of, within_sight
from console.context import READERS, VIEWERS, Context, Ctx, Operator, Viewer
from console.paging import TimePaged, with_times
from processors.alarms import lifecycle
from schemas.alarms import Case, Change, Level, RowId, State
from schemas.devices import Text
from schemas.errors import NotFound, Unavailable
from schemas.times import now_ms, rfc3339
from schemas.tokens import Person
from storage import alarms, deliveries
from storage.database import Connection
from storage.queries import Window

router = APIRouter(tags=["alarms"], dependencies=[VIEWERS])

POLL_S, HEARTBEAT_S = 0.2, 15
AlarmId = Annotated[int, Path(ge=1, lt=2**63)]


class Remark(BaseModel):
    model_config = ConfigDict(extra="forbid")

    note: Annotated[str | None, Field(max_length=2000, pattern=r"^[^\x00]*$")] = None


def _delivery(row: dict[str, Any]) -> dict[str, Any]:
    return with_times({**row, "id": str(row["id"])}, "created_at", "next_attempt", "delivered_at")


def _for(person: Person, shown: dict[str, Any]) -> dict[str, Any]:
    """The staff's names and notes are for the staff."""
    if is_staff(person):
        return shown
    return shown | {name: None for name in ("acknowledged_by", "closed_by", "by", "note") if name in shown}


async def _in_sight(connection: Connection, person: Person, ids: list[int]) -> set[int]:
    if not ids or (own := await units_of(connection, person)) is None:
        return set(ids)
    return await alarms.among(connection, ids, own, person.since_ms)


@router.get("/alarms")
async def list_alarms(
    context: Ctx,
    person: Viewer,
    page: TimePaged,
    device: str | None = None,
    state: Annotated[list[State] | None, Query()] = None,
    level: Annotated[list[Level] | None, Query()] = None,
    kind: Annotated[list[Text] | None, Query()] = None,
    group: Annotated[list[Text] | None, Query()] = None,
) -> Response:
    async with context.database.connection() as connection:
        units = await units_asked(connection, person, device)
        window = within_sight(person, page.window(paging.whole(64)))
        rows = await alarms.page(
            connection, window, None, units=units, state=state, level=level, kind=kind, group_name=group
        )
    return page.answer(rows, lambda row: [row["time"], row["id"]], lambda row: _for(person, alarms.shown(row)))


def _event(person: Person, change: alarms.Recorded) -> bytes:
    """JSON has no raw line break, so no text in it can end the field."""
    data = {**_for(person, change.snapshot), "change": change.change, "changed_at": rfc3339(change.time)}
    return b"id: %d\ndata: %s\n\n" % (change.id, orjson.dumps(data))


async def _follow(context: Context, person: Person, after: int) -> AsyncIterator[bytes]:
    yield b"retry: 1000\nid: %d\n\n" % after
    spoke_at = time.monotonic()
    while time.time() < person.expires_s and not context.stopping.is_set():
        changes, events = [], b""
        with contextlib.suppress(Unavailable):
            async with context.database.connection() as connection:
                changes = await alarms.changes_after(connection, after)
                seen = await _in_sight(connection, person, [change.snapshot["id"] for change in changes])
            events = b"".join(_event(person, change) for change in changes if change.snapshot["id"] in seen)
            after = changes[-1].id if changes else after
        if events or time.monotonic() - spoke_at > HEARTBEAT_S:
            yield events or b":\n\n"
            spoke_at = time.monotonic()
        await asyncio.sleep(0 if changes else POLL_S)


@router.get("/alarms/stream", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
async def stream_alarms(
    context: Ctx, person: Viewer, last_event_id: Annotated[int | None, Header(ge=0, lt=2**63)] = None
) -> StreamingResponse:
    """Server-Sent Events: each change of an alarm, from now or after `Last-Event-ID`, while the caller may see it."""
    if last_event_id is None:
        async with context.database.connection() as connection:
            last_event_id = await alarms.last_change(connection)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(_follow(context, person, last_event_id), 200, headers, "text/event-stream")


@router.get("/alarms/{id}")
async def get_alarm(id: AlarmId, context: Ctx, person: Viewer) -> dict[str, Any]:
    """With its history and, for the staff, its deliveries."""
    async with context.database.connection() as connection:
        if not await _in_sight(connection, person, [id]):
            raise NotFound(f"no alarm has the id {id}")
        await alarms.get(connection, id)
        shown, history = (await alarms.show(connection, [id]))[id], await alarms.history(connection, id)
        sent = await deliveries.page(connection, Window(1000), alarm=id) if is_staff(person) else []
    steps = [
        {
            "time": rfc3339(step.time),
            "change": step.change,
            "level": step.snapshot["level"],
            "by": step.actor,
            "note": step.note,
        }
        for step in history
    ]
    steps = [_for(person, step) for step in steps]
    return {**_for(person, shown), "history": steps, "deliveries": [_delivery(row) for row in sent]}


async def _move(
    context: Context, alarm_id: int, step: Callable[[Case, str, int], Case], actor: str, remark: Remark | None
) -> dict[str, Any]:
    async with context.database.transaction() as connection:
        await alarms.lock(connection)
        case = step(await alarms.get(connection, alarm_id), actor, now_ms())
        changed = alarms.Changed(case, Change(case.state), actor, remark.note if remark else None)
        [(_, recorded)] = await alarms.record(connection, [changed])
    return recorded.snapshot


@router.post("/alarms/{id}/acknowledge")
async def acknowledge_alarm(
    id: AlarmId, context: Ctx, person: Operator, remark: Remark | None = None
) -> dict[str, Any]:
    """Someone is on it, so it no longer escalates with time. 409 says who was first."""
    return await _move(context, id, lifecycle.acknowledged, person.name, remark)


@router.post("/alarms/{id}/close")
async def close_alarm(id: AlarmId, context: Ctx, person: Operator, remark: Remark | None = None) -> dict[str, Any]:
    return await _move(context, id, lifecycle.closed, person.name, remark)


@router.get("/deliveries", dependencies=[READERS])
async def list_deliveries(
    context: Ctx,
    page: TimePaged,
    alarm_id: Annotated[int | None, Query(ge=1, lt=2**63)] = None,
    route_id: Annotated[RowId | None, Query()] = None,
    state: Literal["pending", "delivered", "failed", "cancelled"] | None = None,
) -> Response:
    async with context.database.connection() as connection:
        rows = await deliveries.page(
            connection, page.window(paging.digest), alarm=alarm_id, route=route_id, state=state
        )
    return page.answer(rows, lambda row: [row["created_at"], row["id"].hex], _delivery)
