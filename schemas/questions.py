"""What a unit asks the server, outside the stream of reports, and what it is told. See docs/frame.md.

Standard library only, and Python 3.8 syntax, because devices run it too.
"""

from __future__ import annotations

import struct
from enum import IntEnum
from typing import NamedTuple

from schemas.frame import FrameError

# A question is its topic (u8) and one of these. An answer is the question's nonce, a verdict (u8) and its content.
SIGN_IN = struct.Struct(">QB")
SIGN_OUT = struct.Struct(">Q")
STANDING = struct.Struct(">II")
CHUNK = struct.Struct(">II")
PIECE = struct.Struct(">BQI")
AXES = struct.Struct(">hhh")

CHUNK_BYTES = 1120
MAX_PIECE_BYTES = 1080
COUNTS_PER_G = 2048


class Topic(IntEnum):
    SIGN_IN = 1
    SIGN_OUT = 2
    UPDATE = 3
    CHUNK = 4
    BLACK_BOX = 5


class Verdict(IntEnum):
    YES = 0
    NO = 1
    # Ask again in a while.
    LATER = 2
    LOCKED = 3


class Channel(IntEnum):
    """What a piece of the black box holds."""

    SPEEDS = 1
    ACCELERATION = 2
    # No samples: the whole span that starts at its time, and lasts its step in seconds, has been sent.
    END = 3


class Piece(NamedTuple):
    """Samples `step` microseconds apart: a byte of km/h each, with 0xFF for unknown, or `AXES`."""

    channel: int
    time_ms: int
    step: int
    samples: bytes = b""

    def pack(self) -> bytes:
        return PIECE.pack(self.channel, self.time_ms, self.step) + self.samples

    @property
    def end_ms(self) -> int:
        if self.channel == Channel.END:
            return self.time_ms + self.step * 1000
        count = len(self.samples) // (AXES.size if self.channel == Channel.ACCELERATION else 1)
        return self.time_ms + max(count - 1, 0) * self.step // 1000


def fields(layout: struct.Struct, content: bytes) -> tuple[int, ...]:
    if len(content) < layout.size:
        raise FrameError(f"expected at least {layout.size} bytes, not {len(content)}")
    return layout.unpack_from(content)


def read_piece(content: bytes) -> Piece:
    channel, time_ms, step = fields(PIECE, content)
    samples = content[PIECE.size :]
    if channel not in tuple(Channel) or (channel == Channel.ACCELERATION and len(samples) % AXES.size):
        raise FrameError(f"{len(samples)} bytes are not samples of channel {channel}")
    piece = Piece(channel, time_ms, step, samples)
    if piece.end_ms >= 2**43:
        raise FrameError("the time of a piece is out of range")
    return piece


def sign_in_question(time_ms: int, driver: str, pin: str) -> bytes:
    name = driver.encode()
    return bytes([Topic.SIGN_IN]) + SIGN_IN.pack(time_ms, len(name)) + name + pin.encode()


def read_sign_in(content: bytes) -> tuple[int, str, str]:
    """The time, the driver's id and the PIN."""
    time_ms, length = fields(SIGN_IN, content)
    rest = content[SIGN_IN.size :]
    return time_ms, rest[:length].decode(errors="replace"), rest[length:].decode(errors="replace")
