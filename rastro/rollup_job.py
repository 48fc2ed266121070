"""Much rolling up, as a process of its own at low priority, so that it takes no turns from reports and alarms."""

import asyncio
import contextlib
import os
import subprocess
import sys
from collections.abc import Callable

from processors.quality.worker import work_off
from rastro import logs

# No lower, because queries wait for the lock that it holds.
NICENESS = 5
POLL_S = 0.25


async def run(database_url: str, log_level: str, is_rushed: Callable[[], bool], before: int) -> None:
    """`work_off` in a child. Cancelling kills it, and the piece in its hands stays due.

    A byte on its standard input says that reports are waiting, and the end of that says that we are gone.
    """
    with subprocess.Popen(
        [sys.executable, "-m", __name__, log_level, str(before)],
        env={**os.environ, "RASTRO_DATABASE_URL": database_url},
        stdin=subprocess.PIPE,
        # Out of reach of Ctrl-C. In a session of its own, Linux would ignore its priority.
        process_group=0,
    ) as child:
        try:
            assert child.stdin
            os.set_blocking(pipe := child.stdin.fileno(), False)
            with contextlib.suppress(ProcessLookupError):
                os.setpriority(os.PRIO_PROCESS, child.pid, os.nice(0) + NICENESS)
            while child.poll() is None:
                if is_rushed():
                    with contextlib.suppress(OSError):
                        os.write(pipe, b"!")
                await asyncio.sleep(POLL_S)
        finally:
            child.kill()
    if child.returncode:
        raise ChildProcessError(f"the process that rolls up ended with status {child.returncode}")


def _parent_is_rushed() -> bool:
    try:
        return bool(os.read(0, 65_536)) or sys.exit()
    except BlockingIOError:
        return False


def main() -> None:
    logs.configure(sys.argv[1])
    os.set_blocking(0, False)
    if not asyncio.run(work_off(os.environ["RASTRO_DATABASE_URL"], int(sys.argv[2]), _parent_is_rushed)):
        sys.exit(1)


if __name__ == "__main__":
    main()
