"""An MPU-6050 on i2c-dev, at 16 g. Its FIFO keeps the samples between two visits."""

from __future__ import annotations

import asyncio
import fcntl
import logging
import os
import select
from typing import Callable

from firmware_ref.drivers.health import Health, uptime_ms
from firmware_ref.drivers.serial import open_raw
from schemas.questions import AXES

I2C_SLAVE = 0x0703
SMPLRT_DIV, CONFIG, ACCEL_CONFIG, FIFO_EN, USER_CTRL = 0x19, 0x1A, 0x1C, 0x23, 0x6A
PWR_MGMT_1, FIFO_COUNT, FIFO_DATA, WHO_AM_I = 0x6B, 0x72, 0x74, 0x75
FIFO_BYTES = 1024
VISIT_S = 0.1
# A brown-out leaves it asleep, at 2 g, with an empty FIFO.
MAX_EMPTY_VISITS = 10

log = logging.getLogger(__name__)


class Mpu6050:
    def __init__(self, path: str, address: int, rate_hz: int) -> None:
        self._fd = open_raw(path)
        try:
            # A serial bridge to the bus takes the same reads and writes, and has its address set already.
            if not os.isatty(self._fd):
                fcntl.ioctl(self._fd, I2C_SLAVE, address)
            if (identity := self._read(WHO_AM_I, 1)[0]) != 0x68:
                raise OSError(f"the chip at {address:#x} is not an MPU-6050: it says it is {identity:#x}")
            # The filter passes under half the rate: 44 or 94 Hz.
            low_pass = 3 if rate_hz < 200 else 2
            self._write(PWR_MGMT_1, 0x01)
            self._write(CONFIG, low_pass)
            self._write(SMPLRT_DIV, 1000 // rate_hz - 1)
            self._write(ACCEL_CONFIG, 0x18)
            self._write(FIFO_EN, 0x08)
            self._restart_fifo()
        except OSError:
            self.close()
            raise

    def _write(self, register: int, value: int) -> None:
        os.write(self._fd, bytes([register, value]))

    def _read(self, register: int, count: int) -> bytes:
        os.write(self._fd, bytes([register]))
        data = b""
        while len(data) < count:
            if not (select.select([self._fd], [], [], 1)[0] and (more := os.read(self._fd, count - len(data)))):
                raise OSError("the accelerometer does not answer")
            data += more
        return data

    def _restart_fifo(self) -> None:
        self._write(USER_CTRL, 0x04)
        self._write(USER_CTRL, 0x40)

    def samples(self) -> bytes:
        count = int.from_bytes(self._read(FIFO_COUNT, 2), "big")
        if count > FIFO_BYTES - AXES.size:
            # It overwrites its oldest bytes, and 1024 is no whole number of samples: the axes would be out of turn.
            log.warning("accelerometer_overflowed")
            self._restart_fifo()
            return b""
        return self._read(FIFO_DATA, count - count % AXES.size) if count >= AXES.size else b""

    def close(self) -> None:
        os.close(self._fd)


async def follow_motion(
    connect: Callable[[], Mpu6050], health: Health, on_samples: Callable[[int, bytes], None]
) -> None:
    while True:
        health.beat("accelerometer", 30)
        with health.attempt("accelerometer"):
            chip, empty_visits = connect(), 0
            try:
                while empty_visits < MAX_EMPTY_VISITS:
                    await asyncio.sleep(VISIT_S)
                    health.beat("accelerometer", 30)
                    raw = chip.samples()
                    empty_visits = 0 if raw else empty_visits + 1
                    on_samples(uptime_ms(), raw)
            finally:
                chip.close()
        await asyncio.sleep(2)
