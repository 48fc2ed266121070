"""Trips, rollups and scores."""

from processors.rejudge import Revision
from schemas.reports import Reports
from storage.database import Connection


async def note(connection: Connection, new: Reports, revision: Revision) -> None:
    """In a batch's transaction. `new` is in order."""


async def keep_rolling_up(database_url: str, timezone: str) -> None:
    pass
