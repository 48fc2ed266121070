"""Runs the crash and roll-over rules on a recording of the accelerometer."""

from __future__ import annotations

import codecs
import csv
import math
from statistics import median
from typing import Any, Iterator

from firmware_ref.logic.motion import Motion
from firmware_ref.logic.mounting import Mounting, length
from schemas.levels import ATTITUDES, DIRECTIONS, level_of

COLUMNS = ("t_s", "ax_g", "ay_g", "az_g")
# A recording has no room for more; a larger value is in other units.
MAX_G = 2000
# Roll-over is judged by tenths of a second.
MAX_STEP_S = 0.11
MAX_TITLE_LINES = 20


class RecordingError(ValueError):
    pass


def _text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    return data.decode("utf-8-sig", "replace")


def _number(cell: str) -> float | None:
    try:
        value = float(cell.strip().replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def read_samples(data: bytes) -> Iterator[tuple[float, float, float, float]]:
    """The columns may come in any order and among others. With no header they are the first four."""
    lines = enumerate(_text(data).replace("\0", "").replace("\x1a", "").splitlines(), 1)
    rows = [(n, line) for n, line in lines if line.strip(" \t,;") and not line.lstrip().startswith(("#", "sep="))]
    if not rows:
        raise RecordingError(f"it is empty; expected the columns {','.join(COLUMNS)}")
    # A logger's title and settings may come before the header.
    is_header = (all(name in line.lower() for name in COLUMNS) for _, line in rows[:MAX_TITLE_LINES])
    rows = rows[next((n for n, found in enumerate(is_header) if found), 0) :]
    separator = next((own for own in ";\t|," if own in rows[0][1]), " ")

    def cells(line: str) -> list[str]:
        try:
            return (
                line.split()
                if separator == " "
                else next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            )
        except csv.Error:
            return []

    names, places = [cell.strip().lower() for cell in cells(rows[0][1])], [0, 1, 2, 3]
    if any(name and _number(name) is None for name in names):
        if missing := [name for name in COLUMNS if name not in names]:
            raise RecordingError(f"line {rows[0][0]}: no column is named {missing[0]}; expected {','.join(COLUMNS)}")
        places, rows = [names.index(name) for name in COLUMNS], rows[1:]
        if rows and {cell.strip(" ()[]") for cell in cells(rows[0][1])} >= {"s", "g"}:
            del rows[0]
    before = -math.inf
    for number, line in rows:
        own = cells(line)
        if len(own) <= max(places) and number == rows[-1][0] != rows[0][0]:
            # A logger that lost power cuts its last line short.
            return
        values = []
        for name, place in zip(COLUMNS, places):
            cell = own[place] if place < len(own) else ""
            if (value := _number(cell)) is None or (name != "t_s" and abs(value) > MAX_G):
                raise RecordingError(f"line {number}: {name} is {cell[:30]!r}, expected a number of {name[-1]}")
            values.append(value)
        if values[0] < before:
            raise RecordingError(f"line {number}: the time goes back from {before:g} to {values[0]:g} s")
        before = values[0]
        yield values[0], values[1], values[2], values[3]


def _check_units(samples: list[tuple[float, float, float, float]]) -> None:
    """In other units a recording would give no alarm, or false ones, and no sign of why."""
    steps = [after[0] - before[0] for before, after in zip(samples, samples[1:]) if after[0] > before[0]]
    if not steps:
        raise RecordingError("it needs samples at two times or more")
    if (step := median(steps)) > MAX_STEP_S:
        raise RecordingError(f"its samples are {step:g} s apart; expected t_s in seconds, and 10 a second or more")
    if sum(steps) >= 1 and (size := median(length(sample[1:]) for sample in samples)) > 8:
        raise RecordingError(f"it mostly reads {size:.1f} g, where gravity is 1; expected g, not m/s² or counts")


def replay(data: bytes) -> list[dict[str, Any]]:
    motion, samples = Motion(Mounting()), list(read_samples(data))
    _check_units(samples)
    shown = []
    for found in sorted(motion.add(samples) + motion.finish()):
        kind = found.kind.name.lower()
        alarm = {"type": kind, "level": level_of(kind, found.severity, None), "t_s": round(found.time_s, 3)}
        if found.change_kmh is not None:
            alarm.update(
                severity=found.severity, direction=DIRECTIONS[found.direction], delta_v_kmh=round(found.change_kmh, 1)
            )
        shown.append({**alarm, "attitude": ATTITUDES.get(found.attitude)})
    return shown
