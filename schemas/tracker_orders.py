"""Which commands a device's protocol can carry."""

from collections.abc import Mapping

from schemas.commands import Order
from schemas.trackers import NATIVE, PROTOCOLS

MAX_OUTPUT = 4


def why_not(order: Order, protocol: str, io_map: Mapping[str, int | None] | None) -> str | None:
    """None if it can."""
    if protocol == NATIVE:
        return "raw commands are for other makers' trackers" if order.kind == "raw" else None
    own = PROTOCOLS[protocol]
    if order.kind not in (kinds := own.orders.split()):
        return f"the protocol {protocol} has {'only ' + ', '.join(kinds) if kinds else 'no commands'}"
    if order.kind == "set_interval" and order.for_s:
        return f"the protocol {protocol} cannot change an interval for a while; leave out for_s"
    if order.kind != "set_output":
        return None
    if "io_map" not in own.options:
        return None if order.output == "immobiliser" else f'the only output of the protocol {protocol} is "immobiliser"'
    io_map = io_map or {}
    if order.output == io_map.get("immobiliser"):
        return f'output {order.output} is its immobiliser; name it "immobiliser", which waits for a standstill'
    number = io_map.get("immobiliser", 1) if order.output == "immobiliser" else order.output
    if number is None:
        return "its io_map says that it has no immobiliser"
    return f"the protocol {protocol} has outputs 1 to {MAX_OUTPUT}" if number > MAX_OUTPUT else None
