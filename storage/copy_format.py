"""Reports in PostgreSQL's binary COPY format, built for a whole batch with no loop over its rows."""

from collections.abc import AsyncIterator

import numpy as np

from schemas.reports import LIMITS, Reports
from storage.database import EPOCH_2000_MS, Connection

# The fixed-width columns of `report_rows`, in order. `trace` comes last.
COLUMNS = {
    "time": ">i8",
    "received": ">i8",
    "unit": ">i4",
    "lat": ">i4",
    "lon": ">i4",
    "speed": ">i4",
    "heading": ">i2",
    "altitude": ">i2",
    "accuracy": ">i2",
    "battery": ">i2",
    "flags": ">i2",
    "satellites": ">i2",
}
TIMES = ("time", "received")

_FIELDS = [
    ("field_count", ">i2"),
    *(field for name, kind in COLUMNS.items() for field in ((f"{name}_length", ">i4"), (name, kind))),
    ("trace_length", ">i4"),
]
OPENING = b"PGCOPY\n\xff\r\n\0" + bytes(8)
CLOSING = b"\xff\xff"


async def copy_bytes(connection: Connection, table: str, data: bytes) -> None:
    """`data` runs from `OPENING` to `CLOSING`."""

    async def once() -> AsyncIterator[bytes]:
        yield data

    await connection.copy_to_table(table, source=once(), format="binary")


def copy_data(reports: Reports) -> bytes:
    """Every row is laid out at the widest size; the bytes of NULLs and of short traces are then left out."""
    count = reports["count"]
    widest = int(count.max(initial=0))
    layout = np.dtype([*_FIELDS, ("trace", ">u2", (widest,))])
    offsets = {name: field[1] for name, field in (layout.fields or {}).items()}
    rows = np.empty(len(reports), layout)
    keep = np.ones((len(reports), layout.itemsize), bool)
    rows["field_count"] = len(COLUMNS) + 1
    for name in COLUMNS:
        width = layout[name].itemsize
        rows[name] = (reports[name] - EPOCH_2000_MS) * 1000 if name in TIMES else reports[name]
        rows[f"{name}_length"] = width
        if name in LIMITS and (unknown := reports[name] == LIMITS[name][0]).any():
            rows[f"{name}_length"][unknown] = -1
            keep[unknown, offsets[name] : offsets[name] + width] = False
    used = np.arange(widest) < count[:, None]
    rows["trace_length"] = 2 * count.astype(np.int32)
    rows["trace"][used] = reports.traces()
    keep[:, offsets["trace"] :] = np.repeat(used, 2, axis=1)
    return OPENING + rows.view(np.uint8)[keep.ravel()].tobytes() + CLOSING
