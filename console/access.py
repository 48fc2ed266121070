"""Which vehicles a person may see, and how far back.

Staff see all. A client sees their own. A driver sees the one that they are signed in to, from when they signed in.
"""

from dataclasses import replace

from schemas.errors import NotFound
from schemas.tokens import Person, Role
from storage import devices
from storage.accounts import sight
from storage.database import Connection
from storage.queries import Window


def is_staff(person: Person) -> bool:
    return person.role in (Role.ADMIN, Role.OPERATOR, Role.ANALYST)


async def units_of(connection: Connection, person: Person) -> list[int] | None:
    """None is all of them."""
    if is_staff(person):
        return None
    if person.role == Role.CLIENT:
        return await sight.client_units(connection, person.user)
    return [] if person.unit is None else [person.unit]


async def device_for(connection: Connection, person: Person, device_id: str) -> devices.Device:
    """Someone else's is not found, exactly as if it did not exist."""
    own = await units_of(connection, person)
    device = await devices.get(connection, device_id)
    if own is not None and device.unit not in own:
        raise NotFound(f'no device has the id "{device_id}"')
    return device


async def units_asked(connection: Connection, person: Person, device_id: str | None) -> list[int] | None:
    """For a list with the filter `device`: that one, or else all that the person may see."""
    if device_id:
        return [(await device_for(connection, person, device_id)).unit]
    return await units_of(connection, person)


def within_sight(person: Person, window: Window) -> Window:
    """Without what came before a driver's shift. A route that shows a vehicle's past to drivers needs this."""
    return window if person.since_ms is None else replace(window, start=max(window.start or 0, person.since_ms))
