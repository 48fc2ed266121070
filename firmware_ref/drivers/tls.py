"""TLS over any stream, so that it is the same through the host and through the modem."""

from __future__ import annotations

import ssl
from typing import Callable, TypeVar

from firmware_ref.drivers.streams import Stream

T = TypeVar("T")

# OpenSSL's X509_V_FLAG_NO_CHECK_TIME. The board's clock may say 1970, and it is the server that tells a unit the time.
# Frames are sealed under the unit's own key whatever TLS does.
_ANY_DATE = 0x200000


def client_context(ca_file: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=ca_file)
    context.verify_flags |= _ANY_DATE
    return context


class TlsStream:
    def __init__(self, stream: Stream, context: ssl.SSLContext, host: str) -> None:
        self._stream, self._incoming, self._outgoing = stream, ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=host)

    async def _do(self, step: Callable[[], T]) -> T:
        while True:
            try:
                result = step()
            except ssl.SSLWantReadError:
                await self._flush()
                self._incoming.write(await self._stream.read())
            else:
                await self._flush()
                return result

    async def _flush(self) -> None:
        if self._outgoing.pending:
            await self._stream.send(self._outgoing.read())

    async def send(self, data: bytes) -> None:
        """The first does the handshake."""
        await self._do(lambda: self._tls.write(data))

    async def read(self) -> bytes:
        if data := await self._do(lambda: self._tls.read(4096)):
            return data
        raise ConnectionResetError("the server closed the connection")

    def close(self) -> None:
        self._stream.close()
