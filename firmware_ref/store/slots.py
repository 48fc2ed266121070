"""Two places for a program. A new one goes into the idle one, and is on trial until it has reported."""

from __future__ import annotations

import hashlib

from firmware_ref.store.flash import Flash
from firmware_ref.store.notebook import Notebook

MAX_TRIAL_STARTS = 3
_SLOTS = ("slot-a.pyz", "slot-b.pyz")


class Slots:
    def __init__(self, flash: Flash) -> None:
        self._flash = flash
        self._book = Notebook(flash, "slots")

    @property
    def trial(self) -> int:
        """The version that is on trial, or 0."""
        return self._version(self._book.get("trial"))

    @property
    def failed(self) -> tuple[int, int]:
        """The last version that was rolled back, and how often."""
        return self._book.get("failed", 0), self._book.get("failures", 0)

    def _version(self, slot: str | None) -> int:
        return int(self._book.get(slot or "", {}).get("version", 0))

    def _is_whole(self, slot: str) -> bool:
        try:
            return bool(hashlib.sha256(self._flash.read(slot)).hexdigest() == self._book.get(slot, {}).get("sha256"))
        except OSError:
            return False

    def install(self, version: int, program: bytes, running: int) -> None:
        slot = _SLOTS[self._version(_SLOTS[0]) == running]
        self._flash.remove(slot)
        self._flash.append(slot, program)
        entry = {"version": version, "sha256": hashlib.sha256(program).hexdigest(), "proven": False}
        if not self._book.save(trial=slot, starts=0, **{slot: entry}):
            self._book.save(trial=None)
            raise OSError("the flash did not take the note of the new program")

    def confirm(self) -> None:
        slot = self._book.get("trial")
        self._book.save(trial=None, **{slot: {**self._book.get(slot), "proven": True}})

    def choose(self, factory_version: int) -> str | None:
        """At each start: the file to run, or None for the factory's program. Counts a trial's starts."""
        if slot := self._book.get("trial"):
            starts, version = self._book.get("starts", 0), self._version(slot)
            may_start = version > factory_version and starts < MAX_TRIAL_STARTS and self._is_whole(slot)
            if may_start and self._book.save(starts=starts + 1):
                return str(slot)
            failures = 1 + (self.failed[1] if self.failed[0] == version else 0)
            self._book.save(trial=None, failed=version, failures=failures, **{slot: None})
        for slot in sorted(_SLOTS, key=self._version, reverse=True):
            if self._version(slot) > factory_version and self._book.get(slot)["proven"] and self._is_whole(slot):
                return slot
        return None
