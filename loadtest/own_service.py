"""A `rastro up` of the load tool's own, on loopback and in a temporary folder."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from loadtest.child import ChildServer, start_logged
from schemas.errors import Unavailable

START_WITHIN_S = 180
STOP_WITHIN_S = 30
_RASTRO = (sys.executable, "-m", "rastro")


@dataclass(frozen=True, slots=True)
class Target:
    """How to reach a service. `token` is an admin's."""

    http: str
    token: str
    udp: tuple[str, int]
    database_url: str
    # As in running.json.
    ports: Mapping[str, int] = field(default_factory=dict)


class OwnService(ChildServer):
    """Call from the main thread: if that ends, even by `kill -9`, the service is told to stop."""

    def __init__(self, folder: Path, settings: Mapping[str, str]) -> None:
        self._data, log = folder / "data", folder / "service.log"
        self._environment = {**os.environ, **settings}
        command = [*_RASTRO, "up", "--data-dir", str(self._data), "--free-ports", "--host", "127.0.0.1"]
        super().__init__("the service", start_logged(command, log, self._environment, signal.SIGTERM), log)

    async def ready(self) -> Target:
        deadline, ready_file = time.monotonic() + START_WITHIN_S, self._data / "running.json"
        while not ready_file.exists():
            self.check_alive()
            if time.monotonic() > deadline:
                raise self.failure(f"was not ready within {START_WITHIN_S} s")
            await asyncio.sleep(0.05)
        running = json.loads(ready_file.read_text())
        command = [*_RASTRO, "token", "--data-dir", str(self._data), "--role", "admin"]
        done = subprocess.run(command, env=self._environment, capture_output=True, text=True, start_new_session=True)
        if done.returncode:
            raise Unavailable(f"`rastro token` failed: {done.stderr.strip()}")
        udp = ("127.0.0.1", running["ports"]["native_udp"])
        return Target(running["http"], done.stdout.strip(), udp, running["database_url"], running["ports"])

    def stop(self) -> None:
        """Returns once nothing of the service writes to its folder."""
        below = []
        with contextlib.suppress(psutil.NoSuchProcess):
            below = self.process.children(recursive=True)
        self._child.terminate()
        try:
            self._child.wait(STOP_WITHIN_S)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        for process in psutil.wait_procs(below, 3)[1]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


@contextlib.asynccontextmanager
async def own_service(settings: Mapping[str, str]) -> AsyncIterator[OwnService]:
    """`settings` are RASTRO_ variables on top of ours. The processes and the folder go, however the block ends."""
    folder = tempfile.TemporaryDirectory(prefix="rastro-loadtest-", ignore_cleanup_errors=True)
    try:
        service = OwnService(Path(folder.name), settings)
        try:
            yield service
        finally:
            service.stop()
    finally:
        # A PostgreSQL whose parent was killed may still be writing its last checkpoint.
        for _ in range(50):
            folder.cleanup()
            if not Path(folder.name).exists():
                break
            time.sleep(0.1)
