"""The HTTP of OsmAnd and Traccar Client. What a request holds is read in osmand_requests.py."""

from collections import deque
from dataclasses import dataclass, field
from http import HTTPStatus

import httptools

from ingest.trackers.codecs.osmand_requests import MAX_BODY_BYTES, NOT_AUTHENTIC, Request
from ingest.trackers.packets import BaseCodec, Packet
from schemas.errors import InputError

MAX_HEAD_BYTES = 16_384


def response(status: int, text: str = "", *, keep_alive: bool = False) -> bytes:
    body = f"{text}\n".encode() if text else b""
    lines = [f"HTTP/1.1 {status} {HTTPStatus(status).phrase}", f"Content-Length: {len(body)}"]
    lines += ["Content-Type: text/plain; charset=utf-8", f"Connection: {'keep-alive' if keep_alive else 'close'}"]
    return "\r\n".join([*lines, "", ""]).encode() + body


_STORED = {keep_alive: response(200, keep_alive=keep_alive) for keep_alive in (False, True)}
_NOT_STORED = response(503, "the position could not be stored; send it again")
_REFUSED = response(401, NOT_AUTHENTIC)


@dataclass(slots=True)
class _Message:
    url: bytes = b""
    body: bytearray = field(default_factory=bytearray)
    keep_alive: bool = False


class _Gatherer:
    """The callbacks of httptools."""

    def __init__(self) -> None:
        self.parser = httptools.HttpRequestParser(self)
        self.whole: deque[_Message] = deque()
        self.current = _Message()
        # The bytes fed to the parser since the last whole request.
        self.fed = 0

    def on_url(self, url: bytes) -> None:
        self.current.url += url

    def on_body(self, body: bytes) -> None:
        self.current.body += body

    def on_message_complete(self) -> None:
        self.current.keep_alive = self.parser.should_keep_alive()
        self.whole.append(self.current)
        self.current, self.fed = _Message(), 0


class Codec(BaseCodec):
    __slots__ = ("_http", "_last", "_request")

    def __init__(self) -> None:
        super().__init__()
        self._http = _Gatherer()
        # The request whose login was the packet before, and whether its connection is kept.
        self._request: tuple[Request, bool] | None = None
        # The answer that ends the connection, once those before it are out. Empty after that.
        self._last: bytes | None = None

    def _feed(self) -> None:
        http = self._http
        while self.buffer and not http.whole and self._last is None:
            piece, self.buffer = self.buffer[:4096], self.buffer[4096:]
            http.fed += len(piece)
            try:
                http.parser.feed_data(piece)
            except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
                # An offer to upgrade, as Java makes, leaves the body unread.
                if isinstance(error, httptools.HttpParserUpgrade) and http.whole and http.parser.get_method() != b"GET":
                    http.whole.pop()
                elif http.whole:
                    http.whole[-1].keep_alive = False
                self._last = response(400, "this is not a plain HTTP/1.1 request")
            size = len(http.current.body)
            if size > MAX_BODY_BYTES or http.fed > MAX_HEAD_BYTES + 2 * size:
                self._last = response(
                    413, f"the limits are {MAX_HEAD_BYTES:,} bytes of head, {MAX_BODY_BYTES:,} of body"
                )
        if self._last is not None:
            self.buffer = b""

    def next_packet(self, now_ms: int) -> Packet | None:
        if self._request:
            (request, keep_alive), self._request = self._request, None
            packet = request.packet(self.options, now_ms)
            packet.ack, packet.nack, packet.is_last = _STORED[keep_alive], _NOT_STORED, not keep_alive
            return packet
        self._feed()
        if not self._http.whole:
            last, self._last = self._last, self._last and b""
            return Packet(ack=last, is_last=True) if last else None
        message = self._http.whole.popleft()
        try:
            request = Request(message.url, bytes(message.body))
        except InputError as error:
            return Packet(ack=response(400, str(error)), is_last=True)
        self._request = request, message.keep_alive
        return Packet(login=request.login._replace(refusal=_REFUSED))
