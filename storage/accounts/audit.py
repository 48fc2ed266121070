"""The audit log. Nothing in the service deletes from it."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from storage.database import Connection
from storage.queries import Window, page_of

_LONGEST_TEXT, _LONGEST_LIST = 300, 100


class Entry(NamedTuple):
    action: str
    actor: str | None = None
    role: str | None = None
    user_id: int | None = None
    credential: str | None = None
    address: str | None = None
    method: str | None = None
    path: str | None = None
    status: int | None = None
    details: Mapping[str, Any] = {}


def _storable(value: Any) -> Any:
    """Cut to size, and without what PostgreSQL cannot store: no input may keep itself out of the log."""
    if isinstance(value, str):
        return re.sub(r"[\x00\ud800-\udfff]", "?", value[:_LONGEST_TEXT])
    if isinstance(value, Mapping):
        return {_storable(name): _storable(part) for name, part in value.items()}
    if isinstance(value, list):
        return [_storable(part) for part in value[:_LONGEST_LIST]]
    return value


async def add(connection: Connection, entry: Entry) -> int:
    places = ", ".join(f"${number}" for number in range(1, len(entry) + 1))
    sql = f"INSERT INTO audit_log ({', '.join(Entry._fields)}) VALUES ({places}) RETURNING id"
    return int(await connection.fetchval(sql, *map(_storable, entry)))


async def finish(connection: Connection, entry_id: int, status: int, details: Mapping[str, Any]) -> None:
    sql = "UPDATE audit_log SET status = $2, details = $3 WHERE id = $1"
    await connection.execute(sql, entry_id, status, _storable(details))


async def page(connection: Connection, window: Window, actor: str | None, action: str | None) -> list[dict[str, Any]]:
    conditions: dict[str, object] = {"actor = ?": actor, "action = ?": action}
    rows = await page_of(connection, "SELECT * FROM audit_log", ["time", "id"], window, conditions)
    return [dict(row) for row in rows]
