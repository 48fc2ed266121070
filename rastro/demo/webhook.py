"""A webhook on loopback and a route to it, so that the demo's alarms have a delivery to show."""

import asyncio
import contextlib
import re

from rastro.demo.places import GROUP
from schemas.alarms import RouteSpec
from schemas.errors import Unavailable
from storage import routes
from storage.database import Database

NAME = "Demo webhook"
MOST_BYTES, WITHIN_S = 65_536, 5
MOST_ROUTES = 10_000


async def _take(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError, EOFError, asyncio.LimitOverrunError):
        async with asyncio.timeout(WITHIN_S):
            length = re.search(rb"(?i)\ncontent-length: *(\d{1,9})", await reader.readuntil(b"\r\n\r\n"))
            await reader.readexactly(min(int(length[1]), MOST_BYTES) if length else 0)
            writer.write(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
            await writer.drain()


async def _route_to(database: Database, port: int) -> None:
    """The route of an earlier demo is moved to this port."""
    spec = RouteSpec(url=f"http://127.0.0.1:{port}/", name=NAME, groups=[GROUP])
    async with database.transaction() as connection:
        known = [route.id for route in await routes.page(connection, 0, MOST_ROUTES) if route.spec.name == NAME]
        await (routes.change(connection, known[0], spec) if known else routes.add(connection, spec))


async def start_webhook(database: Database) -> asyncio.Server:
    server = await asyncio.start_server(_take, "127.0.0.1", 0, limit=MOST_BYTES)
    while True:
        with contextlib.suppress(Unavailable):
            await _route_to(database, server.sockets[0].getsockname()[1])
            return server
        await asyncio.sleep(1)
