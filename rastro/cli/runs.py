"""How a command that starts services of its own runs to its end, or to a signal, and prints its result."""

import asyncio
import json
import logging
import signal
import sys
from collections.abc import Callable, Coroutine
from typing import Any, NoReturn

from typer import Exit


async def _until_signalled(work: Coroutine[Any, Any, dict[str, Any]]) -> dict[str, Any] | int:
    """The work's result, or the signal that ended it. Only the first cancels, so that cleaning up is not cut short."""
    task, received = asyncio.create_task(work), list[int]()

    def stop(number: int) -> None:
        if not received:
            task.cancel()
        received.append(number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            asyncio.get_running_loop().add_signal_handler(number, stop, number)
    await asyncio.wait([task])
    return received[0] if task.cancelled() else task.result()


def finish(
    work: Coroutine[Any, Any, dict[str, Any]], readable: Callable[[dict[str, Any]], str], as_json: bool
) -> NoReturn:
    # It logs each failed connection, and what matters of that is in the result.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    found = asyncio.run(_until_signalled(work))
    if isinstance(found, int):
        print("Stopped before the end; what the run started is gone.", file=sys.stderr)
        raise Exit(128 + found)
    print(json.dumps(found, indent=2) if as_json else readable(found))
    raise Exit(0 if found["ok"] else 1)
