"""A pseudo-terminal whose other end the firmware opens as if it were a serial port."""

import asyncio
import contextlib
import os
import tty
from collections.abc import Callable


class Terminal:
    def __init__(self, on_data: Callable[[bytes], None] = lambda data: None) -> None:
        # Our own hold on the far end keeps it there while the firmware restarts.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.path = os.ttyname(self._far)
        asyncio.get_running_loop().add_reader(self._near, self._read, on_data)

    def _read(self, on_data: Callable[[bytes], None]) -> None:
        with contextlib.suppress(BlockingIOError):
            on_data(os.read(self._near, 65_536))

    def write(self, data: bytes) -> None:
        """What nobody reads is lost, as on a wire."""
        with contextlib.suppress(BlockingIOError):
            os.write(self._near, data)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._near)
        os.close(self._near)
        os.close(self._far)
