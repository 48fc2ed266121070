"""Alarm cases and their changes. Every writer takes `lock` first; its transactions are short."""

from collections.abc import Sequence
from dataclasses import astuple, fields, replace
from typing import Any, NamedTuple

from schemas.alarms import DEVICE_SILENT, Case, Change
from schemas.errors import NotFound
from schemas.times import rfc3339
from storage.database import Connection
from storage.queries import Window, page_of

_NAMES = [field.name for field in fields(Case)]
_COLUMNS = ", ".join(_NAMES[1:])
_PLACES = ", ".join(f"${number}" for number in range(1, len(_NAMES)))
_TIMES = ("time", "last_time", "received", "position_time", "acknowledged_at", "closed_at")


class Changed(NamedTuple):
    """`actor` is None for what no person did."""

    case: Case
    change: Change
    actor: str | None = None
    note: str | None = None


class Recorded(NamedTuple):
    """A stored change, with the alarm as it then was."""

    id: int
    time: int
    change: str
    actor: str | None
    note: str | None
    snapshot: dict[str, Any]


async def lock(connection: Connection) -> None:
    await connection.execute("SELECT pg_advisory_xact_lock(1918989173, 4)")


async def _cases(connection: Connection, condition: str, *values: object) -> list[Case]:
    return [
        Case(*row)
        for row in await connection.fetch(f"SELECT id, {_COLUMNS} FROM alarm_cases WHERE {condition}", *values)
    ]


async def get(connection: Connection, alarm_id: int) -> Case:
    if found := await _cases(connection, "id = $1", alarm_id):
        return found[0]
    raise NotFound(f"no alarm has the id {alarm_id}")


async def current(connection: Connection, units: list[int], since_ms: int) -> list[Case]:
    """These units' alarms that a report from `since_ms` on could belong to, newest first."""
    return await _cases(
        connection, "unit = ANY($1) AND (state <> 'closed' OR last_time >= $2) ORDER BY id DESC", units, since_ms
    )


async def overdue(connection: Connection, now_ms: int) -> list[Case]:
    return await _cases(connection, "escalate_at <= $1 ORDER BY escalate_at LIMIT 200", now_ms)


async def about_silence(connection: Connection, rule: int) -> list[Case]:
    return await _cases(connection, "state <> 'closed' AND kind = $1 AND rule = $2", DEVICE_SILENT, rule)


def shown(row: Any) -> dict[str, Any]:
    """A row of the view `alarms` as every answer and message has it."""
    own = {"group" if name == "group_name" else name: value for name, value in row.items() if name != "unit"}
    return own | {name: rfc3339(row[name]) for name in _TIMES if row[name] is not None}


async def show(connection: Connection, ids: Sequence[int]) -> dict[int, dict[str, Any]]:
    return {row["id"]: shown(row) for row in await connection.fetch("SELECT * FROM alarms WHERE id = ANY($1)", ids)}


async def record(connection: Connection, changes: Sequence[Changed]) -> list[tuple[Case, Recorded]]:
    """Stores each case as it now is, and a row for its change."""
    if not changes:
        return []
    cases = [changed.case for changed in changes]
    if stored := [(*astuple(case)[1:], case.id) for case in cases if case.id]:
        await connection.executemany(
            f"UPDATE alarm_cases SET ({_COLUMNS}) = ({_PLACES}) WHERE id = ${len(_NAMES)}", stored
        )
    if new := [astuple(case)[1:] for case in cases if not case.id]:
        ids = iter(
            await connection.fetchmany(f"INSERT INTO alarm_cases ({_COLUMNS}) VALUES ({_PLACES}) RETURNING id", new)
        )
        cases = [case if case.id else replace(case, id=next(ids)["id"]) for case in cases]
    snapshots = await show(connection, [case.id for case in cases])
    rows = await connection.fetchmany(
        f"""INSERT INTO alarm_changes (alarm, change, actor, note, snapshot) VALUES ($1, $2, $3, $4, $5)
        RETURNING {", ".join(Recorded._fields)}""",
        [(case.id, *changed[1:], snapshots[case.id]) for case, changed in zip(cases, changes, strict=True)],
    )
    return [(case, Recorded(*row)) for case, row in zip(cases, rows, strict=True)]


async def _changes(connection: Connection, condition: str, *values: object) -> list[Recorded]:
    rows = await connection.fetch(f"SELECT {', '.join(Recorded._fields)} FROM alarm_changes WHERE {condition}", *values)
    return [Recorded(*row) for row in rows]


async def history(connection: Connection, alarm_id: int) -> list[Recorded]:
    """Without the plain repeats, of which there may be thousands."""
    return await _changes(connection, "alarm = $1 AND change <> 'updated' ORDER BY id", alarm_id)


async def changes_after(connection: Connection, change_id: int) -> list[Recorded]:
    return await _changes(connection, "id > $1 ORDER BY id LIMIT 500", change_id)


async def among(connection: Connection, ids: Sequence[int], units: Sequence[int], since_ms: int | None) -> set[int]:
    """Those of the alarms that are about one of the units, and began no earlier than `since_ms`."""
    sql = "SELECT id FROM alarm_cases WHERE id = ANY($1) AND unit = ANY($2) AND time >= coalesce($3, time)"
    return {row[0] for row in await connection.fetch(sql, ids, units, since_ms)}


async def last_change(connection: Connection) -> int:
    return int(await connection.fetchval("SELECT coalesce(max(id), 0) FROM alarm_changes"))


async def page(
    connection: Connection,
    window: Window,
    unit: int | None,
    *,
    units: Sequence[int] | None = None,
    **any_of: Sequence[object] | None,
) -> list[Any]:
    """`any_of` are columns of the view `alarms`. The sort key is time and id."""
    conditions: dict[str, object] = {f"{column} = ANY(?)": values or None for column, values in any_of.items()}
    conditions |= {"unit = ?": unit, "unit = ANY(?)": units}
    return await page_of(connection, "SELECT * FROM alarms", ["time", "id"], window, conditions)
