"""More receivers on the same ports, each a process of its own."""

import asyncio
import logging
import os
import signal
import subprocess
import sys
from collections.abc import Mapping

from prometheus_client import multiprocess

from rastro.master_key import key_path
from rastro.settings import Settings
from storage.host import die_with_parent

log = logging.getLogger(__name__)


class Receivers:
    """Killing one loses nothing, so they are simply killed if we are."""

    def __init__(
        self, settings: Settings, database_url: str, port: int, trackers: Mapping[str, int] | None = None
    ) -> None:
        self._command = [sys.executable, "-m", "rastro", "receive", "--no-http", "--host", settings.host]
        self._command += ["--udp-port", str(port)]
        self._environment = {
            **os.environ,
            "RASTRO_TRACKERS": ",".join(f"{name}:{number}" for name, number in (trackers or {}).items()) or "none",
            "RASTRO_TRACKER_HOST": settings.tracker_host or settings.host,
            "RASTRO_DATABASE_URL": database_url,
            "RASTRO_MASTER_KEY_FILE": str(key_path(settings).resolve()),
        }
        self._processes = [self._start() for _ in range(settings.receivers - 1)]

    def _start(self) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            self._command, env=self._environment, start_new_session=True, preexec_fn=die_with_parent(signal.SIGKILL)
        )

    async def keep_running(self) -> None:
        while True:
            await asyncio.sleep(1)
            for number, process in enumerate(self._processes):
                if process.poll() is not None:
                    log.error("receiver_restarted", extra={"child": process.pid, "status": process.returncode})
                    multiprocess.mark_process_dead(process.pid)  # type: ignore[no-untyped-call]
                    self._processes[number] = self._start()

    async def stop(self) -> None:
        for process in self._processes:
            process.terminate()
        for process in self._processes:
            await asyncio.to_thread(process.wait)
