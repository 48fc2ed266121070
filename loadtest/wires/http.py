"""HTTP/1.1 over connections that are kept, as a proxy in front of the service would. One request at a time on each."""

import asyncio
from collections import Counter, deque
from urllib.parse import urlsplit

import httptools

from loadtest.wires.lines import Line, Message

# Requests that wait for a connection. One more is dropped, and sent again later.
MAX_QUEUED = 100_000
MAX_ANSWER_BYTES = 2**16


class _Line(Line):
    def __init__(self, pool: "Pool") -> None:
        super().__init__(pool.address, pool.failures, tls=pool.tls)
        self._pool, self._parser, self._body = pool, httptools.HttpResponseParser(self), b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.begin()

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.end("the answer was not HTTP")

    def on_body(self, body: bytes) -> None:
        self._body = (self._body + body)[:MAX_ANSWER_BYTES]

    def on_message_complete(self) -> None:
        status, body, self._body = self._parser.get_status_code(), self._body, b""
        if status != 200:
            self.failures[f"answered {status}"] += 1
        self.answer(body if status == 200 else None)
        if self._parser.should_keep_alive():
            self._pool.free(self)
        else:
            self.end()

    def end(self, failure: str | None = None) -> None:
        super().end(failure)
        self._pool.forget(self)


class Pool:
    """A request that finds every connection busy opens another, up to `most`; `waited` counts those that could not."""

    def __init__(self, url: str, most: int) -> None:
        parts = urlsplit(url)
        self.tls = parts.scheme == "https"
        self.address = (parts.hostname or "", parts.port or (443 if self.tls else 80))
        self.failures = Counter[str]()
        self.waited = 0
        self._host, self._prefix, self._most = parts.netloc, parts.path, most
        self._lines: set[_Line] = set()
        self._idle: dict[_Line, None] = {}
        self._queued: deque[Message] = deque()

    def request(self, path: str, body: bytes = b"", kind: str = "application/octet-stream") -> bytes:
        head = f"{self._prefix}{path} HTTP/1.1\r\nHost: {self._host}\r\n"
        if not body:
            return f"GET {head}\r\n".encode()
        return f"POST {head}Content-Type: {kind}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body

    def carry(self, message: Message) -> None:
        if self._idle:
            self._idle.popitem()[0].ask(message)
        elif len(self._lines) < self._most:
            self._lines.add(line := _Line(self))
            line.ask(message)
        else:
            self.waited += 1
            if len(self._queued) < MAX_QUEUED:
                self._queued.append(message)
            else:
                message.wire.settle(message.number, None)

    def free(self, line: _Line) -> None:
        if line.ended:
            return
        if self._queued:
            line.ask(self._queued.popleft())
        else:
            self._idle[line] = None

    def forget(self, line: _Line) -> None:
        self._idle.pop(line, None)
        if line in self._lines:
            self._lines.remove(line)
            if self._queued:
                self.carry(self._queued.popleft())

    def close(self) -> None:
        self._queued.clear()
        for line in list(self._lines):
            line.end()
