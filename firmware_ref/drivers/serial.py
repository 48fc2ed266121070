"""A serial port, or any character device, that may come and go."""

from __future__ import annotations

import asyncio
import contextlib
import glob
import os
import termios
import tty
from typing import Callable

QUECTEL = "2c7c"
NMEA_INTERFACE, AT_INTERFACE = 1, 2
WRITE_WITHIN_S = 5


def modem_port(interface: int, root: str = "/") -> str:
    """By USB interface, because the ttyUSB numbers shift when another adapter is there first."""

    def attribute(folder: str, name: str) -> str:
        with open(os.path.join(folder, name)) as file:
            return file.read().strip()

    for node in sorted(glob.glob(os.path.join(root, "sys/class/tty/ttyUSB*"))):
        own = os.path.dirname(os.path.realpath(os.path.join(node, "device")))
        with contextlib.suppress(OSError, ValueError):
            vendor, number = attribute(os.path.dirname(own), "idVendor"), int(attribute(own, "bInterfaceNumber"), 16)
            if (vendor, number) == (QUECTEL, interface):
                return os.path.join(root, "dev", os.path.basename(node))
    raise FileNotFoundError(f"no Quectel modem has USB interface {interface}")


def open_raw(path: str, baud: int | None = None) -> int:
    fd = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        if os.isatty(fd):
            tty.setraw(fd)
            modes = termios.tcgetattr(fd)
            modes[2] |= termios.CLOCAL | termios.CREAD
            if baud:
                modes[4] = modes[5] = getattr(termios, f"B{baud:.0f}")
            termios.tcsetattr(fd, termios.TCSAFLUSH, modes)
    except (termios.error, AttributeError) as error:
        os.close(fd)
        raise OSError(f"{path} cannot be set up as a serial port: {error}") from None
    return fd


class Port:
    """With the path "usb", it is that `interface` of the modem."""

    def __init__(
        self, path: str, on_data: Callable[[bytes], None], baud: int | None = None, interface: int = 0
    ) -> None:
        self._path, self._on_data, self._baud, self._interface = path, on_data, baud, interface
        self._fd: int | None = None

    def open(self) -> bool:
        """Whether it had been closed."""
        if self._fd is not None:
            return False
        self._fd = open_raw(modem_port(self._interface) if self._path == "usb" else self._path, self._baud)
        asyncio.get_running_loop().add_reader(self._fd, self._read, self._fd)
        return True

    def close(self) -> None:
        if self._fd is not None:
            asyncio.get_running_loop().remove_reader(self._fd)
            os.close(self._fd)
            self._fd = None

    def _read(self, fd: int) -> None:
        try:
            data = os.read(fd, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._on_data(data)
        else:
            self.close()

    async def write(self, data: bytes) -> None:
        for _ in range(WRITE_WITHIN_S * 100):
            if self._fd is None:
                raise OSError(f"{self._path} is not open")
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._fd, data) :]
            if not data:
                return
            await asyncio.sleep(0.01)
        raise OSError(f"{self._path} takes no more data")
