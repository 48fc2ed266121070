"""Every secret comes from the master key, so the database holds none."""

import unicodedata
from dataclasses import dataclass, field

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

MASTER_KEY_BYTES = 32
MAX_EPOCH = 0xFFFF


def avl_id(vin: str | None, plate: str | None, hardware_id: bytes, provider: int) -> bytes:
    """VIN (17), plate (6), hardware id (8), provider (1). A longer plate gives its last six characters."""

    def letters(text: str | None, width: int) -> bytes:
        plain = unicodedata.normalize("NFKD", text or "").encode("ascii", "ignore").upper()
        return bytes(c for c in plain if chr(c).isalnum())[-width:].ljust(width)

    return letters(vin, 17) + letters(plate, 6) + hardware_id + bytes([provider])


@dataclass(frozen=True)
class MasterKey:
    secret: bytes = field(repr=False)

    def _derive(self, info: bytes, length: int) -> bytes:
        return HKDF(SHA256(), length, salt=None, info=info).derive(self.secret)

    def unit_key(self, avl_id: bytes, epoch: int) -> bytes:
        """64 bytes: the key of frames from the unit, then the key of acks to it."""
        return self._derive(b"rastro unit key 1" + avl_id + epoch.to_bytes(2), 64)

    def signing_key(self, audience: str) -> bytes:
        return self._derive(b"rastro token key 1" + audience.encode(), 32)

    def webhook_key(self, salt: bytes) -> bytes:
        return self._derive(b"rastro webhook key 1" + salt, 32)

    def pin_key(self) -> bytes:
        return self._derive(b"rastro pin key 1", 32)

    def fingerprint(self) -> str:
        """Tells two master keys apart and gives away nothing of either."""
        return self._derive(b"rastro fingerprint 1", 8).hex()
