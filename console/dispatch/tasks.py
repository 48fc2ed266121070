"""Routes for tasks."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response

from console import paging
from console.access import is_staff, units_of
from console.context import Context, Ctx, Operator, Viewer
from console.dispatch import dates
from console.dispatch.assignment import Dispatcher, with_vehicle
from console.dispatch.fields import Filter, PathId, Words
from console.dispatch.task_forms import NewTask, Step, TaskChange, Whereabouts, shown
from schemas.errors import Conflict, InputError
from schemas.files.text import quoted
from schemas.tasks import ACTIVE, DRIVER_STEPS, Destination, State, Task
from schemas.tokens import Person, Role
from storage import devices, drivers
from storage.database import Connection
from storage.dispatch import places, tasks
from storage.queries import Window

router = APIRouter(prefix="/tasks", tags=["dispatch"])

_STATES: dict[str, tuple[State, ...]] = {**{state.value: (state,) for state in State}, "active": ACTIVE}
Day = Annotated[str | None, Query(description="A day of the fleet's time zone, or an RFC 3339 time; included.")]


@asynccontextmanager
async def _dispatching(context: Context, person: Person) -> AsyncIterator[Dispatcher]:
    async with context.database.transaction() as connection:
        await tasks.lock(connection)
        yield Dispatcher(connection, person.name, context.options.language)
    await context.devices_changed()


async def _scope(connection: Connection, person: Person) -> tasks.Scope:
    if person.role == Role.DRIVER:
        return tasks.Scope(drivers=[] if person.driver is None else [person.driver])
    return tasks.Scope(units=await units_of(connection, person))


def _as_seen_by(person: Person, row: dict[str, Any]) -> dict[str, Any]:
    """Names are what people sign in with, so only the staff see each other's. A client sees no notes either."""
    if is_staff(person):
        return row
    hidden = [name for name in ("created_by", "state_by", "actor") if row.get(name, person.name) != person.name]
    return row | dict.fromkeys(hidden + (["note"] if person.role == Role.CLIENT and "note" in row else []))


async def _in_full(connection: Connection, task_id: int, person: Person) -> dict[str, Any]:
    task = shown(await tasks.show(connection, task_id, scope := await _scope(connection, person)))
    log = await tasks.log(connection, task_id)
    if scope != tasks.Scope():
        # The vehicles that had it before are other people's.
        log = [step for step in log if step["device"] == task["device"]]
    return {**_as_seen_by(person, task), "log": [_as_seen_by(person, paging.with_times(step, "time")) for step in log]}


async def _destination(connection: Connection, where: Whereabouts) -> Destination:
    given = where.model_dump(exclude_none=True)
    found = (await places.get(connection, where.place_id) if where.place_id else {}) | given
    name, address = found.get("name"), found.get("address")
    return Destination(place_id=where.place_id, name=name, address=address, lat=found["lat"], lon=found["lon"])


async def _filled_in(connection: Connection, task: Task, form: NewTask) -> Task:
    """With the fields that were sent."""
    sent = form.model_fields_set
    task = task._replace(**form.model_dump(include=sent & {"type", "description"}))
    if "destination" in sent and form.model_dump()["destination"] != task.destination:
        task = task._replace(destination=await _destination(connection, form.destination) if form.destination else None)
    if "device" in sent:
        unit = (await devices.get(connection, form.device)).unit if form.device else None
        if unit != task.unit:
            at_wheel = (await drivers.signed_in(connection, [unit])).get(unit) if unit else None
            # A driver who was chosen before any vehicle stays.
            chosen = task.driver if task.unit is None else None
            task = with_vehicle(task, unit)._replace(driver=chosen or (at_wheel["number"] if at_wheel else None))
    if form.driver or ("driver" in sent and isinstance(form, TaskChange)):
        driver = await drivers.get(connection, form.driver) if form.driver else None
        if driver and driver["disabled"] and driver["number"] != task.driver:
            raise Conflict(f"driver {quoted(form.driver)} is disabled; choose another")
        task = task._replace(driver=driver["number"] if driver else None)
    return task


@router.post("", status_code=201)
async def create_task(form: NewTask, context: Ctx, person: Operator) -> dict[str, Any]:
    """With a `device`, sends it: the task goes to the unit as a command. 409 if the vehicle has an active task."""
    async with _dispatching(context, person) as dispatcher:
        connection = dispatcher.connection
        task = await _filled_in(connection, Task(), form)
        blank = await tasks.blank(connection, person.name)
        await dispatcher.change(blank, task, even_if_busy=form.even_if_busy)
        return await _in_full(connection, blank.id, person)


@router.get("")
async def find_tasks(
    context: Ctx,
    person: Viewer,
    page: paging.Paged,
    date: Day = None,
    start: Annotated[Day, Query(alias="from")] = None,
    end: Annotated[Day, Query(alias="to")] = None,
    state: Annotated[list[str] | None, Query(description=f"Any of {', '.join(_STATES)}.")] = None,
    device: Filter = None,
    driver: Filter = None,
    q: Words = None,
    order: Literal["asc", "desc"] = "desc",
) -> Response:
    """By time of creation, the newest first. A driver gets their own tasks, and a client those of their vehicles."""
    labels = [label for given in state or () for label in given.split(",") if label]
    if unknown := [label for label in labels if label not in _STATES]:
        raise InputError(f"state: {quoted(unknown[0])} is not one of {', '.join(_STATES)}")
    if date and (start or end):
        raise InputError("give date, or from and to, but not both")
    first, last = (
        dates.span("date" if date else name, text, context.options.timezone)[side] if text else None
        for side, (name, text) in enumerate((("from", date or start), ("to", date or end)))
    )
    if first is not None and last is not None and first > last:
        raise InputError("from is later than to")
    window = Window(page.fetch, first, last, page.after(paging.TIME, paging.whole(32)), order == "desc")
    wanted = tasks.Wanted([own for label in labels for own in _STATES[label]], device, driver, q)
    async with context.database.connection() as connection:
        rows = await tasks.page(connection, window, await _scope(connection, person), wanted)
    return page.answer(rows, lambda row: [row["created_at"], row["id"]], lambda row: _as_seen_by(person, shown(row)))


@router.get("/{id}")
async def get_task(id: PathId, context: Ctx, person: Viewer) -> dict[str, Any]:
    """With its log: who changed what, and when."""
    async with context.database.connection() as connection:
        return await _in_full(connection, id, person)


@router.patch("/{id}")
async def change_task(id: PathId, form: TaskChange, context: Ctx, person: Operator) -> dict[str, Any]:
    """Changes the fields that are sent; null clears one. The vehicles that it concerns are told."""
    async with _dispatching(context, person) as dispatcher:
        connection = dispatcher.connection
        stored = await tasks.get(connection, id)
        if form.version not in (None, stored.version):
            raise Conflict(f"task {id} has changed since version {form.version}; read it again")
        task = await _filled_in(connection, stored.task, form)
        # A form sends back the state that it showed, which must not undo what another vehicle implies.
        if form.state not in (None, stored.task.state):
            task = task._replace(state=form.state)
        await dispatcher.change(stored, task, form.note, even_if_busy=form.even_if_busy, resend=form.resend)
        return await _in_full(connection, id, person)


@router.post("/{id}/state")
async def advance_task(id: PathId, step: Step, context: Ctx, person: Viewer) -> dict[str, Any]:
    """For operators, and for the task's driver, who can take it only forwards."""
    if person.role not in (Role.ADMIN, Role.OPERATOR, Role.DRIVER):
        raise HTTPException(403, f"this needs the role admin or operator or driver, and the token's is {person.role}")
    async with _dispatching(context, person) as dispatcher:
        connection = dispatcher.connection
        await tasks.show(connection, id, await _scope(connection, person))
        stored = await tasks.get(connection, id)
        now = stored.task.state
        if person.role == Role.DRIVER and step.state not in (now, *DRIVER_STEPS.get(now, ())):
            raise Conflict(f"task {id} is {now}, and its driver cannot make it {step.state}")
        await dispatcher.change(stored, stored.task._replace(state=step.state), step.note)
        return await _in_full(connection, id, person)


@router.delete("/{id}", status_code=204)
async def delete_task(id: PathId, context: Ctx, person: Operator) -> None:
    """With its log. If it was active, its vehicle is told that it is cancelled."""
    async with _dispatching(context, person) as dispatcher:
        stored = await tasks.get(dispatcher.connection, id)
        if stored.task.state in ACTIVE:
            await dispatcher.release(stored)
        await tasks.delete(dispatcher.connection, id)
