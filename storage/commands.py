"""Commands and their log. A command is queued, then delivered, and ends confirmed, unreachable or cancelled."""

from collections.abc import Sequence
from typing import Any

from schemas.batch import CommandNote
from schemas.commands import MAX_ATTEMPTS, ORDERS, Order, Waiting
from schemas.errors import Conflict, NotFound
from storage.database import Connection

MAX_WAITING = 100
# After the last try, the time for the unit's answer to come in.
ANSWER_WITHIN_S = 30

_LOCK = "SELECT pg_advisory_xact_lock(1918989173, 5)"
_LIVE = "state IN ('queued', 'delivered')"
_NEW_VERSION = "version = nextval('command_versions')"
_LOG = "INSERT INTO command_log (command, time, what, actor)"
_SHOWN = """SELECT c.id, d.id AS device, spec, state, result, reply, attempts, created_by, c.created_at, expires_at,
    last_sent_at, confirmed_at FROM commands c JOIN devices d USING (unit)"""


async def _end(connection: Connection, state: str, result: str, actor: str | None, where: str, *values: object) -> int:
    """`result` is SQL, and parameters count from $3. Returns how many commands it ended."""
    rows = await connection.fetch(
        f"""WITH ended AS (
            UPDATE commands SET state = $1, result = {result}, {_NEW_VERSION} WHERE {_LIVE} AND ({where}) RETURNING id
        ) {_LOG} SELECT id, clock_timestamp(), $1, $2 FROM ended RETURNING command""",
        state,
        actor,
        *values,
    )
    return len(rows)


async def queue(connection: Connection, unit: int, order: Order, actor: str) -> int:
    """In a transaction. Returns the command's id."""
    await connection.execute(_LOCK)
    live = await connection.fetch(f"SELECT id, spec FROM commands WHERE unit = $1 AND {_LIVE}", unit)
    older = [row["id"] for row in live if order.slot() and ORDERS.validate_python(row["spec"]).slot() == order.slot()]
    if len(live) - len(older) >= MAX_WAITING:
        raise Conflict(f"the device has {MAX_WAITING} commands waiting; cancel some")
    await _end(connection, "cancelled", "'superseded'", actor, "id = ANY($3)", older)
    number: int = await connection.fetchval(
        f"""WITH new AS (
            INSERT INTO commands (unit, spec, created_by, expires_at)
            VALUES ($1, $2, $3, now() + make_interval(secs => $4)) RETURNING id
        ) {_LOG} SELECT id, now(), 'queued', $3 FROM new RETURNING command""",
        unit,
        order.model_dump(),
        actor,
        order.expires_in_s,
    )
    return number


async def cancel(connection: Connection, command_id: int, actor: str) -> None:
    await connection.execute(_LOCK)
    if not await _end(connection, "cancelled", "NULL", actor, "id = $3", command_id):
        raise Conflict(f"command {command_id} is {(await get(connection, command_id))['state']} already")


async def give_up(connection: Connection) -> None:
    """On commands that have expired, or had every try."""
    spent = f"attempts >= {MAX_ATTEMPTS} AND last_sent_at < now() - interval '{ANSWER_WITHIN_S} s'"
    where = f"expires_at <= now() OR {spent}"
    if await connection.fetchval(f"SELECT EXISTS (SELECT FROM commands WHERE {_LIVE} AND ({where}))"):
        await connection.execute(_LOCK)
        await _end(connection, "unreachable", f"CASE WHEN {spent} THEN 'no_answer' ELSE 'expired' END", None, where)


async def apply_notes(connection: Connection, notes: Sequence[CommandNote]) -> None:
    """Each counts once, and only for the unit that the command is for.

    An answer is believed even after we gave up or cancelled: the command did run, and people must see that.
    """
    if not notes:
        return
    await connection.execute(_LOCK)
    await connection.executemany(
        f"""WITH logged AS (
            {_LOG} SELECT id, $3, 'sent', NULL FROM commands WHERE unit = $1 AND id = $2::bigint
            ON CONFLICT DO NOTHING RETURNING command
        ) UPDATE commands SET attempts = attempts + 1, last_sent_at = greatest(last_sent_at, $3), {_NEW_VERSION},
            state = CASE state WHEN 'queued' THEN 'delivered' ELSE state END
        WHERE id IN (SELECT command FROM logged)""",
        [note[:3] for note in notes if note.what == "sent"],
    )
    await connection.executemany(
        f"""WITH answered AS (
            UPDATE commands SET state = 'confirmed', result = $4, reply = $5, confirmed_at = $3, {_NEW_VERSION}
            WHERE unit = $1 AND id = $2::bigint AND state <> 'confirmed' RETURNING id
        ) {_LOG} SELECT id, $3, 'confirmed', NULL FROM answered""",
        [note for note in notes if note.what != "sent"],
    )


async def changed_since(connection: Connection, version: int) -> tuple[int, list[tuple[Waiting, bool]]]:
    """The newest version, and each command that changed with whether it is still to be sent."""
    if not version:
        version = await connection.fetchval(
            f"SELECT coalesce((SELECT min(version) - 1 FROM commands WHERE {_LIVE}), max(version), 0) FROM commands"
        )
    rows = await connection.fetch(
        f"""SELECT id, unit, spec, attempts, last_sent_at, expires_at, version, {_LIVE} FROM commands
        WHERE version > $1 ORDER BY version""",
        version,
    )
    changed = [(Waiting(r[0], r[1], ORDERS.validate_python(r[2]), r[3], r[4] or 0, r[5]), r[7]) for r in rows]
    return rows[-1]["version"] if rows else version, changed


async def get(connection: Connection, command_id: int) -> dict[str, Any]:
    if row := await connection.fetchrow(f"{_SHOWN} WHERE c.id = $1", command_id):
        return dict(row)
    raise NotFound(f"no command has the id {command_id}")


async def log(connection: Connection, command_id: int) -> list[dict[str, Any]]:
    rows = await connection.fetch(
        "SELECT time, what, actor FROM command_log WHERE command = $1 ORDER BY time", command_id
    )
    return [dict(row) for row in rows]


async def page(connection: Connection, unit: int | None, after_id: int, limit: int) -> list[dict[str, Any]]:
    sql = f"{_SHOWN} WHERE c.id > $2 AND ($1::integer IS NULL OR unit = $1) ORDER BY c.id LIMIT $3"
    return [dict(row) for row in await connection.fetch(sql, unit, after_id, limit)]
