"""Opens frames and seals their acks. This runs once for every frame, so it slices bytes and builds no header."""

import os
import struct
from collections.abc import Sequence
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from ingest.metrics import Refusal
from ingest.registry import Credential, Registry
from schemas.bodies import Status, command_bytes
from schemas.commands import Waiting
from schemas.frame import HEADER_BYTES, MAX_FRAME_BYTES, MIN_FRAME_BYTES, NONCE_BYTES, VERSION, Header, Kind, seal
from schemas.times import now_ms

URGENT = bytes([Kind.ALARMS])
_FORGED = Refusal.FORGED
# About what one takes up in a body.
_REPORT_BYTES = 36
_UPLINK_KINDS = frozenset(kind.value for kind in Kind if kind < Kind.ACK)
_ACK_OPENING = bytes([VERSION, Kind.ACK])
_ACK_TAIL = struct.Struct(">BIH")


class Opened(NamedTuple):
    """An authentic body. The last two fields are what its ack needs."""

    unit: int
    kind: int
    body: bytes
    received_ms: int
    header: bytes = b""
    downlink: bytes = b""


class Taken(NamedTuple):
    """Authentic frames, their numbers among those that were offered, and the sum of their `weight_of`."""

    frames: list[Opened]
    numbers: list[int]
    weight: int


def is_urgent(frame: bytes) -> bool:
    """By the clear header, so that an overloaded receiver can shed the rest without decrypting it."""
    return frame[1:2] == URGENT


def _misshapen(frame: bytes) -> Refusal:
    if not MIN_FRAME_BYTES <= len(frame) <= MAX_FRAME_BYTES:
        return Refusal.TOO_SHORT if len(frame) < MIN_FRAME_BYTES else Refusal.TOO_LONG
    return Refusal.UNKNOWN_VERSION if frame[0] != VERSION else Refusal.UNKNOWN_KIND


def open_frames(
    registry: Registry,
    offered: Sequence[bytes],
    numbers: Sequence[int],
    room: int,
    refusals: list[Refusal],
    received_ms: int,
) -> Taken:
    """Those with these numbers, until their weight fills the room. The reason for each other one joins `refusals`."""
    frames: list[Opened] = []
    taken: list[int] = []
    weight, known, new, before = 0, registry.derived.get, tuple.__new__, len(refusals)
    for number in numbers:
        if weight >= room:
            refusals += [Refusal.OVERLOAD] * (len(numbers) - len(taken) - (len(refusals) - before))
            break
        frame = offered[number]
        if not MIN_FRAME_BYTES <= len(frame) <= MAX_FRAME_BYTES or frame[0] != VERSION or frame[1] not in _UPLINK_KINDS:
            refusals.append(_misshapen(frame))
            continue
        if (credential := known(frame[2:12])) is None or credential[3] <= received_ms:
            found = registry.credential(frame[2:12], received_ms)
            if not isinstance(found, Credential):
                refusals.append(found)
                continue
            credential = found
        header = frame[:HEADER_BYTES]
        try:
            body = ChaCha20Poly1305(credential[1]).decrypt(header[12:], frame[HEADER_BYTES:], header)
        except InvalidTag:
            refusals.append(_FORGED)
            continue
        frames.append(new(Opened, (credential[0], frame[1], body, received_ms, header, credential[2])))
        taken.append(number)
        weight += len(body) // _REPORT_BYTES or 1
    return Taken(frames, taken, weight)


def open_frame(registry: Registry, frame: bytes, received_ms: int) -> Opened | Refusal:
    refusals: list[Refusal] = []
    frames = open_frames(registry, [frame], [0], 1, refusals, received_ms).frames
    return frames[0] if frames else refusals[0]


def seal_acks(answers: Sequence[tuple[Opened, bool, Sequence[Waiting]]]) -> list[bytes]:
    """Each answer says whether something of the frame was set aside, and has the commands to go with it.

    Nonces are random, so that two receivers which answer one frame never use the same.
    """
    nonces = os.urandom(NONCE_BYTES * len(answers))
    tails = [_ACK_TAIL.pack(status, *divmod(now_ms(), 1000)) for status in (Status.STORED, Status.SET_ASIDE)]
    acks = []
    for at, (opened, set_aside, commands) in zip(range(0, len(nonces), NONCE_BYTES), answers, strict=True):
        nonce, asked = nonces[at : at + NONCE_BYTES], opened.header
        header = _ACK_OPENING + asked[2:12] + nonce
        body = asked[12:] + tails[set_aside]
        if commands:
            body += command_bytes([waiting.order.command(waiting.id) for waiting in commands])
        acks.append(header + ChaCha20Poly1305(opened.downlink).encrypt(nonce, body, header))
    return acks


def seal_answer(question: Opened, answer: bytes) -> bytes:
    header = Header(Kind.ANSWER, int.from_bytes(question.header[2:4]), question.header[4:12], os.urandom(NONCE_BYTES))
    return seal(ChaCha20Poly1305(question.downlink), header, question.header[12:] + answer)


def weight_of(frame: Opened) -> int:
    """About how many reports or alarms a body holds, by its length: its own count is not checked yet."""
    return len(frame.body) // _REPORT_BYTES or 1
