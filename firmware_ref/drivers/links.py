"""Carries frames over UDP and over HTTP(S), and hands back what the server answers."""

from __future__ import annotations

import asyncio
import contextlib
import importlib
import re
from typing import TYPE_CHECKING, Callable
from urllib.parse import urlsplit

from firmware_ref.drivers.health import uptime_ms
from firmware_ref.drivers.streams import Network, Stream
from schemas.frame import HEADER_BYTES, MAX_FRAME_BYTES

if TYPE_CHECKING:
    import h11

# A socket that has carried nothing back for this long is made anew, and the name looked up again.
STALE_MS = 60_000
FRAMES_PATH = "/ingest/v1/frames"
_SENDER = slice(2, 12)


def _frames_in(data: bytes) -> list[bytes]:
    """A modem's manual does not promise one datagram a read. Each frame for a unit has the same epoch and id."""
    later = re.finditer(re.escape(data[_SENDER]), data[HEADER_BYTES:]) if len(data) > HEADER_BYTES else ()
    starts = [0, *(HEADER_BYTES + found.start() - _SENDER.start for found in later)]
    return [data[start:end] for start, end in zip(starts, [*starts[1:], len(data)])]


class _Link:
    def __init__(self, network: Network, host: str, port: int, on_frame: Callable[[bytes], None]) -> None:
        self._network, self._host, self._port, self._on_frame = network, host, port, on_frame
        self._connecting: asyncio.Future[Stream] | None = None
        self._turn = asyncio.Lock()

    async def _connect(self) -> Stream:
        raise NotImplementedError

    async def _stream(self) -> Stream:
        """Connecting may take longer than a frame waits. It then goes on, for the next frame."""
        if self._connecting is None or (self._connecting.done() and self._connecting.exception()):
            self._connecting = asyncio.ensure_future(self._connect())
        return await asyncio.shield(self._connecting)

    def _hang_up(self) -> None:
        if self._connecting and self._connecting.done():
            if not self._connecting.exception():
                self._connecting.result().close()
            self._connecting = None


class UdpLink(_Link):
    def __init__(self, network: Network, address: str, on_frame: Callable[[bytes], None]) -> None:
        host, _, port = address.rpartition(":")
        super().__init__(network, host.strip("[]"), int(port), on_frame)
        self._listening: asyncio.Future[None] | None = None
        self._unanswered_since: int | None = None

    async def _connect(self) -> Stream:
        stream = await self._network.connect(self._host, self._port, udp=True)
        self._listening = asyncio.ensure_future(self._listen(stream))
        return stream

    async def _listen(self, stream: Stream) -> None:
        with contextlib.suppress(OSError):
            while True:
                data = await stream.read()
                self._unanswered_since = None
                for frame in _frames_in(data):
                    self._on_frame(frame)
                # A read that finds data does not yield, and a flood must not starve the other tasks.
                await asyncio.sleep(0)

    def _hang_up(self) -> None:
        if self._listening:
            self._listening.cancel()
        self._listening = self._unanswered_since = None
        super()._hang_up()

    async def send(self, frame: bytes) -> None:
        async with self._turn:
            is_stale = self._unanswered_since is not None and uptime_ms() - self._unanswered_since > STALE_MS
            if is_stale or (self._listening and self._listening.done()):
                self._hang_up()
            stream = await self._stream()
            self._unanswered_since = self._unanswered_since or uptime_ms()
            try:
                await stream.send(frame)
            except OSError:
                self._hang_up()
                raise


class HttpLink(_Link):
    """Its libraries are loaded when it is first needed, which on most units is never."""

    def __init__(self, network: Network, url: str, ca_file: str | None, on_frame: Callable[[bytes], None]) -> None:
        self._url, self._ca_file = urlsplit(url), ca_file
        port = self._url.port or (443 if self._url.scheme == "https" else 80)
        super().__init__(network, self._url.hostname or "", port, on_frame)
        self._wrap: Callable[[Stream], Stream] | None = None
        self._http: h11.Connection | None = None

    def _load(self) -> Callable[[Stream], Stream]:
        """Seconds of work on a module, so it is done in a thread. Returns what puts TLS over a stream, if any."""
        importlib.import_module("h11")
        if self._url.scheme != "https":
            return lambda stream: stream
        try:
            from firmware_ref.drivers import tls
        except ImportError:
            raise OSError("this Python has no ssl module; give an http:// address") from None
        context = tls.client_context(self._ca_file)
        return lambda stream: tls.TlsStream(stream, context, self._host)

    async def _connect(self) -> Stream:
        wrap = self._wrap = self._wrap or await asyncio.get_running_loop().run_in_executor(None, self._load)
        return wrap(await self._network.connect(self._host, self._port, udp=False))

    def _hang_up(self) -> None:
        self._http = None
        super()._hang_up()

    async def send(self, frame: bytes) -> None:
        async with self._turn:
            if self._http:
                # The server may have closed a connection that was idle.
                with contextlib.suppress(OSError):
                    return await self._post(frame)
            return await self._post(frame)

    async def _post(self, frame: bytes) -> None:
        stream = await self._stream()
        import h11

        http = self._http = self._http or h11.Connection(h11.CLIENT)
        headers = {
            "Host": self._url.netloc,
            "Content-Type": "application/octet-stream",
            "Content-Length": str(len(frame)),
        }
        target = self._url.path.rstrip("/").replace(FRAMES_PATH, "") + FRAMES_PATH
        status, body = 0, b""
        try:
            request = h11.Request(method="POST", target=target, headers=list(headers.items()))
            await stream.send(b"".join(http.send(own) or b"" for own in (request, h11.Data(frame), h11.EndOfMessage())))
            while not isinstance(event := http.next_event(), h11.EndOfMessage):
                if event is h11.NEED_DATA:
                    http.receive_data(await stream.read())
                elif isinstance(event, h11.Response):
                    status = event.status_code
                elif isinstance(event, h11.Data) and len(body := body + event.data) > MAX_FRAME_BYTES:
                    raise OSError(f"HTTP {status} with a body that is no frame")
        except h11.ProtocolError as error:
            raise OSError(f"the answer is not HTTP: {error}") from None
        finally:
            if http.our_state is http.their_state is h11.DONE:
                http.start_next_cycle()
            else:
                self._hang_up()
        if status != 200:
            raise OSError(f"HTTP {status}")
        self._on_frame(body)
