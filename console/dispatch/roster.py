"""Finding vehicles by id, name, plate or driver."""

import heapq
from collections.abc import Iterable, Mapping, Sequence

from storage.dispatch.fleet import Listed
from storage.dispatch.words import MAX_QUERY_WORDS, folded

MANY_DRIVERS = 2000


def _closed_up(text: str) -> str:
    """A plate is the same with or without its spaces."""
    return folded(text).replace(" ", "")


class Roster:
    def __init__(self) -> None:
        # By unit: the id, name, plate and driver, each between tabs, which no query has.
        self._entries: list[str] = []
        self._drivers: dict[str, str] = {}

    def take_in(self, devices: Sequence[Listed]) -> None:
        self._entries += [""] * (max(device.unit for device in devices) + 1 - len(self._entries))
        for device in devices:
            names = (_closed_up(name) for name in device.names if name)
            self._entries[device.unit] = "\t".join(["", *names, ""])

    def drivers_like(self, text: str, numbers: list[int], names: list[str]) -> dict[int, str]:
        """By number, the names that have a word of `text`; or all its words, if that leaves many."""
        known, words = self._drivers, folded(text).split()[:MAX_QUERY_WORDS]
        self._drivers = closed = {name: known.get(name) or _closed_up(name) for name in names}
        counts = [sum(word in closed[name] for word in words) for name in names]
        least = 1 if len(counts) - counts.count(0) <= MANY_DRIVERS else len(words)
        return {number: closed[name] for number, name, n in zip(numbers, names, counts, strict=True) if n >= least}

    def find(self, text: str, among: Iterable[int], drivers: Mapping[int, str], limit: int) -> tuple[list[int], int]:
        """The best units, and how many match. A whole field is best, then the start of one, then any part.

        `drivers` are, by unit, names from `drivers_like`.
        """
        entries = self._entries.copy()
        for unit, name in drivers.items():
            if unit < len(entries):
                entries[unit] += f"{name}\t"
        units, start = list(among), f"\t{_closed_up(text)}"
        whole = f"{start}\t"
        for word in folded(text).split()[:MAX_QUERY_WORDS]:
            units = [unit for unit in units if word in entries[unit]]

        def rank(unit: int) -> tuple[bool, bool, int, str]:
            # Shorter ids first, so that bus-9 comes before bus-10.
            entry = entries[unit]
            return whole not in entry, start not in entry, entry.find("\t", 1), entry

        return heapq.nsmallest(limit, units, rank), len(units)
