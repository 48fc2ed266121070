"""Traccar as a child process that works in a folder of ours."""

import asyncio
import signal
import time
from pathlib import Path

import psutil

from loadtest.child import ChildServer, start_logged
from loadtest.race.configuration import HOST, JAVA_OPTIONS, as_xml, settings
from loadtest.race.plan import Batching
from loadtest.race.release import JAR, Java, Release
from storage.host import free_port, write_private

START_WITHIN_S = 180


class TraccarProcess(ChildServer):
    """Call from the main thread: if that ends, even by `kill -9`, so does Traccar."""

    def __init__(self, release: Release, java: Java, folder: Path, database_url: str, batching: Batching) -> None:
        self.address = HOST, free_port()
        log, file = folder / "traccar.log", folder / "traccar.xml"
        write_private(file, as_xml(settings(release, database_url, self.address[1], batching)))
        child = start_logged(
            [java.program, *JAVA_OPTIONS, f"-Djava.io.tmpdir={folder}", "-jar", release.folder / JAR, file],
            log,
            # None of ours, since variables can override both its configuration and Java's options.
            {"LC_ALL": "C.UTF-8", "TZ": "UTC"},
            signal.SIGKILL,
            cwd=folder,
        )
        super().__init__("Traccar", child, log)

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
