"""Where a GT06 packet has its position and its status. Makers reuse type numbers, so the size has a say too."""

from typing import NamedTuple

GPS_BYTES, STATUS_BYTES = 18, 5
# Country, network, area and cell, on 2G and on 4G.
_CELL_BYTES, _CELL_4G_BYTES = 8, 15
_LOCATIONS = frozenset([0x10, 0x11, 0x12, 0x1A, 0x1E, 0x22, 0x2D, 0x31, 0x37, 0x38, 0xA0])
# The usual locations, and the types of commands, which a unit would take for one.
_NEVER_ANSWERED = frozenset([0x10, 0x12, 0x1A, 0x22, 0xA0, 0x80, 0x81, 0x82])


class Layout(NamedTuple):
    """`gps_at` is None where there is no position. `status` is the bits, battery, signal, alarm and language.

    A routine packet, such as a heartbeat, shows only what is so, and not that it has just happened.
    `extras` is ignition, why it was sent, whether it is backlog, and on some models the odometer.
    """

    gps_at: int | None
    status: bytes | None = None
    is_routine: bool = False
    battery_v: float | None = None
    extras: bytes = b""


def is_answered(kind: int) -> bool:
    return kind not in _NEVER_ANSWERED


def is_passed_over(kind: int, size: int) -> bool:
    """Cell towers, Wi-Fi and the unit's settings. They take no answer and hold no position."""
    return (
        kind in (0x18, 0x28, 0x2C, 0x2E, 0x94, 0xA1) or (kind == 0x19 and size >= 18) or (kind == 0xA2 and size != 59)
    )


def _after_cell(content: bytes, at: int, cell_bytes: int) -> bytes:
    """The top bit of the country says that the network has two bytes."""
    return content[at + cell_bytes + (content[at : at + 1] >= b"\x80") :]


def _heartbeat(kind: int, content: bytes) -> Layout | None:
    if kind == 0x23 and len(content) >= 4:
        return Layout(None, content[:1] + b"\xff" + content[3:4], True, int.from_bytes(content[1:3]) / 100)
    if kind == 0xA3 and len(content) in (7, 19):
        return Layout(None, content[:1] + content[3:5], True)
    if kind == 0x13 or (kind == 0x36 and len(content) != 48):
        # Some have the supply's voltage where others have the alarm and the language.
        has_alarm = max(content[3:5], default=0) <= 2
        return Layout(None, content[: STATUS_BYTES if has_alarm else 3], True)
    return None


def _status_after_gps(kind: int, content: bytes) -> bytes | None:
    rest = content[GPS_BYTES:]
    stated = int.from_bytes(rest[:1])
    # Copies leave the cell's length out, or have a longer cell or a list of cells and don't say so.
    if kind == 0x16 and len(rest) - STATUS_BYTES in (_CELL_BYTES, _CELL_BYTES + 2, 46):
        return rest[-STATUS_BYTES:]
    if kind in (0x16, 0x26, 0x27, 0xA4):
        # Unlike a location's, the cell has a byte for its length, which counts itself. Some say 0 and send it anyway.
        return rest[max(stated, 1 + _CELL_BYTES) :]
    if kind == 0x32:
        return rest[1 + stated :]
    if kind == 0x39:
        # The kind of network comes before the cell, and its signal after.
        return _after_cell(rest, 1, _CELL_4G_BYTES + 2 if stated >= 3 else _CELL_BYTES + 1)
    if kind == 0xA2:
        # The supply's voltage is between the bits and the battery.
        status = _after_cell(rest, 0, _CELL_4G_BYTES + 1)
        return status[:1] + status[3:]
    # The number of a fence comes last.
    return rest[-STATUS_BYTES - 1 :] if kind == 0xA3 else None


def layout_of(kind: int, content: bytes) -> Layout | None:
    """None for a type that is not known."""
    if kind == 0x22 and len(content) == 55:
        # It begins with the IMEI and a second date, and has volts in place of the battery's level.
        return Layout(15, content[42:43] + b"\xff" + content[46:49], True, content[45] / 10)
    if kind in (0x22, 0xA0):
        return Layout(0, extras=_after_cell(content, GPS_BYTES, _CELL_BYTES if kind == 0x22 else _CELL_4G_BYTES))
    if kind in _LOCATIONS or (kind == 0x36 and len(content) == 48):
        return Layout(0)
    if kind in (0x19, 0xA5):
        return Layout(None, _after_cell(content, 0, _CELL_BYTES if kind == 0x19 else _CELL_4G_BYTES))
    if heartbeat := _heartbeat(kind, content):
        return heartbeat
    status = _status_after_gps(kind, content)
    return None if status is None else Layout(0, status)
