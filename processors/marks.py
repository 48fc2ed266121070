"""A writer's copy of which units are other makers' trackers, and which an operator has marked as in an emergency."""

from storage import lights
from storage.database import Connection


class Marks:
    def __init__(self) -> None:
        self.foreign: set[int] = set()
        # Until when.
        self.emergencies: dict[int, int] = {}
        self._version = 0

    async def refresh(self, connection: Connection, devices_version: int) -> None:
        if devices_version == self._version:
            return
        for unit, is_foreign, until_ms in await lights.marks_since(connection, self._version):
            if is_foreign:
                self.foreign.add(unit)
            if until_ms is None:
                self.emergencies.pop(unit, None)
            else:
                self.emergencies[unit] = until_ms
        self._version = devices_version
