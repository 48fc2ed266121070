"""Runs each of the server's commands once. Its id, its result and its effect are one write to flash."""

from __future__ import annotations

import logging
import struct
from typing import Any, Dict, Tuple

from firmware_ref.config import Config
from firmware_ref.logic.clock import Clock
from firmware_ref.logic.panel import Panel
from firmware_ref.logic.reporter import Reporter
from firmware_ref.logic.vehicle import Vehicle
from firmware_ref.store.notebook import Notebook
from schemas.bodies import Command, CommandKind, Result

REMEMBERED = 128
MAX_SPANS = 10
IMMOBILISER = "immobiliser"

# A result, and what changes in the notebook.
_Outcome = Tuple[Result, Dict[str, Any]]
_REFUSED: _Outcome = Result.REFUSED, {}
_UNSUPPORTED: _Outcome = Result.UNSUPPORTED, {}

log = logging.getLogger(__name__)


class Orders:
    def __init__(
        self, config: Config, notebook: Notebook, clock: Clock, vehicle: Vehicle, reporter: Reporter, panel: Panel
    ) -> None:
        self._config, self._notebook, self._clock = config, notebook, clock
        self._vehicle, self._reporter, self._panel = vehicle, reporter, panel
        # The case is open, or the unit is off its mount.
        self.is_being_tampered_with = False
        self._immobilised = False

    def results(self) -> list[tuple[int, int]]:
        """Those that the server has not acknowledged."""
        if not (unanswered := self._notebook.get("unanswered")):
            return []
        return [(number, result) for number, result in self._notebook.get("commands") if number in unanswered]

    def results_done(self, numbers: list[int]) -> None:
        self._notebook.save(unanswered=[own for own in self._notebook.get("unanswered", []) if own not in numbers])

    def interval_s(self, now: int, on_battery: bool) -> int:
        seconds, until_ms = self._notebook.get("interval_for_a_while", (0, 0))
        if self._clock.offset is not None and now + self._clock.offset < until_ms:
            return int(seconds)
        usual: int = self._notebook.get("interval_s", self._config.interval_s)
        return max(usual, self._config.battery_interval_s) if on_battery else usual

    def outputs(self, now: int) -> dict[str, bool]:
        """A restart lets go of the immobiliser, and the vehicle may drive off. So it waits for a standstill again."""
        wanted = dict(self._notebook.get("outputs", {}))
        self._immobilised = wanted.get(IMMOBILISER, False) and (self._immobilised or self._vehicle.is_standing(now))
        return {**wanted, IMMOBILISER: self._immobilised}

    def run(self, now: int, command: Command) -> None:
        known = self._notebook.get("commands", [])
        unanswered = sorted({*self._notebook.get("unanswered", []), command.id})[-REMEMBERED:]
        if any(number == command.id for number, _ in known):
            self._notebook.save(unanswered=unanswered)
            return
        try:
            result, changes = self._effect(now, command.kind, command.payload)
        except (struct.error, IndexError):
            result, changes = Result.FAILED, {}
        log.info("command id=%d kind=%d result=%s", command.id, command.kind, result.name.lower())
        self._notebook.save(commands=[*known, [command.id, result]][-REMEMBERED:], unanswered=unanswered, **changes)

    def _effect(self, now: int, kind: int, payload: bytes) -> _Outcome:
        if kind in (CommandKind.TEXT, CommandKind.ROUTE):
            return self._show(now, kind, payload)
        if kind == CommandKind.SET_OUTPUT:
            return self._set_output(now, *struct.unpack(">BB", payload))
        if kind == CommandKind.SET_INTERVAL:
            return self._set_interval(now, *struct.unpack(">HI", payload))
        if kind == CommandKind.REPORT_NOW:
            self._reporter.report_now()
            return Result.DONE, {}
        if kind == CommandKind.BLACK_BOX:
            start_s, end_s = struct.unpack(">II", payload)
            spans = [*self._notebook.get("spans", []), [start_s, end_s]]
            return (Result.DONE, {"spans": spans}) if start_s <= end_s and len(spans) <= MAX_SPANS else _REFUSED
        if kind == CommandKind.CLEAR_TAMPER:
            # It may have been fitted anew, at another angle.
            return _REFUSED if self.is_being_tampered_with else (Result.DONE, {"tampered": None, "up": None})
        if kind == CommandKind.CHECK_UPDATE:
            return _REFUSED if self._notebook.get("tampered") else (Result.DONE, {"checked_at": None})
        return _UNSUPPORTED

    def _show(self, now: int, kind: int, payload: bytes) -> _Outcome:
        if not self._config.display:
            return _UNSUPPORTED
        text = payload.decode(errors="replace")
        if kind == CommandKind.ROUTE:
            end = 1 + 8 * payload[0]
            lat, lon = struct.unpack(">ii", payload[end - 8 : end])
            text = f"{payload[end:].decode(errors='replace')} {lat / 1e7:.5f} {lon / 1e7:.5f}"
        self._panel.show(now, text)
        return Result.DONE, {}

    def _set_output(self, now: int, number: int, on: int) -> _Outcome:
        name = str(number) if number else IMMOBILISER
        if name not in self._config.outputs:
            return _UNSUPPORTED
        if name == IMMOBILISER and on and not self._vehicle.is_standing(now):
            return _REFUSED
        return Result.DONE, {"outputs": {**self._notebook.get("outputs", {}), name: bool(on)}}

    def _set_interval(self, now: int, seconds: int, for_s: int) -> _Outcome:
        if not seconds:
            return _REFUSED
        if for_s:
            return Result.DONE, {"interval_for_a_while": [seconds, self._clock.stamp(now)[1] + for_s * 1000]}
        return Result.DONE, {"interval_s": seconds}
