"""The receivers, processors and API of a fault run, each a child process on loopback."""

import asyncio
import http.client
import itertools
import json
import os
import signal
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from loadtest.chaos.proof import expect, until
from loadtest.child import start_logged
from schemas.errors import Unavailable

HOST = "127.0.0.1"
_RASTRO = (sys.executable, "-m", "rastro")


class Process:
    """Call from the main thread: if that ends, even by `kill -9`, so does the child."""

    def __init__(self, name: str, arguments: list[str], folder: Path, environment: Mapping[str, str]) -> None:
        self.name, self.log = name, folder / f"{name}.log"
        self.ports: dict[str, int] = {}
        self._ready_file = folder / f"{name}.json"
        command = [*_RASTRO, *arguments, "--host", HOST, "--free-ports", "--ready-file", str(self._ready_file)]
        self._child = start_logged(command, self.log, environment, signal.SIGKILL)

    @property
    def status(self) -> int | None:
        return self._child.poll()

    def check_alive(self) -> None:
        expect(self.status is None, f"{self.name} ended by itself, with status {self.status}")

    async def ready(self) -> None:
        await until(f"{self.name} is ready", lambda: self._ready_file.exists() or self.status is not None)
        self.check_alive()
        self.ports = json.loads(self._ready_file.read_text())["ports"]

    def send(self, number: signal.Signals) -> None:
        self._child.send_signal(number)

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()

    def tcp_ports(self) -> set[int]:
        """Its own ends of its connections, by which a server tells its clients apart."""
        self.check_alive()
        return {link.laddr.port for link in psutil.Process(self._child.pid).net_connections("tcp") if link.laddr}

    async def metric(self, name: str, **labels: str) -> int:
        self.check_alive()
        families = text_string_to_metric_families(await asyncio.to_thread(self._metrics))
        samples = (sample for family in families for sample in family.samples if sample.name == name)
        return round(sum(sample.value for sample in samples if labels.items() <= sample.labels.items()))

    def _metrics(self) -> str:
        try:
            with closing(http.client.HTTPConnection(HOST, self.ports["http"], timeout=5)) as connection:
                connection.request("GET", "/metrics")
                return connection.getresponse().read().decode()
        except (OSError, http.client.HTTPException) as error:
            raise Unavailable(f"{self.name} does not serve its metrics: {error}") from None


class Processes:
    """`settings` are RASTRO_ variables on top of ours."""

    def __init__(self, folder: Path, settings: Mapping[str, str]) -> None:
        self._folder, self._environment = folder, {**os.environ, **settings}
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))
        self._started: list[Process] = []
        self.receivers: list[Process] = []
        self.processors: list[Process] = []
        self.apis: list[Process] = []
        # The first receiver takes any free port, and the others share it.
        self.udp_port = 0

    async def run(self, *arguments: str) -> str:
        """The output of a command that ends by itself."""
        done = await asyncio.to_thread(
            subprocess.run,
            [*_RASTRO, *arguments],
            env=self._environment,
            capture_output=True,
            text=True,
            start_new_session=True,
        )
        if done.returncode:
            raise Unavailable(f"`rastro {arguments[0]}` failed: {done.stderr.strip()}")
        return done.stdout.strip()

    def _start(self, role: str, peers: list[Process], *arguments: str) -> Process:
        process = Process(f"{role}-{next(self._numbers[role])}", list(arguments), self._folder, self._environment)
        self._started.append(process)
        peers.append(process)
        return process

    def add_api(self) -> Process:
        return self._start("api", self.apis, "api")

    def add_processor(self) -> Process:
        return self._start("processor", self.processors, "process")

    async def add_receiver(self) -> Process:
        receiver = self._start("receiver", self.receivers, "receive", "--udp-port", str(self.udp_port))
        await receiver.ready()
        self.udp_port = receiver.ports["native_udp"]
        return receiver

    async def end(self, process: Process, number: signal.Signals) -> int | None:
        """Returns its exit status."""
        process.check_alive()
        process.send(number)
        await until(f"{process.name} ends after {number.name}", lambda: process.status is not None)
        (self.receivers if process in self.receivers else self.processors).remove(process)
        return process.status

    def check_alive(self) -> None:
        for process in (*self.receivers, *self.processors, *self.apis):
            process.check_alive()

    def log_ends(self) -> dict[str, list[str]]:
        return {p.name: p.log.read_text(errors="replace").splitlines()[-8:] for p in self._started}

    def kill_all(self) -> None:
        for process in self._started:
            process.kill()
