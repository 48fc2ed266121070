"""Much rolling up, as a process of its own at low priority, so that it takes no turns from reports and alarms."""

import asyncio
import os
import signal
import subprocess
import sys

from processors.quality.worker import work_off
from rastro import logs
from storage.host import die_with_parent

NICENESS = 10
POLL_S = 0.25


async def run(database_url: str, log_level: str, before: int) -> None:
    """`work_off` in a child. Cancelling kills it, and the piece in its hands stays due."""
    child = subprocess.Popen(
        [sys.executable, "-m", __name__, log_level, str(before)],
        env={**os.environ, "RASTRO_DATABASE_URL": database_url},
        stdin=subprocess.DEVNULL,
        # Out of reach of Ctrl-C. In a session of its own, Linux would ignore its priority.
        process_group=0,
    )
    try:
        while child.poll() is None:
            await asyncio.sleep(POLL_S)
    finally:
        child.kill()
        child.wait()
    if child.returncode:
        raise ChildProcessError(f"the process that rolls up ended with status {child.returncode}")


def main() -> None:
    if arrange := die_with_parent(signal.SIGKILL):
        arrange()
    os.nice(NICENESS)
    logs.configure(sys.argv[1])
    asyncio.run(work_off(os.environ["RASTRO_DATABASE_URL"], int(sys.argv[2])))


if __name__ == "__main__":
    main()
