"""A firmware image: a signed manifest, then the zipapp. See docs/updates.md.

Standard library only, and Python 3.8 syntax, because devices run it too.
"""

from __future__ import annotations

import hashlib
import struct
from typing import NamedTuple

MAGIC = b"RASTROF1"
SIGNED = struct.Struct(">8sII32s32s")
MANIFEST_BYTES = SIGNED.size + 64
MAX_PROGRAM_BYTES = 4 * 2**20


class ImageError(ValueError):
    """Bytes that are not an image, or one that must not be installed."""


class Manifest(NamedTuple):
    """`signer` is an Ed25519 public key. It proves nothing by being here: a unit has its own list."""

    version: int
    size: int
    sha256: bytes
    signer: bytes
    signature: bytes = b""

    def signed_part(self) -> bytes:
        return SIGNED.pack(MAGIC, self.version, self.size, self.sha256, self.signer)

    def check(self, program: bytes) -> None:
        if len(program) != self.size or hashlib.sha256(program).digest() != self.sha256:
            raise ImageError("the program is not the one that was signed: the image is damaged or cut short")


def read_manifest(image: bytes) -> Manifest:
    if len(image) < MANIFEST_BYTES or not image.startswith(MAGIC):
        raise ImageError("it is not a signed image; make one with `rastro firmware sign`")
    _, version, size, sha256, signer = SIGNED.unpack_from(image)
    if not (0 < version < 2**31 and 0 < size <= MAX_PROGRAM_BYTES):
        raise ImageError(f"an image has a version from 1 to {2**31 - 1} and at most {MAX_PROGRAM_BYTES} bytes")
    return Manifest(version, size, sha256, signer, image[SIGNED.size : MANIFEST_BYTES])
