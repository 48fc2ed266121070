"""Other makers' protocols. A new one is a line in `PROTOCOLS` and a codec of its name in ingest/trackers/codecs/."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

NATIVE = "native"

Transport = Literal["tcp", "udp", "http"]
SpeedUnit = Literal["knots", "ms", "kmh", "mph"]
# What a Teltonika IO element can mean. `immobiliser` is the number of a digital output.
Meaning = Literal[
    "ignition",
    "power",
    "battery",
    "battery_level",
    "odometer",
    "panic",
    "crash",
    "unplug",
    "towing",
    "harsh",
    "emergency",
    "immobiliser",
]


class TrackerProtocol(NamedTuple):
    """`known_by` is what tells its devices apart. They may have these `Options`, and take these kinds of order."""

    name: str
    port: int
    transports: tuple[Transport, ...]
    known_by: Literal["imei", "id", "secret", "address"]
    options: tuple[str, ...]
    orders: str = ""


_ALL_ORDERS = "text route set_output set_interval report_now raw"
PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        TrackerProtocol("teltonika", 5027, ("tcp", "udp"), "imei", ("io_map",), _ALL_ORDERS),
        TrackerProtocol("gt06", 5023, ("tcp",), "imei", ("utc_offset_min",), "set_output set_interval raw"),
        TrackerProtocol("osmand", 5055, ("http",), "secret", ("speed_unit",)),
        TrackerProtocol("nmea", 5005, ("tcp", "udp"), "id", ("source_address",)),
        TrackerProtocol("triorge", 5710, ("udp",), "address", ("source_address",), "text route"),
    )
}


class Options(NamedTuple):
    """What a codec must be told of one device."""

    source_address: str | None = None
    utc_offset_min: int | None = None
    speed_unit: str | None = None
    io_map: Mapping[str, int | None] | None = None


def options_of(protocol: str) -> tuple[str, ...]:
    return PROTOCOLS[protocol].options if protocol in PROTOCOLS else ()


def misfit(protocol: str, options: Mapping[str, Any]) -> str | None:
    """Why a device of this protocol cannot have these options, if so. One that is not named is not looked at."""
    for name in Options._fields:
        if options.get(name) is not None and name not in options_of(protocol):
            takers = " or ".join(other.name for other in PROTOCOLS.values() if name in other.options)
            return f"{name} is for the protocol {takers}, not {protocol}"
    by_address = protocol in PROTOCOLS and PROTOCOLS[protocol].known_by == "address"
    if by_address and not options.get("source_address", True):
        return f"a {protocol} unit sends no id, so it needs a source_address such as 10.1.2.3 or 10.1.2.3:4000"
    return None
