"""A few values that change rarely. Each change writes them all as one record, so it is whole or did not happen."""

from __future__ import annotations

import contextlib
import json
import logging
from typing import Any

from firmware_ref.store.flash import Flash
from firmware_ref.store.log import Log

log = logging.getLogger(__name__)


class Notebook:
    def __init__(self, flash: Flash, name: str) -> None:
        self._log = Log(flash, name)
        self._values: dict[str, Any] = {}
        for segment in reversed(list(self._log.segments)):
            with contextlib.suppress(OSError, IndexError):
                self._values = json.loads(self._log.read(segment)[-1])
                break

    def get(self, name: str, default: Any = None) -> Any:
        value = self._values.get(name)
        return default if value is None else value

    def save(self, **values: Any) -> bool:
        """False if the flash failed. The values then hold until the next start, or the next save that works."""
        self._values.update(values)
        try:
            segment = self._log.append(json.dumps(self._values, separators=(",", ":")).encode())
        except OSError as error:
            log.error("flash_failed %s", error)
            return False
        # The one before stays, in case this one rots.
        for older in [own for own in self._log.segments if own < segment][:-1]:
            self._log.remove(older)
        return True
