"""Which vehicles a person may see."""

from schemas.errors import NotFound
from schemas.tokens import Person, Role
from storage import devices
from storage.database import Connection


async def units_of(connection: Connection, person: Person) -> list[int] | None:
    """None is all of them."""
    return [] if person.role in (Role.CLIENT, Role.DRIVER) else None


async def device_for(connection: Connection, person: Person, device_id: str) -> devices.Device:
    """Someone else's is not found, exactly as if it did not exist."""
    device, own = await devices.get(connection, device_id), await units_of(connection, person)
    if own is not None and device.unit not in own:
        raise NotFound(f'no device has the id "{device_id}"')
    return device
