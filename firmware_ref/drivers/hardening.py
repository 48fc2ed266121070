"""Turns off the radios and remote logins that a tracker has no use for. All paths are under the root it is given."""

from __future__ import annotations

import contextlib
import os
import re
import signal
from pathlib import Path
from typing import Callable, Iterator, Sequence

NEEDED_RADIOS = ("wwan", "gps")
DAEMONS = ("sshd", "dropbear", "telnetd", "in.telnetd", "adbd", "rlogind", "rshd", "ftpd", "vsftpd", "tftpd")
_SERVICES = ("ssh", "telnet", *DAEMONS)
_INETD_LINE = re.compile(r"^(?=[ \t]*(?:ssh|telnet|login|shell|exec|t?ftp|2[123])[ \t])", re.MULTILINE)


def _radios(root: Path, keep: Sequence[str]) -> Iterator[str]:
    for radio in sorted(root.glob("sys/class/rfkill/rfkill*")):
        with contextlib.suppress(OSError):
            kind = (radio / "type").read_text().strip()
            if kind not in (*NEEDED_RADIOS, *keep) and (radio / "soft").read_text().strip() != "1":
                (radio / "soft").write_text("1")
                yield f"blocked {kind}"


def _starters(root: Path) -> Iterator[str]:
    for script in sorted(root.glob("etc/init.d/*")):
        with contextlib.suppress(OSError):
            is_login = re.sub(r"^S[0-9]+", "", script.name) in _SERVICES
            # A link may lead to BusyBox itself, or out of the root.
            if is_login and not script.is_symlink() and script.stat().st_mode & 0o111:
                script.chmod(script.stat().st_mode & ~0o111)
                yield f"disabled {script.name}"
    for unit in sorted({own.name for base in ("lib", "usr/lib") for own in root.glob(f"{base}/systemd/system/*")}):
        with contextlib.suppress(OSError):
            if unit.rpartition(".")[0].rstrip("@") in _SERVICES:
                (root / "etc/systemd/system" / unit).symlink_to("/dev/null")
                yield f"masked {unit}"
    with contextlib.suppress(OSError):
        inetd = root / "etc/inetd.conf"
        text, count = _INETD_LINE.subn("#", inetd.read_text("latin-1"))
        if count and not inetd.is_symlink():
            inetd.write_text(text, "latin-1")
            yield "edited inetd.conf"


def _processes(root: Path, kill: Callable[[int, int], None], reload_inetd: bool) -> Iterator[str]:
    for process in sorted(root.glob("proc/[0-9]*")):
        with contextlib.suppress(OSError, ValueError):
            words = [os.path.basename(word) for word in (process / "cmdline").read_text("latin-1").split("\0")]
            name = words[1] if words[0] == "busybox" and len(words) > 1 else (process / "comm").read_text().strip()
            if name in DAEMONS or (reload_inetd and name == "inetd"):
                kill(int(process.name), signal.SIGKILL if name in DAEMONS else signal.SIGHUP)
                yield f"signalled {name}"


def harden(root: str, keep_radios: Sequence[str], kill: Callable[[int, int], None] | None = None) -> list[str]:
    """What it had to change. Under a root other than /, a process's number is not this machine's, and none is ended."""
    done = [*_radios(Path(root), keep_radios), *_starters(Path(root))]
    kill = kill or (os.kill if os.path.realpath(root) == "/" else None)
    return done + (list(_processes(Path(root), kill, "edited inetd.conf" in done)) if kill else [])
