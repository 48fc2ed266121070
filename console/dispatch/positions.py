"""Where every vehicle is, as columns indexed by unit. A change makes new columns, so threads can read the old ones."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from schemas.bodies import NO_I32, NO_U16, Flag
from schemas.reports import Floats, Ints, Mask, run_ends
from schemas.times import NEVER_MS, rfc3339
from storage.dispatch.fleet import OpenAlarms
from storage.live import FIX, Fixes

NO_ALARM = 127
_UNTIL_KNOWN = {"time": NEVER_MS, "alarm_level": NO_ALARM}
_IGNITION: dict[int, bool] = {Flag.IGNITION_ON: True, Flag.IGNITION_OFF: False}
_IGNITION_BITS = int(Flag.IGNITION_ON | Flag.IGNITION_OFF)


class Positions(NamedTuple):
    """`lat` and `lon` are degrees; the other values of a fix are in the units of `schemas.reports`."""

    time: Ints = np.zeros(0, np.int64)
    lat: Floats = np.zeros(0)
    lon: Floats = np.zeros(0)
    speed: NDArray[np.uint16] = np.zeros(0, np.uint16)
    heading: NDArray[np.uint16] = np.zeros(0, np.uint16)
    flags: NDArray[np.uint16] = np.zeros(0, np.uint16)
    # Registered and not revoked.
    in_service: Mask = np.zeros(0, bool)
    # Of the gravest alarm that is not closed.
    alarm_level: NDArray[np.int8] = np.zeros(0, np.int8)
    alarm_id: Ints = np.zeros(0, np.int64)

    def _with(self, units: NDArray[Any], values: Mapping[str, Any]) -> Self:
        if not len(units):
            return self
        missing, columns = int(units.max()) + 1 - len(self.time), self._asdict()
        for name, column in columns.items():
            if missing > 0:
                columns[name] = np.pad(column, (0, missing), constant_values=_UNTIL_KNOWN.get(name, 0))
            elif name in values:
                columns[name] = column.copy()
        for name, value in values.items():
            columns[name][units] = value
        return type(self)(**columns)

    def with_fixes(self, fixes: Fixes) -> Self:
        """An older fix moves no vehicle. Of two for one instant the later one stands, as it does in the database."""
        units, times = fixes["unit"].astype(np.int64), fixes["time"].astype(np.int64)
        order = np.lexsort((times, units))
        last = order[run_ends(units[order])]
        roomy = self._with(units[last[-1:]], {})
        last = last[times[last] >= roomy.time[units[last]]]
        values = {name: fixes[name][last] for name in ("time", "speed", "heading", "flags")}
        return roomy._with(units[last], values | {name: fixes[name][last] / 1e7 for name in ("lat", "lon")})

    def with_service(self, in_service: Mapping[int, bool]) -> Self:
        return self._with(np.fromiter(in_service, np.int64), {"in_service": list(in_service.values())})

    def with_alarms(self, alarms: OpenAlarms) -> Self:
        """An alarm travels ahead of positions, so it may know a newer one."""
        marked = self._with(alarms["unit"], {"alarm_level": alarms["level"], "alarm_id": alarms["id"]})
        newer = alarms[(alarms["lat"] != NO_I32) & (alarms["time"] > marked.time[alarms["unit"]])]
        fixes = np.zeros(len(newer), FIX)
        fixes["speed"] = fixes["heading"] = NO_U16
        for name in ("unit", "time", "lat", "lon"):
            fixes[name] = newer[name]
        return marked.with_fixes(fixes)

    def since(self, time_ms: int | None) -> Self:
        """Without the fixes from before then."""
        return self if time_ms is None else self._replace(time=np.where(self.time < time_ms, NEVER_MS, self.time))

    def serving(self, *among: Collection[int] | None) -> Mask:
        """The units in service that are in each of `among` that is not None."""
        chosen = self.in_service
        for units in among:
            if units is not None:
                chosen = chosen & np.isin(np.arange(len(chosen)), np.fromiter(units, np.int64))
        return chosen

    def located(self, *among: Collection[int] | None) -> Ints:
        """Those of `serving` that have a fix."""
        return np.flatnonzero(self.serving(*among) & (self.time != NEVER_MS))

    def shown(self, units: list[int], now_ms: int) -> list[dict[str, Any]]:
        """With null for what is not known."""
        at = np.array(units, np.int64)
        rows = zip(*(column[at].tolist() for column in self._with(at, {})), strict=True)
        return [
            {
                "lat": None if time == NEVER_MS else lat,
                "lon": None if time == NEVER_MS else lon,
                "time": None if time == NEVER_MS else rfc3339(time),
                "age_s": None if time == NEVER_MS else max(now_ms - time, 0) // 1000,
                "speed_kmh": None if time == NEVER_MS or speed == NO_U16 else speed / 100,
                "heading_deg": None if time == NEVER_MS or heading == NO_U16 else heading / 10,
                "ignition": None if time == NEVER_MS else _IGNITION.get(flags & _IGNITION_BITS),
                "alarm_level": None if level == NO_ALARM else level,
                "alarm_id": alarm_id or None,
            }
            for time, lat, lon, speed, heading, flags, _, level, alarm_id in rows
        ]
