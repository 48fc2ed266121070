"""The envelope of the native protocol: a clear header and an encrypted body. See docs/frame.md.

Standard library only, and Python 3.8 syntax, because devices run it too. The caller supplies the cipher.
"""

from __future__ import annotations

import struct
from enum import IntEnum
from typing import NamedTuple, Protocol

VERSION = 1
HEADER = struct.Struct(">BBH8s12s")
HEADER_BYTES = HEADER.size
NONCE_BYTES = 12
TAG_BYTES = 16
# Below the smallest path MTU of IPv6, so that no carrier has to fragment a frame.
MAX_FRAME_BYTES = 1200
MIN_FRAME_BYTES = HEADER_BYTES + TAG_BYTES
MAX_BODY_BYTES = MAX_FRAME_BYTES - MIN_FRAME_BYTES


class FrameError(ValueError):
    """Bytes that are not a frame, or a value that no frame can hold."""


class Kind(IntEnum):
    REPORTS = 1
    ALARMS = 2
    HELLO = 3
    RESULTS = 4
    QUESTION = 5
    ACK = 0x80
    ANSWER = 0x81


class Cipher(Protocol):
    """ChaCha20-Poly1305 (RFC 8439) under one key. `decrypt` raises if the tag is wrong."""

    def encrypt(self, nonce: bytes, data: bytes, associated_data: bytes, /) -> bytes: ...

    def decrypt(self, nonce: bytes, data: bytes, associated_data: bytes, /) -> bytes: ...


class Header(NamedTuple):
    kind: int
    epoch: int
    hardware_id: bytes
    nonce: bytes


def seal(cipher: Cipher, header: Header, body: bytes) -> bytes:
    if len(body) > MAX_BODY_BYTES:
        raise FrameError(f"a body has at most {MAX_BODY_BYTES} bytes, not {len(body)}")
    if len(header.hardware_id) != 8 or len(header.nonce) != NONCE_BYTES:
        raise FrameError(f"a hardware id has 8 bytes and a nonce has {NONCE_BYTES}")
    clear = HEADER.pack(VERSION, *header)
    return clear + cipher.encrypt(header.nonce, body, clear)


def read_header(frame: bytes) -> Header:
    """The header as the sender claims it. Nothing in it is to be trusted until `unseal` returns."""
    if not MIN_FRAME_BYTES <= len(frame) <= MAX_FRAME_BYTES:
        raise FrameError(f"a frame has {MIN_FRAME_BYTES} to {MAX_FRAME_BYTES} bytes, not {len(frame)}")
    version, *fields = HEADER.unpack_from(frame)
    if version != VERSION:
        raise FrameError(f"frame version {version} is unknown, expected {VERSION}")
    return Header(*fields)


def unseal(cipher: Cipher, frame: bytes) -> tuple[Header, bytes]:
    header = read_header(frame)
    return header, cipher.decrypt(header.nonce, frame[HEADER_BYTES:], frame[:HEADER_BYTES])
