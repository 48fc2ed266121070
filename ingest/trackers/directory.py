"""A receiver's copy of the devices of other protocols, and its note of senders that are none of them."""

import asyncio
import contextlib
import hashlib

from ingest.metrics import Refusal
from ingest.registry import REFRESH_EVERY_S
from ingest.trackers.codecs.osmand_requests import SECRET
from ingest.trackers.levels import Level
from ingest.trackers.packets import Login
from schemas.addresses import join_address
from schemas.batch import RaisedAlarm
from schemas.errors import Unavailable
from schemas.keys import MasterKey
from schemas.phones import phone_token
from schemas.times import DAY_MS, FOREVER_MS, now_ms
from schemas.trackers import PROTOCOLS, TrackerProtocol
from storage import trackers
from storage.database import Database
from storage.trackers import MAX_UNKNOWN, Registered, Sighting

# A host and a port.
Address = tuple[str, int]


class Tracker:
    """A registered device, and what outlasts its connections."""

    __slots__ = ("device", "in_emergency", "levels", "unit", "unstored")

    def __init__(self, device: Registered) -> None:
        self.device, self.unit = device, device.unit
        self.in_emergency = False
        # Both by the kind of alarm.
        self.levels: dict[str, Level] = {}
        self.unstored: dict[str, RaisedAlarm] = {}


def _digest(secret: str) -> str:
    """Looked up in place of the secret, so that the time of a lookup tells nothing."""
    return hashlib.sha256(secret.encode()).hexdigest()


class Directory:
    def __init__(self, database: Database, master: MasterKey) -> None:
        self._database, self._master = database, master
        # By protocol and id.
        self._trackers: dict[tuple[str, str], Tracker] = {}
        # By protocol and a source address or a secret's digest, with the time until which it is good.
        self._claims: dict[tuple[str, str], tuple[Tracker, int]] = {}
        self._unknown: dict[tuple[str, str], Sighting] = {}
        self._version = 0
        # How often a known device has changed.
        self.changes = 0
        self._refreshing = asyncio.Lock()

    def at_address(self, protocol: TrackerProtocol, address: Address) -> Tracker | None:
        if "source_address" not in protocol.options:
            return None
        claims = self._claims
        claim = claims.get((protocol.name, join_address(*address))) or claims.get((protocol.name, address[0]))
        return claim[0] if claim else None

    def named(self, protocol: TrackerProtocol, login: Login, address: Address) -> Tracker | Refusal:
        tracker = self._trackers.get((protocol.name, login.id or ""))
        if protocol.known_by == "secret":
            owner, until_ms = self._claims.get((protocol.name, _digest(login.secret or "")), (None, 0))
            if owner and until_ms > now_ms() and login.id in (None, owner.device.id):
                return owner
            if tracker or owner:
                return Refusal.BAD_TOKEN
        elif tracker and tracker.device.revoked:
            return Refusal.REVOKED
        elif tracker:
            return tracker
        elif found := self.at_address(protocol, address):
            return found
        # A secret that was typed into the field for the id must not be shown.
        typed = SECRET.findall((login.id or "").lower())
        if login.id and not any(one == login.secret or (protocol.name, _digest(one)) in self._claims for one in typed):
            self.note_unknown(protocol, login.id, address)
        return Refusal.UNKNOWN_DEVICE

    def note_unknown(self, protocol: TrackerProtocol, stated: str | None, address: Address) -> None:
        """One that states no id is listed under its address."""
        name = "".join(c if c.isprintable() else "?" for c in stated[:64]) if stated else address[0]
        key, now = (protocol.name, name), now_ms()
        if (before := self._unknown.get(key)) or len(self._unknown) < MAX_UNKNOWN // 10:
            first_ms, times = (before.first_ms, before.times) if before else (now, 0)
            self._unknown[key] = Sighting(join_address(*address), first_ms, now, times + 1)

    def _claims_of(self, device: Registered) -> dict[tuple[str, str], int]:
        claims = {}
        if device.options.source_address:
            claims[device.options.source_address] = FOREVER_MS
        if PROTOCOLS[device.protocol].known_by == "secret":
            for epoch, until_ms in ((device.epoch, FOREVER_MS), (device.epoch - 1, device.previous_key_until or 0)):
                claims[_digest(phone_token(self._master, device.hardware_id, epoch))] = until_ms
        return {} if device.revoked else {(device.protocol, claim): until_ms for claim, until_ms in claims.items()}

    def learn(self, device: Registered, was_in_emergency: bool = False) -> None:
        if tracker := self._trackers.get((device.protocol, device.id)):
            for key in self._claims_of(tracker.device):
                # Another device of this round may have taken the address over.
                if self._claims[key][0] is tracker:
                    del self._claims[key]
            tracker.device = device
            self.changes += 1
        else:
            tracker = self._trackers[device.protocol, device.id] = Tracker(device)
            tracker.in_emergency = was_in_emergency
        self._claims |= {key: (tracker, until_ms) for key, until_ms in self._claims_of(device).items()}

    async def refresh(self) -> None:
        async with self._refreshing, self._database.connection() as connection:
            version, changed = await trackers.changed_since(connection, self._version)
            urgent: set[int] = set()
            if not self._version and changed:
                by_address = [name for name, protocol in PROTOCOLS.items() if protocol.known_by == "address"]
                urgent = await trackers.last_in_emergency(connection, by_address, now_ms() - DAY_MS)
            for device in (device for device in changed if device.protocol in PROTOCOLS):
                self.learn(device, device.unit in urgent)
            self._version = version

    async def keep_fresh(self) -> None:
        while True:
            await asyncio.sleep(REFRESH_EVERY_S)
            with contextlib.suppress(Unavailable):
                await self.refresh()
                if self._unknown:
                    seen, self._unknown = self._unknown, {}
                    async with self._database.transaction() as connection:
                        await trackers.note_unknown(connection, seen)
