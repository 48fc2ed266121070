"""Writing what is not a report: alarms, hellos, texts and data set aside. Each is stored only once."""

import hashlib
from collections.abc import Sequence

from schemas.batch import Greeting, Message, RaisedAlarm, SetAside
from storage.database import Connection

# Rows go in in key order, so that two writers with the same rows wait for each other and don't deadlock.


async def insert_alarms(connection: Connection, alarms: Sequence[RaisedAlarm]) -> list[RaisedAlarm]:
    """Returns those that were not stored before."""
    if not alarms:
        return []
    by_key = {(alarm.unit, alarm.digest): alarm for alarm in reversed(alarms)}
    rows = await connection.fetchmany(
        """INSERT INTO alarm_rows VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16)
        ON CONFLICT DO NOTHING RETURNING unit, digest""",
        [by_key[key] for key in sorted(by_key)],
    )
    return [by_key[row["unit"], row["digest"].hex] for row in rows]


async def insert_set_aside(connection: Connection, items: Sequence[SetAside]) -> None:
    if items:
        rows = [(item.unit, hashlib.blake2b(item.content, digest_size=16).hexdigest(), *item[1:]) for item in items]
        sql = "INSERT INTO set_aside_rows VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING"
        await connection.executemany(sql, sorted(rows))


async def insert_messages(connection: Connection, messages: Sequence[Message]) -> None:
    if messages:
        sql = "INSERT INTO message_rows VALUES ($1, $2, md5($3::text)::uuid, $3) ON CONFLICT DO NOTHING"
        await connection.executemany(sql, sorted(messages))


async def insert_greetings(connection: Connection, greetings: Sequence[Greeting]) -> None:
    """The latest by the device's clock is kept, so a replayed hello changes nothing."""
    if greetings:
        await connection.executemany(
            """INSERT INTO greetings AS g VALUES ($1, $2, decode($3, 'hex'), $4) ON CONFLICT (unit) DO UPDATE
            SET (time, avl_id, firmware) = (excluded.time, excluded.avl_id, excluded.firmware)
            WHERE (excluded.time, excluded.avl_id, excluded.firmware) > (g.time, g.avl_id, g.firmware)""",
            sorted(greetings),
        )
