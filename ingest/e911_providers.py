"""A receiver's copy of the providers' tokens and devices. It keeps answering while the database is away."""

import asyncio
import contextlib

from ingest.registry import REFRESH_EVERY_S
from schemas.e911 import plate_id
from schemas.errors import Unavailable
from storage import devices, e911_providers
from storage.database import Database
from storage.e911_providers import Grant, Vehicle


def _plate_key(provider: int, plate: str | None) -> tuple[int, str]:
    return provider, plate_id(plate or "").upper()


class Providers:
    """Holds only the devices of providers that have had a token."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.grants: dict[str, Grant] = {}
        self._by_id: dict[str, Vehicle] = {}
        self._by_plate: dict[tuple[int, str], set[int]] = {}
        self._version = 0
        self._refreshing = asyncio.Lock()

    def units(self, provider: int, deviceid: str) -> set[int]:
        """The provider's device of that id, or else those with that plate."""
        if (vehicle := self._by_id.get(deviceid)) and vehicle.provider == provider and vehicle.revoked_at is None:
            return {vehicle.unit}
        return self._by_plate.get(_plate_key(provider, deviceid), set())

    async def refresh(self) -> None:
        async with self._refreshing:
            async with self._database.connection() as connection:
                grants = await e911_providers.page(connection)
                providers = {grant.provider for grant in grants}
                since = self._version if providers <= {grant.provider for grant in self.grants.values()} else 0
                newest = await devices.newest_version(connection) if providers else since
                changed = await e911_providers.vehicles_since(connection, providers, since) if newest > since else []
            self._version = newest
            self.grants = {grant.salt: grant for grant in grants}
            for vehicle in changed:
                self._replace(vehicle)

    def _replace(self, vehicle: Vehicle) -> None:
        if old := self._by_id.get(vehicle.id):
            self._by_plate.get(_plate_key(old.provider, old.plate), set()).discard(old.unit)
        self._by_id[vehicle.id] = vehicle
        if vehicle.plate and vehicle.revoked_at is None:
            self._by_plate.setdefault(_plate_key(vehicle.provider, vehicle.plate), set()).add(vehicle.unit)

    async def keep_fresh(self) -> None:
        while True:
            await asyncio.sleep(REFRESH_EVERY_S)
            with contextlib.suppress(Unavailable):
                await self.refresh()
