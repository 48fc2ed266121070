"""Every report that the firmware put on its flash, read from outside, to hold against what the server has."""

import struct
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from firmware_ref.store.flash import Folder
from firmware_ref.store.log import records_in
from firmware_ref.store.notebook import Notebook
from schemas.bodies import NO_I32, NO_U16, REPORT
from schemas.times import to_ms

# The time, the latitude and the trace, in the frame's units.
Essence = tuple[int, int, tuple[int, ...]]


class FlashLedger:
    def __init__(self, flash: Path) -> None:
        self._flash = Folder(str(flash))
        self._payloads: set[bytes] = set()

    def look(self) -> None:
        """The file being written stays until the next start, so a look before each start misses nothing."""
        for name in self._flash.sizes():
            if name.startswith("reports-"):
                self._payloads.update(records_in(self._flash.read(name)))

    def written(self) -> list[Essence]:
        self.look()
        anchors, found = Notebook(self._flash, "state").get("anchors", {}), []
        for payload in self._payloads:
            start = 5 if payload[0] & 1 else 1
            offset = anchors.get(str(int.from_bytes(payload[1:start])), 0)
            seconds, ms, lat, *_, count = REPORT.unpack_from(payload, start)
            trace = struct.unpack_from(f">{count}H", payload, start + REPORT.size)
            found.append((seconds * 1000 + ms + offset, lat, trace))
        return sorted(found)


def stored(positions: Sequence[dict[str, Any]]) -> list[Essence]:
    return [
        (
            to_ms(datetime.fromisoformat(own["time"])),
            NO_I32 if own["lat"] is None else round(own["lat"] * 1e7),
            tuple(NO_U16 if kmh is None else round(kmh * 100) for kmh in own["trace_kmh"]),
        )
        for own in positions
    ]
