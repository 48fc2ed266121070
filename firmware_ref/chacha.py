"""ChaCha20-Poly1305 (RFC 8439) in pure Python.

All the blocks of a message are worked at once: each of the sixteen words of the state is one large integer, with a
64-bit lane for each block. Python's integers are not constant-time, so this is for a box that no stranger can time.
"""

from __future__ import annotations

import hmac
import struct

_CONSTANTS = struct.unpack("<4I", b"expand 32-byte k")
_COLUMNS_THEN_DIAGONALS = [
    (i, 4 + (i + n) % 4, 8 + (i + 2 * n) % 4, 12 + (i + 3 * n) % 4) for n in (0, 1) for i in range(4)
]
_PRIME = 2**130 - 5
_CLAMP = 0x0FFFFFFC0FFFFFFC0FFFFFFC0FFFFFFF


class InvalidTag(ValueError):
    pass


def keystream(key: bytes, nonce: bytes, counter: int, blocks: int) -> bytes:
    ones = int.from_bytes(b"\x01\0\0\0\0\0\0\0" * blocks, "little")
    low = ones * 0xFFFFFFFF
    start = [word * ones for word in (*_CONSTANTS, *struct.unpack("<8I", key), 0, *struct.unpack("<3I", nonce))]
    start[12] = int.from_bytes(struct.pack(f"<{blocks}Q", *range(counter, counter + blocks)), "little")
    state = start[:]
    for i, j, k, m in _COLUMNS_THEN_DIAGONALS * 10:
        a, b, c, d = state[i], state[j], state[k], state[m]
        a = (a + b) & low
        d ^= a
        d = (d << 16 | d >> 16) & low
        c = (c + d) & low
        b ^= c
        b = (b << 12 | b >> 20) & low
        a = (a + b) & low
        d ^= a
        d = (d << 8 | d >> 24) & low
        c = (c + d) & low
        b ^= c
        state[i], state[j], state[k], state[m] = a, (b << 7 | b >> 25) & low, c, d
    stream = bytearray(64 * blocks)
    words = memoryview(stream).cast("I")
    for number in range(16):
        lanes = (state[number] + start[number]).to_bytes(8 * blocks, "little")
        words[number::16] = memoryview(lanes).cast("I")[::2]
    return bytes(stream)


def poly1305(key: bytes, message: bytes) -> bytes:
    factor, total = int.from_bytes(key[:16], "little") & _CLAMP, 0
    for at in range(0, len(message), 16):
        total = (total + int.from_bytes(message[at : at + 16] + b"\x01", "little")) * factor % _PRIME
    return ((total + int.from_bytes(key[16:], "little")) % 2**128).to_bytes(16, "little")


def _xor(data: bytes, stream: bytes) -> bytes:
    mixed = int.from_bytes(data, "little") ^ int.from_bytes(stream[: len(data)], "little")
    return mixed.to_bytes(len(data), "little")


def _tag(stream: bytes, associated: bytes, sealed: bytes) -> bytes:
    padded = associated + bytes(-len(associated) % 16) + sealed + bytes(-len(sealed) % 16)
    return poly1305(stream[:32], padded + struct.pack("<QQ", len(associated), len(sealed)))


class ChaCha20Poly1305:
    def __init__(self, key: bytes) -> None:
        if len(key) != 32:
            raise ValueError(f"a key has 32 bytes, not {len(key)}")
        self._key = key

    def encrypt(self, nonce: bytes, data: bytes, associated_data: bytes) -> bytes:
        stream = keystream(self._key, nonce, 0, 1 + (len(data) + 63) // 64)
        sealed = _xor(data, stream[64:])
        return sealed + _tag(stream, associated_data, sealed)

    def decrypt(self, nonce: bytes, data: bytes, associated_data: bytes) -> bytes:
        sealed = data[:-16]
        stream = keystream(self._key, nonce, 0, 1 + (len(sealed) + 63) // 64)
        if not hmac.compare_digest(data[-16:], _tag(stream, associated_data, sealed)):
            raise InvalidTag("the message was not made with this key")
        return _xor(sealed, stream[64:])
