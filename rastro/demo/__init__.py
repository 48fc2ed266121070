"""`rastro up --demo`: a simulated fleet in Buenos Aires, and a view of what the service makes of it."""

import asyncio

from rastro.demo.hints import hints
from rastro.demo.invitation import Invitation
from rastro.demo.screen import show
from rastro.demo.traffic import drive
from rastro.demo.watch import snapshots
from rastro.service import Running
from schemas.times import now_ms
from storage.database import Database


async def run_demo(running: Running) -> None:
    """Until cancelled."""
    # Its own connections, so that watching never makes a readiness check wait.
    database = Database(running.database_url, 2)
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(drive(running, database))
            tasks.create_task(show(hints(running), snapshots(database, now_ms()), Invitation(running, database).link))
    finally:
        await database.close()
