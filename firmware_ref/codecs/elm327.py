"""Speed and VIN from an ELM327's replies, with or without spaces, echo and headers."""

from __future__ import annotations

import re

# What the adapter says when the vehicle's bus is off.
_BUS_IS_OFF = ("NO DATA", "UNABLE TO CONNECT", "CAN ERROR", "BUS ERROR", "BUS INIT: ...ERROR", "BUS INIT: ERROR")
_CAN_HEADER = "(?:7E[89A-F]|18DAF1[0-9A-F]{2})"
_HEX = "(?:[0-9A-F]{2})"
_OLD_HEADER = f"{_HEX}{{3}}"


def _lines(reply: str) -> list[str]:
    return [line for line in re.split(r"[\r\n]+", re.sub(r"[ >\0]|BUS INIT: *\.*(OK)?", "", reply.upper())) if line]


def bus_is_off(reply: str) -> bool:
    return any(words in reply.upper() for words in _BUS_IS_OFF)


def read_speed(reply: str) -> int | None:
    """In km/h. Of two units that answer, the greater: one that has no sensor says 0. 255 is a unit's "unknown"."""
    forms = f"410D({_HEX})(?:00)*|{_CAN_HEADER}03410D({_HEX}){_HEX}*|{_OLD_HEADER}410D({_HEX}){_HEX}"
    matches = (re.fullmatch(forms, line) for line in _lines(reply))
    speeds = [int(match[match.lastindex or 0], 16) for match in matches if match]
    return max((speed for speed in speeds if speed != 255), default=None)


def read_vin(reply: str) -> str | None:
    # By sender, then by sequence number.
    messages: dict[str, dict[int, str]] = {}
    for line in _lines(reply):
        if match := re.fullmatch(f"([0-9A-F]):({_HEX}+)", line):
            sender, number, data = "can", int(match[1], 16), match[2]
        elif match := re.fullmatch(f"({_CAN_HEADER})(?:1(0)14|2([0-9A-F]))({_HEX}+)", line):
            sender, number, data = match[1], int(match[2] or match[3], 16), match[4]
        elif match := re.fullmatch(f"((?:{_OLD_HEADER})?)4902({_HEX})({_HEX}{{4}}){_HEX}?", line):
            sender, number, data = match[1], int(match[2], 16), match[3]
        else:
            continue
        messages.setdefault(sender, {}).setdefault(number, data)
    for parts in messages.values():
        whole = bytes.fromhex("".join(parts[number] for number in sorted(parts)))
        if vin := re.fullmatch(rb"(?:I\x02\x01|\0\0\0)([A-Z0-9]{17})[\0\x55\xaa\xff]*", whole):
            return vin[1].decode() if len(set(vin[1])) > 1 else None
    return None
