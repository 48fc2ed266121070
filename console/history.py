"""Routes for what devices reported and what the rules found."""

import base64
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from console import paging
from console.access import device_for, units_asked, units_of, within_sight
from console.context import READERS, VIEWERS, Context, Ctx, Viewer
from console.paging import Paged, TimePaged, whole
from schemas.devices import Text
from schemas.errors import InputError, NotFound
from schemas.events import LATE_AFTER_MS, EventType
from schemas.tokens import Person
from storage import devices, queries

router = APIRouter(tags=["history"], dependencies=[VIEWERS])

_TYPES = {kind.label: kind for kind in EventType}
_EVENT_KEY = (whole(32), whole(16), whole(32))


def _shown(row: dict[str, Any]) -> dict[str, Any]:
    return paging.with_times(row, "time", "received")


def _notice(row: dict[str, Any]) -> dict[str, Any]:
    own = {name: value for name, value in row.items() if name not in ("unit", "digest")}
    return _shown({"id": f"{row['unit']}-{row['digest'].hex}", **own})


def _notice_key(time: str) -> Callable[[dict[str, Any]], list[Any]]:
    return lambda row: [row[time], row["unit"], row["digest"].hex]


def _event_key(named: queries.NamedEvent) -> list[int]:
    unit, time_ms, kind, zone = named.event.key
    return [time_ms, unit, kind, zone]


async def _events(
    context: Context, person: Person, device: str | None, page: TimePaged, **filters: Any
) -> list[queries.NamedEvent]:
    window = within_sight(person, page.window(*_EVENT_KEY))
    async with context.database.connection() as connection:
        units = await units_asked(connection, person, device)
        return await queries.events(connection, window, units=units, **filters)


@router.get("/devices/{id}/positions")
async def list_positions(id: str, context: Ctx, person: Viewer, page: TimePaged) -> Response:
    """A report without a fix has null for `lat` and `lon`."""
    async with context.database.connection() as connection:
        unit = (await device_for(connection, person, id)).unit
        rows = await queries.positions(connection, unit, within_sight(person, page.window()))
    return page.answer(rows, lambda row: [row["time"]], _shown)


@router.get("/devices/{id}/positions/latest")
async def latest_position(id: str, context: Ctx, person: Viewer) -> dict[str, Any]:
    """The newest report that has a fix, by the device's time."""
    async with context.database.connection() as connection:
        rows = await queries.latest_positions(connection, "", 1, unit=(await device_for(connection, person, id)).unit)
    if not rows:
        raise NotFound(f'device "{id}" has reported no position yet')
    return _shown(rows[0])


@router.get("/positions/latest")
async def latest_positions(
    context: Ctx, person: Viewer, page: Paged, group: Annotated[Text | None, Query()] = None
) -> Response:
    [after] = page.after(paging.text) or [""]
    async with context.database.connection() as connection:
        own = await units_of(connection, person)
        rows = await queries.latest_positions(connection, after, page.fetch, group=group, units=own)
    return page.answer(rows, lambda row: [row["device"]], _shown)


@router.get("/events")
async def list_events(
    context: Ctx,
    person: Viewer,
    page: TimePaged,
    device: str | None = None,
    type: Annotated[list[str] | None, Query(description=f"Any of {', '.join(_TYPES)}.")] = None,
    zone_id: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
) -> Response:
    labels = [label for given in type or () for label in given.split(",") if label]
    if unknown := [label for label in labels if label not in _TYPES]:
        raise InputError(f'type: "{unknown[0]}" is not one of {", ".join(_TYPES)}')
    rows = await _events(context, person, device, page, types=[_TYPES[label] for label in labels], zone=zone_id)
    return page.answer(rows, _event_key, lambda row: row.event.published(row.device, row.zone_name))


@router.get("/glitches")
async def list_glitches(context: Ctx, person: Viewer, page: TimePaged, device: str | None = None) -> Response:
    """What looked harsh and was the receiver's doing."""
    rows = await _events(context, person, device, page, glitches=True)
    return page.answer(rows, _event_key, lambda row: row.event.published(row.device, None))


@router.get("/device-alarms")
async def list_device_alarms(context: Ctx, person: Viewer, page: TimePaged, device: str | None = None) -> Response:
    """Each alarm as a device reported it, repeats included."""
    window = within_sight(person, page.window(whole(32), paging.digest))
    async with context.database.connection() as connection:
        rows = await queries.alarms(connection, window, units=await units_asked(connection, person, device))
    return page.answer(
        rows, _notice_key("time"), lambda row: {**_notice(row), "late": row["received"] - row["time"] > LATE_AFTER_MS}
    )


@router.get("/set-aside", dependencies=[READERS])
async def list_set_aside(context: Ctx, page: TimePaged, device: str | None = None) -> Response:
    """Authentic data that could not be stored, by time of receipt, with its `content` in base64."""
    async with context.database.connection() as connection:
        unit = (await devices.get(connection, device)).unit if device else None
        rows = await queries.set_aside(connection, page.window(whole(32), paging.digest), unit)
    return page.answer(
        rows,
        _notice_key("received"),
        lambda row: {**_notice(row), "content": base64.b64encode(row["content"]).decode()},
    )
