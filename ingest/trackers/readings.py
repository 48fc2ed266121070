"""From the reports that codecs read to columns, a batch at a time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from ingest.clock import ClockWindow
from schemas.batch import Attributes, SetAside
from schemas.bodies import NO_I32, Flag, Report
from schemas.reports import LIMITS, ROW, Reports

# A `Report`'s fields after its time, as columns, with the factor to the column's unit.
_COLUMNS = {
    "lat": 1e7,
    "lon": 1e7,
    "speed": 100,
    "heading": 10,
    "altitude": 1,
    "accuracy": 10,
    "battery": 1,
    "flags": 1,
    "satellites": 1,
}
# With one of these out of range the report is set aside. Any other such value is only left out.
_VITAL = ("lat", "lon", "speed")
_WIDTH = 1 + len(_COLUMNS)


class Readings(NamedTuple):
    """The reports of one packet, each with its attributes. `content` is the packet as it came."""

    unit: int
    received_ms: int
    reports: Sequence[Report]
    attributes: Sequence[Mapping[str, Any]]
    content: bytes


def _columns(values: np.ndarray, reports: Reports) -> dict[str, np.ndarray]:
    """Fills `reports`, and returns the rows at fault for each vital field."""
    wrong = {}
    reports["time"][:] = values[:, 0].clip(-(2**60), 2**60)
    for index, (name, factor) in enumerate(_COLUMNS.items(), 1):
        whole = np.rint(values[:, index].clip(-1e12, 1e12) * factor)
        if name == "flags":
            reports[name][:] = whole.astype(np.uint16) | Flag.UNAUTHENTICATED.value
            continue
        unknown, least, most = LIMITS[name]
        if name == "accuracy":
            whole = np.minimum(whole, most)
        good = (whole >= least) & (whole <= most)
        reports[name][:] = np.where(good, whole, unknown)
        if name in _VITAL:
            wrong[name] = ~good & ~np.isnan(whole)
    lat, lon = reports["lat"], reports["lon"]
    nowhere = (lat == NO_I32) | (lon == NO_I32) | ((lat == 0) & (lon == 0))
    lat[nowhere] = lon[nowhere] = NO_I32
    reports["heading"][reports["heading"] == 3600] = 0
    return wrong


def as_columns(
    packets: Mapping[int, Readings], window: ClockWindow, faults: dict[int, list[SetAside]]
) -> tuple[Reports, list[Attributes]]:
    """`packets` and `faults` are by the index of the item. A packet is set aside once, whole, for its first fault."""
    own = packets.values()
    values = np.array([report[:_WIDTH] for packet in own for report in packet.reports], float).reshape(-1, _WIDTH)
    reports = Reports(np.zeros(len(values), ROW), np.zeros(0, np.uint16))
    counts = [len(packet.reports) for packet in own]
    reports["unit"][:] = np.repeat([packet.unit for packet in own], counts)
    reports["received"][:] = np.repeat([packet.received_ms for packet in own], counts)
    wrong = _columns(values, reports)
    bad = np.logical_or.reduce([~window.holds(reports["time"], reports["received"]), *wrong.values()])
    extras = [attributes for packet in own for attributes in packet.attributes]
    rows = zip(reports["unit"].tolist(), reports["time"].tolist(), extras, bad.tolist(), strict=True)
    attributes = [Attributes(unit, at, orjson.dumps(extra)) for unit, at, extra, is_bad in rows if extra and not is_bad]
    if not bad.any():
        return reports, attributes
    for row, index in zip(np.flatnonzero(bad).tolist(), np.repeat(list(packets), counts)[bad].tolist(), strict=True):
        packet = packets[index]
        if names := [name for name, at_fault in wrong.items() if at_fault[row]]:
            reason, detail = "out_of_range", f"{' and '.join(names)} out of range"
        else:
            reason, detail = "clock", window.complaint(int(reports["time"][row]), packet.received_ms)
        faults.setdefault(index, [SetAside(packet.unit, packet.received_ms, reason, detail, packet.content)])
    return reports.take(~bad), attributes
