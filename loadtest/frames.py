"""A whole fleet's end of the protocol, a batch at a time and with no I/O."""

import secrets
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from numpy.typing import NDArray

from schemas.bodies import ACK, Status
from schemas.frame import HEADER_BYTES, TAG_BYTES, VERSION, Kind
from schemas.reports import Ints, Reports

_NONCE = [("salt", ">u4"), ("serial", ">i8")]
_HEADER = np.dtype([("version", "u1"), ("kind", "u1"), ("sender", "V10"), *_NONCE])
_ACK = np.dtype([*_NONCE, ("status", "u1"), ("time", "V6")])
_ACK_OPENING = bytes([VERSION, Kind.ACK])

Octets = NDArray[np.uint8]


def _rows(table: Octets) -> list[bytes]:
    rows: list[bytes] = table.view(f"V{table.shape[1]}").ravel().tolist()
    return rows


class Identity(NamedTuple):
    """What the factory writes into a unit."""

    hardware_id: bytes
    epoch: int
    key: bytes


class Answers(NamedTuple):
    """The numbers of the reports that were stored and set aside, and a count of datagrams that are no true ack."""

    stored: Ints
    set_aside: Ints
    invalid: int


class Framer:
    """A frame's nonce is its report's number past a random start.

    So an ack names its report with no table, and a nonce comes again only in the very same frame.
    """

    def __init__(self, identities: Sequence[Identity]) -> None:
        senders = [identity.epoch.to_bytes(2) + identity.hardware_id for identity in identities]
        self._senders = np.frombuffer(b"".join(senders), "V10")
        self._vehicles = {sender: vehicle for vehicle, sender in enumerate(senders)}
        self._uplink = [identity.key[:32] for identity in identities]
        self._downlink = [identity.key[32:] for identity in identities]
        self._salt, self._base = secrets.randbits(32), secrets.randbits(62)

    def seal(self, numbers: Ints, reports: Reports) -> list[bytes]:
        """A frame for each number, with an equal share of the reports of `Fleet.reports`."""
        count = len(numbers)
        parts = (
            np.full(count, len(reports) // count, np.uint8),
            reports.wire(),
            reports.samples.astype(">u2"),
        )
        return self.sealed(numbers, Kind.REPORTS, np.hstack([part.view(np.uint8).reshape(count, -1) for part in parts]))

    def _clear(self, numbers: Ints, kind: Kind, bodies: Octets) -> Octets:
        header = np.empty(len(numbers), _HEADER)
        header["version"], header["kind"], header["sender"] = VERSION, kind, self._senders[numbers % len(self._senders)]
        header["salt"], header["serial"] = self._salt, self._base + numbers
        return np.hstack([header.view(np.uint8).reshape(len(numbers), -1), bodies])

    def sealed(self, numbers: Ints, kind: Kind, bodies: Octets) -> list[bytes]:
        """`bodies` has a row for each number. Vehicles take turns, as in a schedule."""
        frames, keys = [], self._uplink
        for vehicle, row in zip((numbers % len(keys)).tolist(), _rows(self._clear(numbers, kind, bodies)), strict=True):
            clear = row[:HEADER_BYTES]
            frames.append(clear + ChaCha20Poly1305(keys[vehicle]).encrypt(clear[12:], row[HEADER_BYTES:], clear))
        return frames

    def forged(self, numbers: Ints, size: int, rng: np.random.Generator) -> list[bytes]:
        """Noise behind a true header, which only decrypting can refuse. Every fourth names a made-up unit instead."""
        noise = rng.integers(256, size=(len(numbers), size), dtype=np.uint8)
        frames = self._clear(numbers, Kind.REPORTS, noise[:, HEADER_BYTES:])
        strangers = numbers % 4 == 3
        frames[strangers, 4:12] = noise[strangers, 4:12]
        return _rows(frames)

    def open(self, datagrams: Iterable[bytes]) -> Answers:
        """An ack counts only under the key of the vehicle whose report it names."""
        vehicles, bodies, count = [], [], 0
        for datagram in datagrams:
            count += 1
            clear = datagram[:HEADER_BYTES]
            vehicle = self._vehicles.get(clear[2:12])
            if vehicle is None or clear[:2] != _ACK_OPENING or len(datagram) < HEADER_BYTES + ACK.size + TAG_BYTES:
                continue
            try:
                body = ChaCha20Poly1305(self._downlink[vehicle]).decrypt(clear[12:], datagram[HEADER_BYTES:], clear)
            except InvalidTag:
                continue
            vehicles.append(vehicle)
            bodies.append(body[: ACK.size])
        acks = np.frombuffer(b"".join(bodies), _ACK)
        numbers = acks["serial"] - self._base
        ours = (acks["salt"] == self._salt) & (numbers >= 0) & (numbers % len(self._uplink) == vehicles)
        stored = acks["status"] == Status.STORED
        return Answers(numbers[ours & stored], numbers[ours & ~stored], count - int(ours.sum()))
