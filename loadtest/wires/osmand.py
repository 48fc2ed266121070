"""The simulated fleet as phones: a query string for one position, and JSON for a backlog."""

from collections.abc import Sequence

import numpy as np
import orjson

from loadtest.fleet import Fleet, Planted, Schedule
from loadtest.wires.http import Pool
from loadtest.wires.plain import without_traces
from schemas.bodies import NO_I32, NO_U8
from schemas.reports import Ints, Reports

MAX_LOCATIONS = 30
# A column's key, and how many of its units make one of the key's. Speed is in metres a second.
_KEYS = {
    "lat": ("lat", 1e7),
    "lon": ("lon", 1e7),
    "speed": ("speed", 360),
    "heading": ("bearing", 10),
    "altitude": ("altitude", 1),
    "accuracy": ("accuracy", 10),
}


class PhoneFleet(Fleet):
    def reports(self, schedule: Schedule, numbers: Ints) -> Reports:
        """As they must be stored."""
        reports = super().reports(schedule, numbers)
        reports["satellites"][:] = NO_U8
        return without_traces(reports)

    def harsh_events(self, schedule: Schedule, numbers: Ints) -> set[Planted]:
        """With no trace, one shows only between two fixes a second apart."""
        if schedule.interval_s > 1:
            return set()
        return super().harsh_events(schedule, numbers[np.isin(numbers - schedule.devices, numbers)])


def requests(pool: Pool, tokens: Sequence[str], reports: Reports, each: int) -> list[bytes]:
    """One for every `each` reports."""
    keys = [key for key, _ in _KEYS.values()]
    fixes = zip(*((reports[name] / factor).tolist() for name, (_, factor) in _KEYS.items()), strict=True)
    rest = (reports["time"].tolist(), reports["battery"].tolist(), (reports["lat"] != NO_I32).tolist())
    locations = [
        {"timestamp": time_ms, "batt": battery, "charge": 1, "ignition": 1}
        | (dict(zip(keys, fix, strict=True)) if fixed else {"valid": 0})
        for fix, time_ms, battery, fixed in zip(fixes, *rest, strict=True)
    ]
    found = []
    for index, vehicle in enumerate(reports["unit"][::each].tolist()):
        if each == 1:
            query = "&".join(f"{key}={value}" for key, value in locations[index].items())
            found.append(pool.request(f"/{tokens[vehicle]}?{query}"))
        else:
            body = orjson.dumps({"location": locations[index * each : (index + 1) * each]})
            found.append(pool.request(f"/{tokens[vehicle]}", body, "application/json"))
    return found
