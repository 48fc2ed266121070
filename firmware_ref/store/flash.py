"""The little that is asked of a file system."""

from __future__ import annotations

import contextlib
import os
from typing import Protocol


class Flash(Protocol):
    """Each call returns once its work would survive a power cut."""

    def sizes(self) -> dict[str, int]: ...

    def read(self, name: str) -> bytes:
        """Empty if there is no such file."""

    def append(self, name: str, data: bytes) -> None: ...

    def remove(self, name: str) -> None: ...


class Folder:
    def __init__(self, path: str) -> None:
        os.makedirs(path, 0o700, exist_ok=True)
        self.path = path

    def sizes(self) -> dict[str, int]:
        found = {}
        for entry in os.scandir(self.path):
            with contextlib.suppress(FileNotFoundError):
                found[entry.name] = entry.stat().st_size
        return found

    def read(self, name: str) -> bytes:
        try:
            with open(os.path.join(self.path, name), "rb") as file:
                return file.read()
        except FileNotFoundError:
            return b""

    def append(self, name: str, data: bytes) -> None:
        with open(os.path.join(self.path, name), "ab") as file:
            is_new = not file.tell()
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if is_new:
            self._sync_names()

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(os.path.join(self.path, name))
            self._sync_names()

    def _sync_names(self) -> None:
        folder = os.open(self.path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
