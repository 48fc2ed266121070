"""A Quectel modem's AT and NMEA ports. Its sockets are real, and reach loopback only."""

import asyncio
import contextlib
import re
import socket
import time
from collections import deque
from collections.abc import Callable

from loadtest.vehicle.road import Road
from loadtest.vehicle.terminal import Terminal

OK = "OK"
_SETTINGS = re.compile(r"AT(\+(CMEE|CMGF|CSCS|QISDE|QGPSCFG|QICSGP)=.*)?")


class EmulatedModem:
    def __init__(self, road: Road, on_sms: Callable[[str, str], None]) -> None:
        self._road, self._on_sms = road, on_sms
        self.at, self.nmea = Terminal(self._receive), Terminal()
        self.has_data = self.passes_udp = self.sends_nmea = True
        # It hears nothing but a restart.
        self.is_hung = False
        self.commands: deque[str] = deque(maxlen=1000)
        self._sockets: dict[int, tuple[socket.socket, deque[bytes]]] = {}
        self._second = 0
        self._power_on()

    def _power_on(self) -> None:
        self._echoes = self.has_radio = True
        self._has_gnss = self._is_active = self.is_hung = False
        self._buffer = b""
        # After a prompt: how many bytes are awaited, or None for all up to Ctrl-Z, and what to do with them.
        self._awaiting: tuple[int | None, Callable[[bytes], None]] | None = None
        for number in list(self._sockets):
            self._close(number)

    def restart(self) -> None:
        self._power_on()
        self._say("RDY", "+CPIN: READY", "+QUSIM: 1")

    def lose_data(self) -> None:
        self.has_data = self._is_active = False
        self._say('+QIURC: "pdpdeact",1')

    def second(self, time_s: int) -> None:
        self._second = time_s
        if self._has_gnss and self.sends_nmea:
            self.nmea.write(self._road.sentences(time_s))

    def close(self) -> None:
        self._power_on()
        self.at.close()
        self.nmea.close()

    def _say(self, *lines: str) -> None:
        self.at.write("".join(f"\r\n{line}\r\n" for line in lines).encode("latin-1"))

    def _receive(self, data: bytes) -> None:
        self._buffer += data
        while self._buffer:
            if self._awaiting:
                size, then = self._awaiting
                end = re.search(b"[\x1a\x1b]", self._buffer)
                if not (end if size is None else len(self._buffer) >= size):
                    return
                cut = end.end() if size is None and end else size
                taken, self._buffer, self._awaiting = self._buffer[:cut], self._buffer[cut:], None
                then(taken)
                continue
            line, enter, rest = self._buffer.partition(b"\r")
            if not enter:
                return
            self._buffer = rest
            if command := re.search("AT.*", line.decode("latin-1")):
                self.commands.append(command[0])
                if command[0] == "AT+CFUN=1,1":
                    self.restart()
                elif not self.is_hung:
                    self.at.write(line + b"\r" if self._echoes else b"")
                    self._say(*self._run(command[0]))

    def _run(self, command: str) -> list[str]:
        name, _, arguments = command.partition("=")
        values = [value.strip('"') for value in arguments.split(",")]
        if name.startswith("AT+QGPS") and name != "AT+QGPSCFG":
            return self._gnss(name)
        if name in ("AT+QIOPEN", "AT+QISEND", "AT+QIRD", "AT+QICLOSE"):
            return self._socket_command(name, values)
        if name == "AT+CMGS":
            return self._prompt(None, lambda text: self._send_sms(values[0], text))
        if name == "AT+QIACT?":
            return ['+QIACT: 1,1,1,"10.0.0.2"', OK] if self._is_active else [OK]
        if name in ("AT+QIACT", "AT+QIDEACT"):
            self._is_active = name == "AT+QIACT" and self.has_data and self.has_radio
            return [OK if self._is_active or name == "AT+QIDEACT" else "ERROR"]
        if name in ("AT+CEREG?", "AT+CGREG?", "AT+CREG?"):
            return [f"{name[2:-1]}: 0,{int(self.has_radio)}", OK]
        if name == "AT+CMEE?":
            return ["+CMEE: 1", OK]
        if name == "AT+CFUN":
            self.has_radio = values[0] == "1"
            self._is_active = self._is_active and self.has_radio
        self._echoes = self._echoes and command != "ATE0"
        return [OK if name in ("ATE0", "AT+CFUN") or _SETTINGS.fullmatch(command) else "ERROR"]

    def _prompt(self, size: int | None, then: Callable[[bytes], None]) -> list[str]:
        self._awaiting = size, then
        self.at.write(b"\r\n> ")
        return []

    def _send_sms(self, number: str, text: bytes) -> None:
        if not self.has_radio or len(text) > 161:
            self._say(f"+CMS ERROR: {305 if self.has_radio else 331}")
        elif text.endswith(b"\x1a"):
            self._on_sms(number, text[:-1].decode("latin-1"))
            self._say("+CMGS: 1", OK)
        else:
            self._say(OK)

    def _gnss(self, name: str) -> list[str]:
        if name == "AT+QGPS":
            was_running, self._has_gnss = self._has_gnss, True
            return ["+CME ERROR: 504" if was_running else OK]
        if not self._has_gnss:
            return ["+CME ERROR: 505"]
        if name == "AT+QGPSEND":
            self._has_gnss = False
            return [OK]
        if not (self._road.has_sky and self._second):
            return ["+CME ERROR: 516"]
        fix, (clock, date) = self._road.fix, time.strftime("%H%M%S.0 %d%m%y", time.gmtime(self._second)).split()
        speeds = f"{self._road.kmh:.1f},{self._road.kmh / 1.852:.1f}"
        return [f"+QGPSLOC: {clock},{fix.lat:.5f},{fix.lon:.5f},0.8,25.0,3,,{speeds},{date},09", OK]

    def _socket_command(self, name: str, values: list[str]) -> list[str]:
        if name == "AT+QIOPEN":
            return [OK, f"+QIOPEN: {values[1]},{self._open(int(values[1]), values[2], values[3], int(values[4]))}"]
        number = int(values[0])
        if name == "AT+QICLOSE":
            self._close(number)
            return [OK]
        if number not in self._sockets:
            return ["ERROR"]
        sock, received = self._sockets[number]
        if name == "AT+QISEND":
            return (
                self._prompt(int(values[1]), lambda data: self._send(sock, data))
                if int(values[1]) <= 1460
                else ["ERROR"]
            )
        payload = received.popleft() if received else b""
        return [f"+QIRD: {len(payload)}\r\n{payload.decode('latin-1')}" if payload else "+QIRD: 0", OK]

    def _open(self, number: int, kind: str, host: str, port: int) -> int:
        """The modem's error number."""
        if number in self._sockets or not self._is_active or host not in ("127.0.0.1", "localhost"):
            return 563 if number in self._sockets else 561
        sock = socket.socket(type=socket.SOCK_DGRAM if kind == "UDP" else socket.SOCK_STREAM)
        if sock.connect_ex(("127.0.0.1", port)):
            sock.close()
            return 566
        sock.setblocking(False)
        self._sockets[number] = sock, deque()
        asyncio.get_running_loop().add_reader(sock, self._readable, number)
        return 0

    def _passes(self, sock: socket.socket) -> bool:
        return self._is_active and (self.passes_udp or sock.type == socket.SOCK_STREAM)

    def _send(self, sock: socket.socket, data: bytes) -> None:
        with contextlib.suppress(OSError):
            if self._passes(sock):
                sock.send(data)
        self._say("SEND OK")

    def _readable(self, number: int) -> None:
        sock, received = self._sockets[number]
        try:
            data = sock.recv(1500)
        except OSError:
            data = b""
        if data and self._passes(sock):
            received.append(data)
            self._say(*([f'+QIURC: "recv",{number}'] if len(received) == 1 else []))
        elif not data and sock.type == socket.SOCK_STREAM:
            asyncio.get_running_loop().remove_reader(sock)
            self._say(f'+QIURC: "closed",{number}')

    def _close(self, number: int) -> None:
        if own := self._sockets.pop(number, None):
            asyncio.get_running_loop().remove_reader(own[0])
            own[0].close()
