"""Sends each switch order until its light confirms it. Any number of processes may run this."""

import asyncio
import contextlib
import logging
import socket

from schemas.addresses import split_address
from schemas.errors import Unavailable
from schemas.lights import MAX_LEAD_S, SWITCH, SWITCHED
from storage import lights
from storage.database import Database
from storage.lights import Held

LOOK_EVERY_S = 0.2
MAX_TRIES = 10
MAX_AT_ONCE = 200
# Beyond the time between two tries, how long a process may be silent before another takes its order over.
GRACE_S = 5

log = logging.getLogger(__name__)


async def _is_confirmed(sock: socket.socket, address: str, wait_s: float) -> bool:
    """One try. The socket is connected, so it hears only the light."""
    with contextlib.suppress(OSError):
        sock.connect(split_address(address))
        sock.send(SWITCH)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(wait_s):
            while True:
                with contextlib.suppress(OSError):
                    if (await asyncio.get_running_loop().sock_recv(sock, 300)).startswith(SWITCHED):
                        return True
                await asyncio.sleep(0.01)
    return False


async def _send(database: Database, order: Held, repeat_s: float) -> None:
    with socket.socket(socket.AF_INET6 if "[" in order.address else socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.setblocking(False)
        for attempt in range(order.attempts + 1, MAX_TRIES + 1):
            async with database.transaction() as connection:
                if not await lights.begin_try(connection, order.id, attempt, repeat_s + GRACE_S, MAX_LEAD_S):
                    return
            if await _is_confirmed(sock, order.address, repeat_s):
                async with database.connection() as connection:
                    await lights.confirm(connection, [order.address])
                return
    async with database.connection() as connection:
        await lights.give_up(connection, order.id)
    log.warning("traffic_light_unanswered", extra={"order": order.id, "address": order.address})


async def _see_through(database: Database, order: Held, repeat_s: float) -> None:
    try:
        await _send(database, order, repeat_s)
    except (Unavailable, OSError) as error:
        # It is taken up again when its hold runs out.
        log.warning("traffic_light_order_put_off", extra={"order": order.id, "error": str(error)})


async def keep_sending(database: Database, repeat_s: float) -> None:
    sending: set[asyncio.Task[None]] = set()
    async with asyncio.TaskGroup() as group:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            with contextlib.suppress(Unavailable):
                async with database.connection() as connection:
                    held = await lights.hold_due(connection, repeat_s + GRACE_S, MAX_AT_ONCE - len(sending))
                for order in held:
                    sending.add(task := group.create_task(_see_through(database, order, repeat_s)))
                    task.add_done_callback(sending.discard)
