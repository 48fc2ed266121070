"""Seals frames under nonces that never repeat, and opens what the server sends back."""

from __future__ import annotations

import struct

from firmware_ref.chacha import ChaCha20Poly1305, InvalidTag
from firmware_ref.config import Identity
from schemas.frame import FrameError, Header, seal, unseal

_NONCE = struct.Struct(">IQ")


class Sealer:
    """`boot` must be on flash already. `start` is random, which covers a flash that was wiped or that failed."""

    def __init__(self, identity: Identity, boot: int, start: int) -> None:
        self._identity, self._boot, self._counter = identity, boot, start
        self._uplink, self._downlink = ChaCha20Poly1305(identity.key[:32]), ChaCha20Poly1305(identity.key[32:])

    def seal(self, kind: int, body: bytes) -> tuple[bytes, bytes]:
        """The nonce, and the frame."""
        self._counter += 1
        nonce = _NONCE.pack(self._boot, self._counter)
        return nonce, seal(self._uplink, Header(kind, self._identity.epoch, self._identity.hardware_id, nonce), body)

    def open(self, frame: bytes) -> tuple[int, bytes] | None:
        """Its kind and body, if it is authentic."""
        try:
            header, body = unseal(self._downlink, frame)
        except (FrameError, InvalidTag):
            return None
        return header.kind, body
