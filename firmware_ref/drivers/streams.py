"""A connection to the server: through the host's own network, or through the modem's AT commands."""

from __future__ import annotations

import asyncio
import contextlib
import re
import socket
from typing import Protocol

from firmware_ref.config import Config
from firmware_ref.drivers.modem import Modem, ModemError

OPEN_WITHIN_S = 150
MAX_SEND_BYTES, MAX_READ_BYTES = 1460, 1500


class Stream(Protocol):
    """Over UDP each send is one datagram, and a read is one or more. All raise `OSError`."""

    async def send(self, data: bytes) -> None: ...

    async def read(self) -> bytes: ...

    def close(self) -> None: ...


class Network(Protocol):
    async def connect(self, host: str, port: int, *, udp: bool) -> Stream: ...


class HostStream:
    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock

    async def send(self, data: bytes) -> None:
        await asyncio.get_running_loop().sock_sendall(self._socket, data)

    async def read(self) -> bytes:
        data = await asyncio.get_running_loop().sock_recv(self._socket, 4096)
        if not data and self._socket.type == socket.SOCK_STREAM:
            raise ConnectionResetError("the server closed the connection")
        return data

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            asyncio.get_running_loop().remove_reader(self._socket)
            asyncio.get_running_loop().remove_writer(self._socket)
            self._socket.close()


class HostNetwork:
    def __init__(self) -> None:
        self._turn = 0

    async def connect(self, host: str, port: int, *, udp: bool) -> Stream:
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(host, port, type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM)
        # Each connection takes the next address, so that one dead address does not take the unit off the air.
        self._turn += 1
        family, kind, _, _, address = found[self._turn % len(found)]
        sock = socket.socket(family, kind)
        sock.setblocking(False)
        stream = HostStream(sock)
        try:
            await asyncio.wait_for(loop.sock_connect(sock, address), 30)
        except BaseException:
            stream.close()
            raise
        return stream


class ModemStream:
    def __init__(self, modem: Modem, number: int) -> None:
        self._modem, self._number = modem, number
        self.opened: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._news = asyncio.Event()
        self._is_closed = False

    def hear(self, line: str) -> None:
        if (result := re.fullmatch(rf"\+QIOPEN: *{self._number}, *([0-9]+)", line)) and not self.opened.done():
            self.opened.set_result(int(result[1]))
        elif re.match(rf'\+QIURC: *"recv", *{self._number}\b', line):
            self._news.set()
        elif re.match(rf'RDY|\+QIURC: *("pdpdeact"|"closed", *{self._number}\b)', line):
            self.close()

    async def send(self, data: bytes) -> None:
        for at in range(0, len(data), MAX_SEND_BYTES):
            if self._is_closed:
                raise ModemError("the modem's socket is closed")
            part = data[at : at + MAX_SEND_BYTES]
            await self._modem.must(f"AT+QISEND={self._number},{len(part)}", 10, part)

    async def read(self) -> bytes:
        while True:
            await self._news.wait()
            self._news.clear()
            # What came before a close can still be read. The modem announces no more until it has been emptied.
            if payload := (await self._modem.must(f"AT+QIRD={self._number},{MAX_READ_BYTES}")).payload:
                self._news.set()
                return payload
            if self._is_closed:
                raise ModemError("the modem's socket is closed")

    def close(self) -> None:
        self._is_closed = True
        self._news.set()
        if not self.opened.done():
            self.opened.set_result(-1)


class ModemNetwork:
    """Socket 0 is for UDP, and 1 for TCP."""

    def __init__(self, modem: Modem, config: Config) -> None:
        self._modem, self._config = modem, config
        self._streams: dict[int, ModemStream] = {}
        modem.listeners.append(self._hear)

    def _hear(self, line: str) -> None:
        for stream in self._streams.values():
            stream.hear(line)

    async def connect(self, host: str, port: int, *, udp: bool) -> Stream:
        modem, config, number = self._modem, self._config, 0 if udp else 1
        if not modem.is_ready:
            raise ModemError("the modem is not set up")
        await modem.command(f"AT+QICLOSE={number},1", 10)
        if not any(re.match(r"\+QIACT: *1,1,", line) for line in (await modem.must("AT+QIACT?")).lines):
            # An activation without a network holds the port for minutes, and an alarm's SMS behind it.
            if not await modem.is_registered():
                raise ModemError("the modem has no network")
            await modem.command("AT+QIDEACT=1", 40)
            sign_in = f'"{config.apn_user}","{config.apn_password}",{3 if config.apn_user else 0}'
            await modem.must(f'AT+QICSGP=1,1,"{config.apn}",{sign_in}')
            await modem.must("AT+QIACT=1", OPEN_WITHIN_S)
        stream = self._streams[number] = ModemStream(modem, number)
        await modem.must(f'AT+QIOPEN=1,{number},"{"UDP" if udp else "TCP"}","{host}",{port},0,0')
        with contextlib.suppress(asyncio.TimeoutError):
            if not await asyncio.wait_for(asyncio.shield(stream.opened), OPEN_WITHIN_S):
                return stream
        raise ModemError(f"AT+QIOPEN gave {stream.opened.result() if stream.opened.done() else 'no result'}")
