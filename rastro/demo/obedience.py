"""The demo's units confirm the commands that ride on their acks, so that a message to a driver is seen to arrive."""

import asyncio
import contextlib
from collections.abc import Iterable, Sequence

from loadtest.frames import Answers, Framer, Identity
from rastro.demo.uplink import deliver, results_of
from schemas.bodies import ACK
from schemas.frame import MIN_FRAME_BYTES, FrameError, Kind, read_header
from schemas.link import Link

# What does not fit is sent again by the server.
MOST_WAITING = 1000


class ObedientFramer(Framer):
    def __init__(self, identities: Sequence[Identity]) -> None:
        super().__init__(identities)
        self._links = {identity.hardware_id: Link(*identity) for identity in identities}
        self._answers: asyncio.Queue[tuple[Link, bytes]] = asyncio.Queue(MOST_WAITING)

    def open(self, datagrams: Iterable[bytes]) -> Answers:
        received = list(datagrams)
        for datagram in (own for own in received if len(own) > MIN_FRAME_BYTES + ACK.size):
            with contextlib.suppress(FrameError, KeyError, asyncio.QueueFull):
                link = self._links[read_header(datagram).hardware_id]
                self._answers.put_nowait((link, results_of(link.ack(datagram).commands)))
        return super().open(received)

    async def keep_answering(self, address: tuple[str, int]) -> None:
        while True:
            await deliver(Kind.RESULTS, [await self._answers.get()], address, 1)
