"""An MPU-6050's registers and FIFO, fitted a few degrees off level in a vehicle that shakes."""

import math
import random
import struct
import time
from collections import deque

from loadtest.vehicle.terminal import Terminal

PITCH = math.radians(7)
SHAKE_G = 0.03
FIFO_BYTES = 1024
_READ_ONLY = (0x72, 0x74, 0x75)


class EmulatedChip:
    def __init__(self) -> None:
        self.terminal = Terminal(self._receive)
        self._registers = {0x6B: 0x40}
        self._buffer = self._fifo = b""
        self._counted = 0
        self._sampled_at = time.monotonic()
        self._blows: deque[tuple[float, float]] = deque()
        self._random = random.Random(1)

    @property
    def _rate_hz(self) -> float:
        return (1000 if self._registers.get(0x1A) else 8000) / (1 + self._registers.get(0x19, 0))

    def strike(self, ahead_kmh: float, left_kmh: float) -> None:
        """A change of speed over a tenth of a second."""
        self._fill()
        self._blows += [(ahead_kmh / 3.6 / 0.980665, left_kmh / 3.6 / 0.980665)] * round(self._rate_hz / 10)

    def _fill(self) -> None:
        count = int((time.monotonic() - self._sampled_at) * self._rate_hz)
        self._sampled_at += count / self._rate_hz
        registers = self._registers
        if registers[0x6B] & 0x40 or not registers.get(0x23, 0) & 0x08 or not registers.get(0x6A, 0) & 0x40:
            return
        per_g = 16_384 >> (registers.get(0x1C, 0) >> 3 & 3)
        for _ in range(min(count, FIFO_BYTES)):
            ahead, left = self._blows.popleft() if self._blows else (0, 0)
            axes = (ahead * math.cos(PITCH) + math.sin(PITCH), left, math.cos(PITCH) - ahead * math.sin(PITCH))
            counts = (round((g + self._random.gauss(0, SHAKE_G)) * per_g) for g in axes)
            self._fifo += struct.pack(">hhh", *(max(-32_768, min(32_767, own)) for own in counts))
        self._fifo = self._fifo[-FIFO_BYTES:]

    def _receive(self, data: bytes) -> None:
        """A terminal does not say how much is read, so the FIFO gives the whole samples that it last counted."""
        self._buffer += data
        while self._buffer and (self._buffer[0] in _READ_ONLY or len(self._buffer) > 1):
            register = self._buffer[0]
            if register == 0x75:
                self.terminal.write(b"\x68")
            elif register == 0x72:
                self._fill()
                self._counted = len(self._fifo) - len(self._fifo) % 6
                self.terminal.write(len(self._fifo).to_bytes(2))
            elif register == 0x74:
                self.terminal.write(self._fifo[: self._counted])
                self._fifo = self._fifo[self._counted :]
            else:
                self._fill()
                self._registers[register] = self._buffer[1]
                self._fifo = b"" if register == 0x6A and self._buffer[1] & 0x04 else self._fifo
            self._buffer = self._buffer[1 if register in _READ_ONLY else 2 :]
