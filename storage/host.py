"""What running a server beside us needs from the operating system."""

import ctypes
import logging
import os
import pwd
import socket
import stat
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from schemas.errors import InputError

ACCOUNT = "rastro-postgres"
_PR_SET_PDEATHSIG = 1

log = logging.getLogger(__name__)


def free_port(wanted: int = 0) -> int:
    """A TCP port on loopback: the wanted one, unless it is taken."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
    return port


def write_private(path: Path, text: str, *, replace: bool = True) -> None:
    """Mode 0600, whole or not at all, and on disk before it returns."""
    with tempfile.NamedTemporaryFile(
        "w", encoding="utf-8", dir=path.parent, prefix=f".{path.name}.", delete=False
    ) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    try:
        (os.replace if replace else os.link)(file.name, path)
    finally:
        Path(file.name).unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def die_with_parent(signal_number: int) -> Callable[[], None] | None:
    """A `preexec_fn` that has Linux signal the child when we end, even by `kill -9`."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl

    def arrange() -> None:
        prctl(_PR_SET_PDEATHSIG, int(signal_number))

    return arrange


def _account() -> pwd.struct_passwd:
    try:
        return pwd.getpwnam(ACCOUNT)
    except KeyError:
        command = ["useradd", "--system", "--no-create-home", "--shell", "/usr/sbin/nologin", ACCOUNT]
    try:
        subprocess.run(command, capture_output=True, env={"PATH": "/usr/sbin:/sbin:/usr/bin:/bin"})
        return pwd.getpwnam(ACCOUNT)
    except (OSError, KeyError):
        raise InputError(
            f"PostgreSQL does not run as root, and the account {ACCOUNT} could not be made; run as another user"
        ) from None


def server_account(*needed: Path) -> dict[str, Any]:
    """Arguments for `subprocess` to run PostgreSQL, which refuses to be root.

    For root this makes an account, and lets others pass through (not list) the folders down to `needed`.
    """
    if os.geteuid() != 0:
        return {}
    account = _account()
    for folder in {parent for path in needed for parent in (path.resolve(), *path.resolve().parents)}:
        mode = folder.stat().st_mode
        if not mode & stat.S_IXOTH:
            folder.chmod(stat.S_IMODE(mode) | stat.S_IXOTH)
            log.info("folder_opened_for_postgres", extra={"folder": str(folder), "mode": "o+x"})
    return {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}
