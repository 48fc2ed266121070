"""Answers a client who texts the id or plate of one of their vehicles."""

from collections.abc import Sequence
from typing import Any

from console.accounts import replies
from console.context import Options
from processors.alarms.wording import Wording
from schemas.accounts import vehicle_key
from schemas.tokens import Role
from storage import devices, drivers, queries
from storage.accounts import attempts, audit, sight, users
from storage.database import Connection, Database

# Each reply costs money, and two machines that answer each other would never stop.
MOST_TEXTS, WITHIN_S = 20, 3600
_LONGEST_TEXT = 500


def _meant(vehicles: Sequence[Any], text: str) -> list[str]:
    """An id just as it is written wins over loose matches. Lines after the first may be a signature."""
    line = next(iter(text[:_LONGEST_TEXT].strip().splitlines()), "").strip()
    if any(vehicle["id"] == line for vehicle in vehicles):
        return [line]
    if not (key := vehicle_key(line)):
        return []
    return [v["id"] for v in vehicles if key in (vehicle_key(v["id"]), vehicle_key(v["plate"] or ""))]


async def _whereabouts(connection: Connection, device_id: str, wording: Wording) -> str:
    device = await devices.get(connection, device_id)
    at_the_wheel = (await drivers.signed_in(connection, [device.unit])).get(device.unit)
    driver = at_the_wheel["name"] or at_the_wheel["id"] if at_the_wheel else device.driver
    fixes = await queries.latest_positions(connection, "", 1, unit=device.unit)
    return replies.whereabouts(device, driver, fixes[0] if fixes else None, wording)


async def answer_text(database: Database, options: Options, number: str, text: str) -> str | None:
    """None, which is no reply, for a number that is not a client's or has sent too many."""
    async with database.connection() as connection:
        user = await users.with_phone(connection, number)
        if user is None or user.disabled or user.role != Role.CLIENT:
            return None
        entry = audit.Entry("text", user.name, user.role, user.id, address=user.phone)
        if refusal := await attempts.take(connection, [attempts.Limit(f"texts of {user.id}", MOST_TEXTS, WITHIN_S)]):
            if refusal.first:
                await audit.add(connection, entry._replace(status=429))
            return None
        language = user.language or options.language
        meant = _meant(await sight.ids(connection, await sight.client_units(connection, user.id)), text)
        if len(meant) != 1:
            await audit.add(connection, entry._replace(status=409 if meant else 404))
            return replies.several(meant, language) if meant else replies.not_found(language)
        await audit.add(connection, entry._replace(status=200, details={"device": meant[0]}))
        return await _whereabouts(connection, meant[0], Wording(language, options.timezone, options.map_url))
