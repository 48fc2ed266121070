"""A receiver's copy of who may speak. It keeps answering from the last copy while the database is away."""

import asyncio
import logging
import time
from typing import NamedTuple

from ingest.metrics import Refusal
from schemas.errors import Unavailable
from schemas.keys import MasterKey
from schemas.times import FOREVER_MS
from schemas.trackers import NATIVE
from storage import devices
from storage.database import Database

REFRESH_EVERY_S = 0.5

log = logging.getLogger(__name__)


class Credential(NamedTuple):
    unit: int
    uplink: bytes
    downlink: bytes
    until_ms: int


def sender(epoch: int, hardware_id: bytes) -> bytes:
    """As bytes 2 to 11 of a frame."""
    return epoch.to_bytes(2) + hardware_id


class Registry:
    def __init__(self, database: Database, master: MasterKey) -> None:
        self._database = database
        self._master = master
        self._devices: dict[bytes, devices.Access] = {}
        # Derived in spare moments, or when first needed. Keys, not cipher objects: those are 1.3 kB each and no faster.
        self.derived: dict[bytes, Credential] = {}
        self._underived: list[bytes] = []
        self._version = 0
        self._refreshing = asyncio.Lock()
        self._refreshed_at = 0.0

    def credential(self, claimed: bytes, now_ms: int) -> Credential | Refusal:
        """`claimed` is a `sender`."""
        credential = self.derived.get(claimed) or self._derive(claimed)
        if isinstance(credential, Credential) and credential.until_ms <= now_ms:
            return Refusal.WRONG_EPOCH
        return credential

    def _derive(self, claimed: bytes) -> Credential | Refusal:
        epoch, device = int.from_bytes(claimed[:2]), self._devices.get(claimed[2:])
        if device is None:
            return Refusal.UNKNOWN_DEVICE
        if device.revoked_at is not None:
            return Refusal.REVOKED
        until = {device.epoch: FOREVER_MS, device.epoch - 1: device.previous_key_until}.get(epoch)
        if until is None:
            return Refusal.WRONG_EPOCH
        key = self._master.unit_key(device.avl_id, epoch)
        credential = self.derived[claimed] = Credential(device.unit, key[:32], key[32:], until)
        return credential

    async def refresh(self) -> None:
        """On return, the copy has every change that was committed before the call."""
        asked_at = time.monotonic()
        async with self._refreshing:
            if self._refreshed_at > asked_at:
                return
            started_at = time.monotonic()
            async with self._database.connection() as connection:
                changed = await devices.access_since(connection, self._version)
            for device in changed:
                self._version = max(self._version, device.version)
                # Whoever knows such a device's id can speak for it, so it has no key.
                if device.protocol != NATIVE:
                    continue
                if old := self._devices.get(device.hardware_id):
                    for epoch in (old.epoch, old.epoch - 1):
                        self.derived.pop(sender(epoch, old.hardware_id), None)
                self._devices[device.hardware_id] = device
                self._underived.append(sender(device.epoch, device.hardware_id))
            self._refreshed_at = started_at

    async def keep_fresh(self) -> None:
        failing = False
        while True:
            await asyncio.sleep(REFRESH_EVERY_S)
            try:
                await self.refresh()
                failing = False
            except Unavailable as error:
                if not failing:
                    log.warning("registry_not_refreshed", extra={"error": str(error)})
                failing = True
            await self._derive_ahead()

    async def _derive_ahead(self) -> None:
        """Or a whole fleet's first frames would each pay for it at once. Bounded, so that no refresh is put off."""
        deadline = time.monotonic() + REFRESH_EVERY_S
        while self._underived and time.monotonic() < deadline:
            for claimed in self._underived[-200:]:
                self.credential(claimed, 0)
            del self._underived[-200:]
            await asyncio.sleep(0)
