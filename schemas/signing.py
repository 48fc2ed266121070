"""Signing firmware images, and the server's check of them."""

import hashlib

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from schemas.errors import InputError
from schemas.images import MANIFEST_BYTES, ImageError, Manifest, read_manifest


def sign(program: bytes, version: int, key: Ed25519PrivateKey) -> bytes:
    manifest = Manifest(version, len(program), hashlib.sha256(program).digest(), key.public_key().public_bytes_raw())
    return manifest.signed_part() + key.sign(manifest.signed_part()) + program


def checked(image: bytes) -> Manifest:
    """That it is whole, and signed by the key that it names. Whether to trust that key is each unit's decision."""
    try:
        manifest = read_manifest(image)
        manifest.check(image[MANIFEST_BYTES:])
        Ed25519PublicKey.from_public_bytes(manifest.signer).verify(manifest.signature, manifest.signed_part())
    except ImageError as error:
        raise InputError(str(error)) from None
    except InvalidSignature:
        raise InputError("the image's signature is wrong") from None
    return manifest
