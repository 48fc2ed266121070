"""Sends frames as a unit does: again until each is answered, and then the results of the commands on the acks."""

import asyncio
import contextlib
import time
from collections.abc import Iterable, Sequence

from loadtest.sender import RESEND_AFTER_MS, connected
from schemas.bodies import Command, CommandKind, Result, results_body
from schemas.frame import MAX_FRAME_BYTES, FrameError, Kind, read_header
from schemas.link import Link

POLL_S = 0.01
# The vehicles drive and report as their seed says, so they can obey nothing else.
_OBEYED = (CommandKind.TEXT, CommandKind.ROUTE)


def results_of(commands: Sequence[Command]) -> bytes:
    return results_body([(own.id, Result.DONE if own.kind in _OBEYED else Result.UNSUPPORTED) for own in commands])


async def deliver(kind: Kind, bodies: Iterable[tuple[Link, bytes]], address: tuple[str, int], tries: int) -> None:
    """A revoked vehicle is never answered, so what is left after `tries` is given up."""
    links, waiting, results = {}, {}, []
    for link, body in bodies:
        frame = link.frame(kind, body)
        links[link.hardware_id], waiting[read_header(frame).nonce] = link, frame
    with connected(address) as sock:
        for _ in range(tries):
            with contextlib.suppress(OSError):
                for frame in waiting.values():
                    sock.send(frame)
            again_at = time.monotonic() + RESEND_AFTER_MS / 1000
            while waiting and time.monotonic() < again_at:
                await asyncio.sleep(POLL_S)
                with contextlib.suppress(OSError, FrameError, KeyError):
                    while datagram := sock.recv(MAX_FRAME_BYTES):
                        link = links[read_header(datagram).hardware_id]
                        waiting.pop((ack := link.ack(datagram)).nonce, None)
                        if ack.commands:
                            results.append((link, results_of(ack.commands)))
    if results:
        await deliver(Kind.RESULTS, results, address, 1)
