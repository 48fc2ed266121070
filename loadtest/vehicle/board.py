"""The board: emulated parts, files for pins, and an init that keeps the firmware's zipapp running."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Callable, Mapping
from pathlib import Path
from typing import Any

from firmware_ref.package import sources, zipapp
from loadtest.child import start_logged
from loadtest.vehicle.adapter import EmulatedAdapter
from loadtest.vehicle.chip import EmulatedChip
from loadtest.vehicle.modem import EmulatedModem
from loadtest.vehicle.road import Road
from loadtest.vehicle.terminal import Terminal

VIN = "9GAJM69M5TB012345"
_INPUTS = {"panic": 0, "case_open": 0, "unmounted": 0, "external_power": 1}
_OUTPUTS = ("buzzer", "immobiliser", "1")


class Board:
    """`unit` is what the server answered at registration, and `settings` are the rest of the configuration."""

    def __init__(self, folder: Path, road: Road, unit: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
        self.folder, self.road, self.flash = folder, road, folder / "flash"
        # The number and the text of each SMS.
        self.texts: list[tuple[str, str]] = []
        self.modem = EmulatedModem(road, lambda *text: self.texts.append(text))
        self.adapter, self.chip = EmulatedAdapter(road, VIN), EmulatedChip()
        self.keypad, self._display = Terminal(), Terminal(self._draw)
        self.display = ""
        self.python = Path(sys.executable)
        self.process: subprocess.Popen[bytes] | None = None
        # Called while no firmware runs.
        self.before_start: Callable[[], None] = lambda: None
        for name, level in {**_INPUTS, **dict.fromkeys(_OUTPUTS, 0), "battery": 100, "watchdog": "", "log": ""}.items():
            (folder / name).write_text(str(level))
        (folder / "factory.pyz").write_bytes(zipapp(sources(1)))
        config = {
            "unit": unit,
            "at_port": self.modem.at.path,
            "nmea_port": self.modem.nmea.path,
            "obd_port": self.adapter.terminal.path,
            "i2c": self.chip.terminal.path,
            "display": self._display.path,
            "keypad": self.keypad.path,
            "inputs": {name: str(folder / name) for name in _INPUTS},
            "outputs": {name: str(folder / name) for name in _OUTPUTS},
            **{name: str(folder / name) for name in ("flash", "battery", "watchdog")},
            **settings,
        }
        (folder / "config.json").write_text(json.dumps(config))

    def _draw(self, data: bytes) -> None:
        self.display = (self.display + data.decode("latin-1")).rpartition("\f")[2]

    def set_input(self, name: str, level: int) -> None:
        with (self.folder / name).open("r+") as file:
            file.write(f"{level:<3}")

    def output(self, name: str) -> bool:
        return (self.folder / name).read_text().startswith("1")

    @property
    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def cut_power(self) -> None:
        """With the start of a record left at the end of the newest file, as by a write that was under way."""
        if self.process:
            self.process.kill()
            self.process.wait()
        with contextlib.suppress(ValueError), max(self.flash.glob("reports-*")).open("ab") as file:
            file.write(b"\x00\x28\x9a\x41\x07\x5c\x02\x6b")
        self.modem.restart()

    async def keep_running(self) -> None:
        while True:
            self.before_start()
            self.process = start_logged(
                [self.python, "-S", "factory.pyz", "boot", "config.json"],
                self.folder / "log",
                {"PATH": os.defpath},
                signal.SIGKILL,
                cwd=self.folder,
            )
            try:
                while self.process.poll() is None:
                    await asyncio.sleep(0.05)
            finally:
                self.process.kill()
                self.process.wait()
            await asyncio.sleep(0.3)

    async def keep_driving(self) -> None:
        """The speed changes between two whole seconds, so that a reading on the second is never on the edge."""
        while True:
            await asyncio.sleep(1 - (time.time() - 0.7) % 1)
            self.road.advance()
            await asyncio.sleep(1 - time.time() % 1)
            self.modem.second(round(time.time()))

    def close(self) -> None:
        for part in (self.modem, self.adapter.terminal, self.chip.terminal, self.keypad, self._display):
            part.close()


@contextlib.asynccontextmanager
async def switched_on(board: Board) -> AsyncIterator[Board]:
    tasks = [asyncio.create_task(board.keep_driving()), asyncio.create_task(board.keep_running())]
    try:
        yield board
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        board.close()
