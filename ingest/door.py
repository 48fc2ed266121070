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


def is_urgent(frame: bytes) -> bool:
    """By the clear header, so that an overloaded receiver can shed the rest without decrypting it."""
    return frame[1:2] == b"\x02"


def open_frame(registry: Registry, frame: bytes, received_ms: int) -> Opened | Refusal:
    if not MIN_FRAME_BYTES <= len(frame) <= MAX_FRAME_BYTES:
        return Refusal.TOO_SHORT if len(frame) < MIN_FRAME_BYTES else Refusal.TOO_LONG
    if frame[0] != VERSION:
        return Refusal.UNKNOWN_VERSION
    if frame[1] not in _UPLINK_KINDS:
        return Refusal.UNKNOWN_KIND
    credential = registry.credential(frame[2:12], received_ms)
    if not isinstance(credential, Credential):
        return credential
    unit, uplink, downlink, _ = credential
    header = frame[:HEADER_BYTES]
    try:
        body = ChaCha20Poly1305(uplink).decrypt(header[12:], frame[HEADER_BYTES:], header)
    except InvalidTag:
        return Refusal.FORGED
    return tuple.__new__(Opened, (unit, frame[1], body, received_ms, header, downlink))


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
    return len(frame.body) // 36 or 1
