"""Traccar as a child process that works in a folder of ours."""

import asyncio
import signal
import subprocess
import time
from pathlib import Path

import psutil

from loadtest.race.configuration import HOST, JAVA_OPTIONS, as_xml, settings
from loadtest.race.plan import Batching
from loadtest.race.release import JAR, Java, Release
from schemas.errors import Unavailable
from storage.host import die_with_parent, free_port, write_private

START_WITHIN_S = 180


class TraccarProcess:
    """Call from the main thread: if that ends, even by `kill -9`, so does Traccar."""

    def __init__(self, release: Release, java: Java, folder: Path, database_url: str, batching: Batching) -> None:
        self.address = HOST, free_port()
        self._log, file = folder / "traccar.log", folder / "traccar.xml"
        write_private(file, as_xml(settings(release, database_url, self.address[1], batching)))
        with self._log.open("wb") as log:
            self._child = subprocess.Popen(
                [java.program, *JAVA_OPTIONS, f"-Djava.io.tmpdir={folder}", "-jar", release.folder / JAR, file],
                cwd=folder,
                # None of ours, since variables can override both its configuration and Java's options.
                env={"LC_ALL": "C.UTF-8", "TZ": "UTC"},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=die_with_parent(signal.SIGKILL),
            )
        self.process = psutil.Process(self._child.pid)

    def failure(self, what: str) -> Unavailable:
        last_lines = "\n".join(self._log.read_text(errors="replace").splitlines()[-10:])
        return Unavailable(f"Traccar {what}. The end of its log:\n{last_lines}")

    def check_alive(self) -> None:
        if (status := self._child.poll()) is not None:
            raise self.failure(f"ended with status {status}")

    async def ready(self) -> None:
        """It opens its port once its tables are made. Any socket off loopback ends the race."""
        deadline = time.monotonic() + START_WITHIN_S
        while True:
            self.check_alive()
            try:
                sockets = self.process.net_connections()
            except psutil.Error:
                sockets = []
            if outside := [found.laddr for found in sockets if found.laddr and found.laddr.ip != HOST]:
                raise self.failure(f"opened a socket on {outside[0].ip}, against its configuration")
            if any(found.status == psutil.CONN_LISTEN and found.laddr == self.address for found in sockets):
                return
            if time.monotonic() > deadline:
                raise self.failure(f"was not ready within {START_WITHIN_S} s")
            await asyncio.sleep(0.25)

    def stop(self) -> None:
        """At once, since its database is thrown away."""
        self._child.kill()
        self._child.wait()
