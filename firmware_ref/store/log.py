"""Records in numbered files that are only appended to and removed whole, so that nothing is ever rewritten.

Each start begins a new file. What a power cut tore is thus the end of a file, and its checksum gives it away.
"""

from __future__ import annotations

import binascii
import contextlib
import re
import struct

from firmware_ref.store.flash import Flash

SEGMENT_BYTES = 16_384
# A file takes at least a page, however little it holds.
PAGE_BYTES = 2048
_HEAD = struct.Struct(">HI")


def _checksum(payload: bytes) -> int:
    # Seeded with the length, so that neither zeroed nor erased flash reads as a record.
    return binascii.crc32(payload, len(payload) + 1)


def records_in(data: bytes) -> list[bytes]:
    """Damage costs the records that it touches, and no others."""
    records, at = [], 0
    while at + _HEAD.size < len(data):
        length, checksum = _HEAD.unpack_from(data, at)
        end = at + _HEAD.size + length
        if length and end <= len(data) and _checksum(data[end - length : end]) == checksum:
            records.append(data[end - length : end])
            at = end
        else:
            at += 1
    return records


class Log:
    def __init__(self, flash: Flash, name: str) -> None:
        self._flash, self._name = flash, name
        own = ((re.fullmatch(rf"{name}-([0-9]+)", file), size) for file, size in flash.sizes().items())
        # Oldest first.
        self.segments = dict(sorted((int(match[1]), size) for match, size in own if match))
        self.head = max(self.segments, default=0) + 1

    def _file(self, segment: int) -> str:
        return f"{self._name}-{segment:08}"

    def append(self, payload: bytes) -> int:
        """Returns its segment."""
        record = _HEAD.pack(len(payload), _checksum(payload)) + payload
        segment = self.head
        self.segments[segment] = self.segments.get(segment, 0) + len(record)
        if self.segments[segment] + len(record) > SEGMENT_BYTES:
            self.head += 1
        try:
            self._flash.append(self._file(segment), record)
        except OSError:
            self.head = segment + 1
            raise
        return segment

    def read(self, segment: int) -> list[bytes]:
        """Raises if the flash does: a file that can't be read now is not an empty one."""
        return records_in(self._flash.read(self._file(segment)))

    def remove(self, segment: int) -> None:
        self.segments.pop(segment, None)
        self.head += segment == self.head
        with contextlib.suppress(OSError):
            self._flash.remove(self._file(segment))

    def size(self) -> int:
        return sum(max(size, PAGE_BYTES) for size in self.segments.values())

    def trim(self, budget: int) -> list[int]:
        """Removes the oldest segments until the rest leave room for one more, and returns them."""
        removed: list[int] = []
        while len(self.segments) > 1 and self.size() + SEGMENT_BYTES > budget:
            removed.append(next(iter(self.segments)))
            self.remove(removed[-1])
        return removed
