"""The far end of an alarm route."""

import asyncio
import contextlib
import re
import time

import orjson

MAX_BODY_BYTES = 2**16
MAX_ALARMS = 1_000_000
READ_WITHIN_S = 10


class Webhook:
    """Notes when each device's alarm first arrives, by `time.monotonic`. Anything that is no alarm is hung up on."""

    def __init__(self) -> None:
        self.arrived: dict[str, float] = {}
        self.alarm_ids: list[int] = []

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        unreadable = (OSError, EOFError, asyncio.LimitOverrunError, ValueError, LookupError, TypeError)
        with contextlib.closing(writer), contextlib.suppress(*unreadable):
            async with asyncio.timeout(READ_WITHIN_S):
                length = re.search(rb"(?i)content-length: *(\d+)", await reader.readuntil(b"\r\n\r\n"))
                body = await reader.readexactly(min(int(length[1]), MAX_BODY_BYTES) if length else 0)
            alarm = orjson.loads(body)["data"]
            if alarm["device"] not in self.arrived and len(self.arrived) < MAX_ALARMS:
                self.alarm_ids.append(int(alarm["id"]))
                self.arrived[alarm["device"]] = time.monotonic()
            writer.write(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
