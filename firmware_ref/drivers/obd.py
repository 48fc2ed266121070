"""An ELM327 adapter: the speed at each whole second of the clock, and the VIN when it is wanted."""

from __future__ import annotations

import asyncio

from firmware_ref.codecs.elm327 import bus_is_off, read_speed, read_vin
from firmware_ref.drivers.health import Health, uptime_ms
from firmware_ref.drivers.serial import Port
from firmware_ref.logic.tracker import Tracker

# Its first request tries every protocol in turn.
ANSWER_WITHIN_S = 15
MAX_REPLY_BYTES = 2048
# An answer that took longer is of no particular second.
SLOW_MS = 700
# Older vehicles have none to give.
VIN_TRIES, VIN_AGAIN_MS = 5, 3_600_000


class Obd:
    def __init__(self, path: str, baud: int, health: Health) -> None:
        self._port, self._health = Port(path, self._receive, baud), health
        self._reply = b""
        self._prompted = asyncio.Event()
        self._is_ready = False

    def _receive(self, data: bytes) -> None:
        self._reply = (self._reply + data)[-MAX_REPLY_BYTES:]
        if b">" in data:
            self._prompted.set()

    async def _ask(self, request: str) -> str:
        was_ready, self._is_ready, self._reply = self._is_ready, False, b""
        self._prompted.clear()
        await self._port.write(request.encode() + b"\r")
        await asyncio.wait_for(self._prompted.wait(), ANSWER_WITHIN_S)
        # After a silence, or a reset of its own, it is set up again.
        self._is_ready = was_ready and b"ELM" not in self._reply
        return self._reply.decode("latin-1")

    async def run(self, tracker: Tracker) -> None:
        vehicle, vin_tries, vin_at, was_off = tracker.vehicle, 0, 0, False
        while True:
            self._health.beat("obd", 10 * ANSWER_WITHIN_S)
            await asyncio.sleep((1000 - (uptime_ms() + (tracker.clock.offset or 0) + 5) % 1000 + 5) / 1000)
            is_off = vehicle.ignition is False
            if is_off != was_off or uptime_ms() - vin_at > VIN_AGAIN_MS:
                vin_tries, vin_at, was_off = 0, uptime_ms(), is_off
                tracker.sentry.vin.wants_reading = True
            # Requests keep a parked vehicle's computers awake, and that flattens its battery.
            if tracker.power.is_asleep or (vehicle.wired_ignition is False and not vehicle.is_moving(uptime_ms())):
                continue
            asked, reply = uptime_ms(), ""
            with self._health.attempt("obd"):
                if self._port.open() or not self._is_ready:
                    for request in ("ATZ", "ATE0", "ATL0", "ATS0", "ATH0", "ATSP0"):
                        await self._ask(request)
                    self._is_ready = True
                    continue
                reply = await self._ask("010D")
            kmh, now = read_speed(reply), uptime_ms()
            vehicle.add_obd(asked if now - asked < SLOW_MS else now, kmh, bus_is_off(reply))
            if kmh is not None and tracker.sentry.vin.wants_reading and vin_tries < VIN_TRIES:
                vin_tries += 1
                with self._health.attempt("vin"):
                    if vin := read_vin(await self._ask("0902")):
                        tracker.sentry.on_vin(uptime_ms(), vin)
