"""Teltonika's AVL records in Codec 8, 8 Extended and 16, and what their IO elements mean."""

import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from ingest.trackers.codecs.teltonika_elements import Elements, name_of
from ingest.trackers.packets import Packet, Signal
from schemas.bodies import Flag, Report

# Those of the FMB, FMC and FMM series. Other models differ, so a device's `io_map` goes over them.
USUAL_IO: Mapping[str, int | None] = {
    "ignition": 239,
    "power": 66,
    "battery": 67,
    "battery_level": 113,
    "odometer": 16,
    "panic": 236,
    "crash": 247,
    "unplug": 252,
    "towing": 246,
    "harsh": 253,
    "emergency": None,
}
_HARSH_VALUE = "io254"
_HARSH = {1: "harsh_acceleration", 2: "harsh_braking", 3: "harsh_cornering"}
# The element's other values mark the samples of a crash's trace, and bumps that the unit took for none.
_REAL_CRASH = (1, 6, 9)
_PANIC_PRIORITY = 2
# Below any vehicle's supply, and above what leaks back from the unit's own battery.
_POWERED_MV = 6000
_IGNITION = (Flag.IGNITION_OFF.value, Flag.IGNITION_ON.value)
_POWER = (Flag.ON_BATTERY.value, Flag.EXTERNAL_POWER.value)
# Bytes that are read out of step as a record have no such time.
_THIS_CENTURY_MS = range(946_684_800_000, 4_102_444_800_000)
_INPUTS = (("panic", "panic"), ("unplug", "power_lost"), ("towing", "moved_while_parked"))
_EMERGENCY = Flag.EMERGENCY.value


class _Layout(NamedTuple):
    """`head` is time, priority, longitude, latitude, altitude, angle, satellites, speed and the event's IO id."""

    head: struct.Struct
    elements: Elements


_LAYOUTS = {
    0x08: _Layout(struct.Struct(">QBiihHBHBx"), Elements("B", "B", has_variable=False)),
    0x8E: _Layout(struct.Struct(">QBiihHBHHxx"), Elements("H", "H", has_variable=True)),
    # It has a byte for the kind of event after the event's id.
    0x10: _Layout(struct.Struct(">QBiihHBHHxx"), Elements("B", "H", has_variable=False)),
}


@lru_cache(maxsize=256)
def _meanings(own: tuple[tuple[str, int | None], ...]) -> dict[str, str]:
    """For each meaning, the name of its element. An element that is given a meaning loses its usual one."""
    given = {meaning: io_id for meaning, io_id in own if meaning in USUAL_IO}
    ids = {meaning: None if io_id in given.values() else io_id for meaning, io_id in USUAL_IO.items()} | given
    return {meaning: name_of(io_id) if io_id else "" for meaning, io_id in ids.items()}


def _record(head: tuple[int, ...], io: dict[str, Any], means: dict[str, str], signals: list[Signal]) -> Report:
    """Adds to `io` the values that have a meaning, under names with units."""
    time_ms, priority, lon, lat, altitude, angle, satellites, speed, event_id = head
    known = {meaning: value for meaning, name in means.items() if type(value := io.get(name)) is int}
    flags = _EMERGENCY if known.get("emergency") else 0
    if "ignition" in known:
        flags |= _IGNITION[known["ignition"] > 0]
    if "power" in known:
        io["power_v"] = known["power"] / 1000
        flags |= _POWER[known["power"] >= _POWERED_MV and not known.get("unplug")]
    elif "unplug" in known:
        flags |= _POWER[not known["unplug"]]
    if "battery" in known:
        io["battery_v"] = known["battery"] / 1000
    if "odometer" in known:
        io["odometer_m"] = known["odometer"]
    battery = known.get("battery_level")
    if satellites:
        report = Report(time_ms, lat / 1e7, lon / 1e7, speed, angle, altitude, None, battery, flags, satellites)
    else:
        # With no fix it repeats its last position, and says 0 for the speed.
        report = Report(time_ms, battery_pct=battery, flags=flags, satellites=0)
    cause = name_of(event_id) if event_id else None
    if cause:
        io["event_io"] = event_id
    # Some configurations repeat the last harsh event's element in records that something else caused.
    if known.get("harsh") in _HARSH and cause in (None, means["harsh"], _HARSH_VALUE):
        io[_HARSH[known["harsh"]]] = True
        if known["harsh"] < 3 and type(io.get(_HARSH_VALUE)) is int:
            io["harsh_g"] = io[_HARSH_VALUE] / 100
    for meaning, kind in _INPUTS:
        if known.get(meaning):
            signals.append(Signal(kind, True, report, b"" if cause == means[meaning] else None))
        elif cause and meaning in known:
            signals.append(Signal(kind, False, report))
    if known.get("crash") in _REAL_CRASH:
        signals.append(Signal("crash", True, report, b"" if cause in (None, means["crash"]) else None))
    # Any element can be given this priority. It is the button unless it is known to be something else.
    if priority == _PANIC_PRIORITY and not (
        known.get("panic") or cause in means.values() or (cause and not io.get(cause, 1))
    ):
        signals.append(Signal("panic", True, report, b""))
    return report


def read_records(packet: Packet, data: bytes, io_map: Mapping[str, int | None] | None) -> Packet:
    """Fills `packet` from `data`, which runs from the codec's id to the second count.

    If that is not all sound it is set aside, and only the alarms of its whole records are taken from it.
    """
    if (layout := _LAYOUTS.get(data[0])) is None:
        packet.fault = f"codec 0x{data[0]:02X} is not Codec 8, 8 Extended or 16"
        return packet
    means = _meanings(tuple(io_map.items()) if io_map else ())
    reports, attributes, complete, at = [], [], [], 2
    signals: list[Signal] = []
    packet.signals = signals
    try:
        for _ in range(data[1]):
            head = layout.head.unpack_from(data, at)
            io, at = layout.elements.read(data, at + layout.head.size)
            if at >= len(data):
                raise IndexError
            reports.append(_record(head, io, means, signals))
            attributes.append(io)
            # The record of an event, such as a list of beacons, may hold nothing else.
            if "event_io" not in io:
                complete.append(reports[-1])
    except (IndexError, struct.error):
        packet.fault = f"record {len(reports) + 1} of {data[1]} runs past the end of the packet"
    else:
        if at != len(data) - 1:
            packet.fault = f"{len(data) - 1 - at} bytes are left after its {data[1]} records"
        elif data[at] != data[1]:
            packet.fault = f"it counts {data[1]} records at its start and {data[at]} at its end"
    if packet.fault:
        packet.signals = [signal for signal in signals if signal.report.time_ms in _THIS_CENTURY_MS]
    else:
        packet.reports, packet.attributes, packet.complete = reports, attributes, complete
    return packet
