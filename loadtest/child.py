"""A program that a run starts as a child process, with its output appended to a file."""

import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

import psutil

from schemas.errors import Unavailable
from storage.host import die_with_parent


def start_logged(
    command: Sequence[str | Path],
    log: Path,
    environment: Mapping[str, str],
    when_orphaned: signal.Signals,
    cwd: Path | None = None,
) -> subprocess.Popen[bytes]:
    """Call from the main thread: if that ends, even by `kill -9`, the child is sent `when_orphaned`."""
    with log.open("ab") as output:
        return subprocess.Popen(
            command,
            cwd=cwd,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=die_with_parent(when_orphaned),
        )


class ChildServer:
    """Its failures are told with the end of its log."""

    def __init__(self, name: str, child: subprocess.Popen[bytes], log: Path) -> None:
        self._name, self._child, self._log = name, child, log
        self.process = psutil.Process(child.pid)

    def failure(self, what: str) -> Unavailable:
        last_lines = "\n".join(self._log.read_text(errors="replace").splitlines()[-10:])
        return Unavailable(f"{self._name} {what}. The end of its log:\n{last_lines}")

    def check_alive(self) -> None:
        if (status := self._child.poll()) is not None:
            raise self.failure(f"ended with status {status}")
