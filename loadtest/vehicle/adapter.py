"""An ELM327 on the vehicle's bus."""

from loadtest.vehicle.road import Road
from loadtest.vehicle.terminal import Terminal


class EmulatedAdapter:
    def __init__(self, road: Road, vin: str) -> None:
        self._road, self.vin = road, vin
        self.terminal = Terminal(self._receive)
        self.is_can = self.ignition = True
        self._buffer = b""
        self._reset()

    def _reset(self) -> None:
        self._echoes = self._spaces = self._searching = True

    def _receive(self, data: bytes) -> None:
        *requests, self._buffer = (self._buffer + data).split(b"\r")
        for request in (own.decode("latin-1") for own in requests):
            echo = [request] if self._echoes else []
            self.terminal.write("\r".join([*echo, *self._answer(request), "", ">"]).encode("latin-1"))

    def _hex(self, data: bytes) -> str:
        return (data.hex(" ") + " " if self._spaces else data.hex()).upper()

    def _answer(self, request: str) -> list[str]:
        if request == "ATZ":
            self._reset()
            return ["", "ELM327 v1.5"]
        if request.startswith("AT"):
            self._echoes, self._spaces = self._echoes and request != "ATE0", self._spaces and request != "ATS0"
            return ["OK"]
        if request not in ("010D", "0902"):
            return ["?"]
        if not self.ignition:
            return ["SEARCHING...", "UNABLE TO CONNECT"] if self._searching else ["NO DATA"]
        before, self._searching = ["SEARCHING..."] if self._searching else [], False
        if request == "010D":
            return [*before, self._hex(bytes([0x41, 0x0D, round(self._road.kmh)]))]
        if self.is_can:
            whole = b"\x49\x02\x01" + self.vin.encode()
            return [
                *before,
                "014",
                *(f"{n}: {self._hex(p)}" for n, p in enumerate((whole[:6], whole[6:13], whole[13:]))),
            ]
        whole = bytes(3) + self.vin.encode()
        return [*before, *(self._hex(bytes([0x49, 2, n + 1]) + whole[4 * n : 4 * n + 4]) for n in range(5))]
