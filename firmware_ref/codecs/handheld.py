"""What both ends of a handheld's session share: its proofs, its keys and its sealed lines. See docs/handheld.md."""

from __future__ import annotations

import base64
import hmac

from firmware_ref.chacha import ChaCha20Poly1305

NONCE_BYTES = 16
MAX_LINE_BYTES = 8192


def pin_proof(pin: str, nonces: bytes) -> bytes:
    return hmac.digest(pin.encode(), b"rastro pair 1" + nonces, "sha256")


class Session:
    """`nonces` is the handheld's and then the unit's. A line opens only once, and only in its turn."""

    def __init__(self, secret: bytes, pin: str, nonces: bytes, *, is_unit: bool) -> None:
        def derived(purpose: bytes) -> bytes:
            return hmac.digest(secret, purpose + pin_proof(pin, nonces), "sha256")

        self.handheld_proof, self.unit_proof = derived(b"handheld proof"), derived(b"unit proof")
        to_unit, to_handheld = ChaCha20Poly1305(derived(b"to unit")), ChaCha20Poly1305(derived(b"to handheld"))
        self._incoming, self._outgoing = (to_unit, to_handheld) if is_unit else (to_handheld, to_unit)
        self._sent = self._received = 0

    def seal(self, xml: str) -> str:
        self._sent += 1
        return base64.b64encode(self._outgoing.encrypt(self._sent.to_bytes(12, "big"), xml.encode(), b"")).decode()

    def open(self, sealed: str) -> str:
        """Raises `ValueError` if it is not the other end's next."""
        self._received += 1
        return self._incoming.decrypt(self._received.to_bytes(12, "big"), base64.b64decode(sealed), b"").decode()
