"""Tasks and their log. Every writer takes `lock` first, so that no two send one vehicle unknowingly."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from schemas.errors import NotFound
from schemas.tasks import ACTIVE, State, Task
from storage.database import Connection
from storage.dispatch import words
from storage.queries import Window, page_of

IS_ACTIVE = f"state IN ({', '.join(repr(state.value) for state in ACTIVE)})"
MAX_LOG = 1000

_FIELDS = ", ".join(Task._fields)
_SHOWN = """SELECT t.id, t.type, t.description, t.destination, d.id AS device, d.name AS device_name, d.plate,
    p.id AS driver, p.name AS driver_name, t.state, t.state_by, t.state_at, t.created_by, t.created_at, t.version,
    t.command, c.spec ->> 'text' AS text, c.state AS command_state, c.result, c.confirmed_at
FROM tasks t LEFT JOIN devices d USING (unit) LEFT JOIN drivers p ON p.number = t.driver
    LEFT JOIN commands c ON c.id = t.command"""


class Stored(NamedTuple):
    id: int
    task: Task
    command: int | None
    version: int


class Scope(NamedTuple):
    """Whose tasks may be seen. None is anyone's."""

    units: Collection[int] | None = None
    drivers: Collection[int] | None = None

    def conditions(self) -> dict[str, object]:
        return {"t.unit = ANY(?)": self.units, "t.driver = ANY(?)": self.drivers}


class Wanted(NamedTuple):
    """`device` and `driver` are ids."""

    states: Sequence[State]
    device: str | None
    driver: str | None
    text: str | None


def _missing(task_id: int) -> NotFound:
    return NotFound(f"no task has the id {task_id}")


async def lock(connection: Connection) -> None:
    await connection.execute("SELECT pg_advisory_xact_lock(1918989173, 100)")


async def blank(connection: Connection, actor: str) -> Stored:
    """A task with only its id, to `save` in the same transaction."""
    sql = "INSERT INTO tasks (state, created_by, state_by) VALUES ($1, $2, $2) RETURNING id"
    return Stored(await connection.fetchval(sql, State.PENDING, actor), Task(), None, 0)


async def get(connection: Connection, task_id: int) -> Stored:
    row = await connection.fetchrow(f"SELECT {_FIELDS}, command, version FROM tasks WHERE id = $1", task_id)
    if row is None:
        raise _missing(task_id)
    return Stored(task_id, Task(*row[:-2])._replace(state=State(row["state"])), row["command"], row["version"])


async def save(
    connection: Connection, before: Stored, task: Task, command: int | None, actor: str, note: str | None
) -> None:
    where = task.destination
    texts = (task.type, task.description, *((where["name"], where["address"]) if where else ()))
    await connection.execute(
        f"""UPDATE tasks SET ({_FIELDS}, command, words) = ($1, $2, $3, $4, $5, $6, $7, $8), version = version + 1,
            state_by = CASE WHEN $11 THEN $9 ELSE state_by END,
            state_at = CASE WHEN $11 THEN clock_timestamp() ELSE state_at END WHERE id = $10""",
        *task,
        command,
        words.lexemes(str(before.id), *texts),
        actor,
        before.id,
        (task.state, task.unit) != (before.task.state, before.task.unit),
    )
    changed = [name for name, old, new in zip(Task._fields, before.task, task, strict=True) if old != new]
    changed = ["device" if name == "unit" else name for name in changed] + ["message"] * (command != before.command)
    await connection.execute(
        "INSERT INTO task_log (task, actor, state, unit, changed, note) VALUES ($1, $2, $3, $4, $5, $6)",
        *(before.id, actor, task.state, task.unit, changed, note),
    )


async def delete(connection: Connection, task_id: int) -> None:
    await connection.execute("DELETE FROM tasks WHERE id = $1", task_id)


async def other_active(connection: Connection, unit: int, but_id: int) -> dict[str, Any] | None:
    sql = f"SELECT id, state, state_by FROM tasks WHERE unit = $1 AND id <> $2 AND {IS_ACTIVE} ORDER BY id LIMIT 1"
    row = await connection.fetchrow(sql, unit, but_id)
    return dict(row) if row else None


async def busy_units(connection: Connection) -> list[int]:
    units: list[int] = await connection.fetchval(f"SELECT ARRAY(SELECT unit FROM tasks WHERE {IS_ACTIVE})")
    return units


async def show(connection: Connection, task_id: int, scope: Scope) -> dict[str, Any]:
    if rows := await page_of(
        connection, _SHOWN, ["t.created_at"], Window(1), {"t.id = ?": task_id} | scope.conditions()
    ):
        return dict(rows[0])
    raise _missing(task_id)


async def log(connection: Connection, task_id: int) -> list[dict[str, Any]]:
    """The latest steps, oldest first."""
    rows = await connection.fetch(
        f"""SELECT time, actor, state, d.id AS device, changed, note FROM task_log l LEFT JOIN devices d USING (unit)
        WHERE task = $1 ORDER BY l.id DESC LIMIT {MAX_LOG}""",
        task_id,
    )
    return [dict(row) for row in reversed(rows)]


async def page(connection: Connection, window: Window, scope: Scope, wanted: Wanted) -> list[dict[str, Any]]:
    """The sort key is the time of creation and the id."""
    conditions = {
        **scope.conditions(),
        "t.state = ANY(?)": wanted.states or None,
        "d.id = ?": wanted.device,
        "p.id = ?": wanted.driver,
        "t.words @@ ?::tsquery": None if wanted.text is None else words.query(wanted.text) or "",
    }
    return [dict(row) for row in await page_of(connection, _SHOWN, ["t.created_at", "t.id"], window, conditions)]
