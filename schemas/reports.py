"""Many reports as columns, in the frame's own whole-number units and with its marks for "unknown"."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from schemas.bodies import MAX_TRACE_SAMPLES, NO_I16, NO_I32, NO_U8, NO_U16, Report, report_bodies

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# What a report says, in the frame's order.
VALUES = [
    ("lat", "i4"),  # 1e-7 degrees
    ("lon", "i4"),
    ("speed", "u2"),  # 0.01 km/h
    ("heading", "u2"),  # 0.1 degrees
    ("altitude", "i2"),  # metres
    ("accuracy", "u2"),  # decimetres
    ("battery", "u1"),  # per cent
    ("flags", "u2"),
    ("satellites", "u1"),
    ("count", "u1"),  # samples in the trace
]
WIRE = np.dtype([("seconds", ">u4"), ("ms", ">u2"), *((name, ">" + kind) for name, kind in VALUES)])
ROW = np.dtype([("time", "i8"), ("received", "i8"), ("first", "i8"), ("unit", "i4"), *VALUES], align=True)

MAX_SPEED = 50_000
# For each field that may be unknown: its mark for that, and the least and greatest value that it may have.
LIMITS = {
    "lat": (NO_I32, -90 * 10**7, 90 * 10**7),
    "lon": (NO_I32, -180 * 10**7, 180 * 10**7),
    "speed": (NO_U16, 0, MAX_SPEED),
    "heading": (NO_U16, 0, 3600),
    "altitude": (NO_I16, -1000, 20_000),
    "accuracy": (NO_U16, 0, 30_000),
    "battery": (NO_U8, 0, 100),
    "satellites": (NO_U8, 0, 254),
}


def spread(first: NDArray[Any], count: NDArray[Any]) -> Ints:
    """`range(first[i], first[i] + count[i])` for each i, end to end."""
    lengths = count.astype(np.int64)
    indexes: Ints = np.repeat(first - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
    return indexes


def run_starts(key: NDArray[Any]) -> Mask:
    """True where a run of equal values begins."""
    starts = np.ones(len(key), bool)
    starts[1:] = key[1:] != key[:-1]
    return starts


def run_ends(key: NDArray[Any]) -> Mask:
    return run_starts(key[::-1])[::-1]


def raw(records: NDArray[np.void]) -> NDArray[np.void]:
    """The same memory with no fields. numpy copies records field by field, except in `take` and `compress`."""
    return records.view(f"V{records.itemsize}")


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """In order. `np.unique` hashes whole numbers, which takes many times as long."""
    ordered = np.sort(values)
    return ordered[run_starts(ordered)]


@dataclass(frozen=True, slots=True)
class Reports:
    """A row's trace is `samples[first : first + count]`; subsets share `samples`."""

    rows: NDArray[np.void]
    samples: NDArray[np.uint16]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.rows[column]

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(0, ROW), np.zeros(0, np.uint16))

    @classmethod
    def packed(cls, records: NDArray[np.void], samples: bytes) -> Self:
        """From records with some of `ROW`'s fields, and their big-endian traces end to end."""
        rows = np.zeros(len(records), ROW)
        for name in records.dtype.names or ():
            if name in (ROW.names or ()):
                rows[name] = records[name]
        rows["first"] = np.cumsum(rows["count"], dtype=np.int64) - rows["count"]
        return cls(rows, np.frombuffer(samples, ">u2").astype(np.uint16))

    @classmethod
    def from_wire(cls, records: bytes, samples: bytes) -> Self:
        """Unchecked, and with `unit` and `received` left at 0. Half a position, or 0,0, is no position."""
        wire = np.frombuffer(records, WIRE)
        reports = cls.packed(wire, samples)
        reports["time"][:] = wire["seconds"].astype(np.int64) * 1000 + wire["ms"]
        lat, lon = reports["lat"], reports["lon"]
        nowhere = (lat == NO_I32) | (lon == NO_I32) | ((lat == 0) & (lon == 0))
        lat[nowhere] = lon[nowhere] = NO_I32
        return reports

    @classmethod
    def of(cls, reports: Iterable[Report], unit: int = 0, received_ms: int = 0) -> Self:
        """The columns that these reports would arrive as."""
        cut = [(body, 1 + body[0] * WIRE.itemsize) for body in report_bodies(reports)]
        made = cls.from_wire(b"".join(b[1:at] for b, at in cut), b"".join(b[at:] for b, at in cut))
        made["unit"][:] = unit
        made["received"][:] = received_ms
        return made

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) < 2:
            return parts[0] if parts else cls.empty()
        rows = np.concatenate([raw(part.rows.astype(ROW, copy=False)) for part in parts]).view(ROW)
        rows["first"] = np.cumsum(rows["count"], dtype=np.int64) - rows["count"]
        return cls(rows, np.concatenate([part.traces() for part in parts]))

    def take(self, which: NDArray[Any]) -> Self:
        """The rows that a mask or a list of indexes selects."""
        indexes = np.flatnonzero(which) if which.dtype == bool else which
        return type(self)(self.rows.take(indexes), self.samples)

    def in_order(self) -> Self:
        """By unit, then by time: the order that the rules expect."""
        return self.take(np.lexsort((self["time"], self["unit"])))

    def traces(self) -> NDArray[np.uint16]:
        """The rows' traces end to end."""
        return self.samples[spread(self["first"], self["count"])]

    def wire(self) -> NDArray[np.void]:
        """The rows as the frame's records."""
        wire = np.empty(len(self), WIRE)
        wire["seconds"], wire["ms"] = np.divmod(self["time"], 1000)
        for name, _ in VALUES:
            wire[name] = self[name]
        return wire

    def as_body(self) -> bytes:
        """All of them as the body of one frame."""
        return bytes([len(self)]) + self.wire().tobytes() + self.traces().astype(">u2").tobytes()

    def body(self, index: int) -> bytes:
        """One report as the body of a frame."""
        return self.take(np.array([index])).as_body()

    def out_of_range(self) -> dict[str, Mask]:
        """For each field, the rows whose value cannot be true."""
        faults = {
            name: (self[name] != unknown) & ((self[name] < least) | (self[name] > most))
            for name, (unknown, least, most) in LIMITS.items()
        }
        faults["trace"] = self["count"] > MAX_TRACE_SAMPLES
        traces = self.traces()
        too_fast = (traces > MAX_SPEED) & (traces != NO_U16)
        if too_fast.any():
            faults["trace"][np.repeat(np.arange(len(self)), self["count"])[too_fast]] = True
        return faults
