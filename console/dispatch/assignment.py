"""What follows from a change to a task: its state, whether its vehicle is free, and what the vehicles are told."""

import contextlib
from dataclasses import dataclass

from console.dispatch import messages
from schemas.errors import Conflict, InputError
from schemas.tasks import ACTIVE, State, Task
from storage import commands
from storage.database import Connection
from storage.devices import Device
from storage.dispatch import fleet, tasks
from storage.dispatch.tasks import Stored


def with_vehicle(task: Task, unit: int | None) -> Task:
    """A task that is not over starts again with another vehicle."""
    if unit == task.unit or task.state in (State.DONE, State.CANCELLED):
        return task._replace(unit=unit)
    return task._replace(unit=unit, state=State.ASSIGNED if unit else State.PENDING)


@dataclass(frozen=True, slots=True)
class Dispatcher:
    """One person's changes, in a transaction that holds the tasks' lock."""

    connection: Connection
    name: str
    language: str

    async def change(
        self, before: Stored, task: Task, note: str | None = None, *, even_if_busy: bool = False, resend: bool = False
    ) -> None:
        old, command = before.task, before.command
        _check(task, resend)
        was_on, is_on = (own.unit if own.state in ACTIVE else None for own in (old, task))
        if was_on and was_on != is_on:
            ended_by_its_driver = task.unit == was_on and task.state in (State.DONE, State.DECLINED)
            await self.release(before, tell=not ended_by_its_driver)
        if task.unit != old.unit:
            command = None
        if is_on:
            order = messages.about_task(before.id, task)
            if is_on != was_on or resend or order != messages.about_task(before.id, old):
                device = await fleet.device_of(self.connection, is_on)
                if is_on != was_on:
                    await self._check_free(device, before.id, even_if_busy)
                await self._withdraw(command)
                # Many trackers have no screen. Their drivers find their tasks in the console.
                mute = messages.obstacle(device, order) and not resend
                command = None if mute else await messages.send(self.connection, device, order, self.name)
        if (task, command) != (old, before.command) or note:
            await tasks.save(self.connection, before, task, command, self.name, note)

    async def release(self, stored: Stored, *, tell: bool = True) -> None:
        """Takes an active task from its vehicle. It is told even if the message seems unsent: that may be under way."""
        await self._withdraw(stored.command)
        if tell and stored.task.unit:
            # A vehicle that cannot be told must not keep a task from being cancelled.
            with contextlib.suppress(Conflict):
                device = await fleet.device_of(self.connection, stored.task.unit)
                await messages.send(self.connection, device, messages.called_off(stored.id, self.language), self.name)

    async def _withdraw(self, command: int | None) -> None:
        with contextlib.suppress(Conflict):  # It has ended already.
            if command:
                await commands.cancel(self.connection, command, self.name)

    async def _check_free(self, device: Device, task_id: int, even_if_busy: bool) -> None:
        if device.revoked_at is not None:
            raise Conflict(f'device "{device.id}" is revoked, so no task can reach it')
        if not even_if_busy and (other := await tasks.other_active(self.connection, device.unit, task_id)):
            raise Conflict(
                f'device "{device.id}" is busy with task {other["id"]}, {other["state"]} by {other["state_by"]}; '
                'choose another, or send "even_if_busy": true'
            )


def _check(task: Task, resend: bool) -> None:
    if not (task.type or task.description or task.destination):
        raise InputError("a task needs a type, a description or a destination")
    if task.unit is None and task.state in (*ACTIVE, State.DECLINED):
        raise InputError(f"a task with no device cannot be {task.state}; give it one")
    if task.unit is not None and task.state == State.PENDING:
        raise InputError('a pending task has no device; send "device": null to take it from its vehicle')
    if resend and task.state not in ACTIVE:
        raise Conflict(f"the task is {task.state}, so there is no message to send again")
