"""GPIO and the battery's gauge, through sysfs: the one interface that a module's old kernel has too."""

from __future__ import annotations

import os
from typing import Mapping

GPIO = "/sys/class/gpio"
RETRY_AFTER_READS = 100


class Attribute:
    """A small file that is kept open. While it is missing or failing, it reads as None."""

    def __init__(self, path: str, mode: int = os.O_RDONLY) -> None:
        self._path, self._mode = path, mode
        self._fd: int | None = None
        self._skips = 0

    def _prepare(self) -> None:
        pass

    def _opened(self) -> int:
        if self._fd is None:
            self._prepare()
            self._fd = os.open(self._path, self._mode)
        return self._fd

    def read(self) -> int | None:
        self._skips = max(self._skips - 1, 0)
        try:
            return None if self._skips else int(os.pread(self._opened(), 16, 0))
        except OSError:
            self._skips = RETRY_AFTER_READS
        except ValueError:
            pass
        return None


class Pin(Attribute):
    """`where` is a GPIO's number or its value's file. With "!" before it, it is active when low."""

    def __init__(self, where: str | int, *, is_output: bool = False, gpio: str = GPIO) -> None:
        self._is_inverted, self._name = str(where).startswith("!"), str(where).lstrip("!")
        self._is_output, self._gpio = is_output, gpio
        path = f"{gpio}/gpio{self._name}/value" if self._name.isdigit() else self._name
        super().__init__(path, os.O_WRONLY if is_output else os.O_RDONLY)
        self._written: bool | None = None

    def _prepare(self) -> None:
        if self._name.isdigit():
            if not os.path.exists(self._path):
                with open(f"{self._gpio}/export", "w") as file:
                    file.write(self._name)
            # "out" would drive an inverted output active for a moment.
            with open(f"{self._gpio}/gpio{self._name}/direction", "w") as file:
                file.write(("high" if self._is_inverted else "low") if self._is_output else "in")

    def is_active(self) -> bool | None:
        level = self.read()
        return None if level is None else bool(level) != self._is_inverted

    def set(self, active: bool) -> None:
        if active != self._written:
            os.pwrite(self._opened(), b"1" if active != self._is_inverted else b"0", 0)
            self._written = active


def pins_of(wiring: Mapping[str, str | int], *, is_output: bool = False) -> dict[str, Pin]:
    return {name: Pin(where, is_output=is_output) for name, where in wiring.items()}
