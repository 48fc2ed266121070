"""How urgent each alarm is.

Standard library only, and Python 3.8 syntax, because devices run it too.
"""

from __future__ import annotations

# Movement while parked is strong from this severity, and long from this many seconds.
STRONG_SEVERITY, LONG_MOVEMENT_S = 3, 30
# What the numbers in an alarm's record stand for.
DIRECTIONS = {1: "front", 2: "rear", 3: "left", 4: "right"}
ATTITUDES = {1: "upright", 2: "left_side", 3: "right_side", 4: "upside_down", 5: "on_end"}


def is_light_crash(kind: str, severity: int | None) -> bool:
    """A crash of unknown severity is taken as severe."""
    return kind == "crash" and severity in (1, 2)


def level_of(kind: str, severity: int | None, value: int | None) -> int:
    """`value` is the per cent of the backup battery spent, or the seconds of movement. An unknown kind is level 1."""
    if kind == "power_lost":
        return 3 if (value or 0) <= 50 else 2 if (value or 0) <= 80 else 1
    if kind == "moved_while_parked":
        return 1 if (severity or 0) >= STRONG_SEVERITY or (value or 0) >= LONG_MOVEMENT_S else 2
    return 3 if kind == "network_regained" else 2 if is_light_crash(kind, severity) else 1
