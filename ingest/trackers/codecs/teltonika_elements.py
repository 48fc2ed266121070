"""The IO elements of a Teltonika record, by name."""

import struct
from functools import cache
from typing import Any, NamedTuple

MAX_IN_A_GROUP = 1024
# A fleet has few configurations, and a record like an earlier one is read in two steps. These bound what is kept.
MAX_OPENINGS, SHAPES_PER_OPENING, MAX_IN_A_SHAPE = 256, 4, 100

_VARIABLE = struct.Struct(">HH")


@cache
def name_of(io_id: int) -> str:
    return f"io{io_id}"


class _Shape(NamedTuple):
    """Bytes in which `frame` finds `expected`, the counts and ids, have the values of `names` where `values` reads."""

    frame: struct.Struct
    expected: tuple[int, ...]
    values: struct.Struct
    names: tuple[str, ...]


class Elements:
    """A reader for one codec. `count` and `io_id` are those fields' formats for `struct`."""

    def __init__(self, count: str, io_id: str, *, has_variable: bool) -> None:
        self._count, self._id, self._has_variable = struct.Struct(">" + count), io_id, has_variable
        # By the total of elements, which comes just before them, and their first bytes.
        self._shapes: dict[bytes, list[_Shape]] = {}

    def read(self, data: bytes, at: int) -> tuple[dict[str, Any], int]:
        """With where they end. Those of variable length are in hexadecimal. Raises `struct.error` if cut short."""
        opening = data[at - 1 : at + 2]
        for frame, expected, values, names in self._shapes.get(opening, ()):
            if at + frame.size <= len(data) and frame.unpack_from(data, at) == expected:
                found, at = dict(zip(names, values.unpack_from(data, at), strict=False)), at + frame.size
                break
        else:
            found, at = self._fixed(data, at, opening)
        if self._has_variable:
            (count,), at = self._count.unpack_from(data, at), at + self._count.size
            for _ in range(count):
                io_id, length = _VARIABLE.unpack_from(data, at)
                at += _VARIABLE.size + length
                found[name_of(io_id)] = data[at - length : at].hex()
        return found, at

    def _fixed(self, data: bytes, at: int, opening: bytes) -> tuple[dict[str, Any], int]:
        found: dict[str, Any] = {}
        groups = {}
        for width in "BHIQ":
            (count,), at = self._count.unpack_from(data, at), at + self._count.size
            end = at + count * struct.calcsize(f">{self._id}{width}")
            if count > MAX_IN_A_GROUP or end > len(data):
                raise struct.error
            pairs, at = list(struct.iter_unpack(f">{self._id}{width}", data[at:end])), end
            found.update((name_of(io_id), value) for io_id, value in pairs)
            groups[width] = pairs
        if sum(map(len, groups.values())) <= MAX_IN_A_SHAPE:
            if opening not in self._shapes and len(self._shapes) >= MAX_OPENINGS:
                self._shapes.clear()
            if len(alike := self._shapes.setdefault(opening, [])) < SHAPES_PER_OPENING:
                alike.append(self._shape_of(groups))
        return found, at

    def _shape_of(self, groups: dict[str, list[tuple[int, int]]]) -> _Shape:
        frame, values = ">", ">"
        expected: list[int] = []
        for width, pairs in groups.items():
            frame += self._count.format[1:] + f"{self._id}{struct.calcsize('>' + width)}x" * len(pairs)
            values += f"{self._count.size}x" + f"{struct.calcsize('>' + self._id)}x{width}" * len(pairs)
            expected += [len(pairs), *(io_id for io_id, _ in pairs)]
        names = tuple(name_of(io_id) for pairs in groups.values() for io_id, _ in pairs)
        return _Shape(struct.Struct(frame), tuple(expected), struct.Struct(values), names)
