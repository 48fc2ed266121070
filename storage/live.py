"""What the live map follows."""

from schemas.reports import Reports
from storage.database import Connection


async def note(connection: Connection, new: Reports) -> None:
    """In a batch's transaction. `new` is in order."""


async def prune(connection: Connection) -> None:
    pass
