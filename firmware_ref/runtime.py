"""Runs the tracker against the hardware: one task for each part, all in one thread but for slow loading."""

from __future__ import annotations

import asyncio
import logging
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Coroutine

from firmware_ref.config import Config
from firmware_ref.drivers.cab import serve_cab
from firmware_ref.drivers.gnss import follow_gnss
from firmware_ref.drivers.health import Health, feed_watchdog, uptime_ms
from firmware_ref.drivers.links import HttpLink, UdpLink
from firmware_ref.drivers.modem import LONGEST_S, Modem
from firmware_ref.drivers.mpu6050 import Mpu6050, follow_motion
from firmware_ref.drivers.obd import Obd
from firmware_ref.drivers.pins import Attribute, pins_of
from firmware_ref.drivers.streams import HostNetwork, ModemNetwork
from firmware_ref.logic.channels import HTTP, UDP
from firmware_ref.logic.courier import Send
from firmware_ref.logic.tracker import Tracker
from firmware_ref.store.flash import Folder
from firmware_ref.version import VERSION

TICK_S = 0.05
HARDEN_EVERY_S = 60
# After a wake that was for nothing, long enough to see the power or the button that caused it.
AWAKE_S = 5
RESTART = 75

log = logging.getLogger(__name__)


class Runtime:
    def __init__(self, config: Config) -> None:
        self._config, self._health = config, Health()
        self._tracker = Tracker(config, Folder(config.flash), VERSION, os.urandom, ThreadPoolExecutor(1).submit)
        self._modem = Modem(config.at_port, self._health)
        network = ModemNetwork(self._modem, config) if config.data == "modem" else HostNetwork()
        self._links: dict[str, UdpLink | HttpLink] = {}
        if config.udp:
            self._links[UDP] = UdpLink(network, config.udp, self._on_frame)
        if config.http:
            self._links[HTTP] = HttpLink(network, config.http, config.ca_file, self._on_frame)
        self._sending: set[asyncio.Future[None]] = set()
        self._stopping = asyncio.Event()

    async def run(self) -> int:
        """The process's exit status. A task that fails ends it too, and init starts it again."""
        config, tracker, health = self._config, self._tracker, self._health
        jobs: list[Coroutine[Any, Any, Any]] = [
            self._stopping.wait(),
            self._tick(),
            self._modem.run(lambda: tracker.power.is_asleep),
            follow_gnss(config.nmea_port, self._modem, health, tracker.on_fix),
            self._text(),
            self._sleep(),
            serve_cab(config, tracker, health),
            feed_watchdog(config.watchdog, health, self._stopping),
        ]
        if config.obd_port:
            jobs.append(Obd(config.obd_port, config.obd_baud, health).run(tracker))
        if config.i2c:
            connect = partial(Mpu6050, config.i2c, config.i2c_address, config.imu_hz)
            jobs.append(follow_motion(connect, health, tracker.sentry.on_samples))
        if config.harden:
            jobs.append(self._harden(config.harden))
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stopping.set)
        log.info("started version=%d", VERSION)
        ended, _ = await asyncio.wait([asyncio.ensure_future(job) for job in jobs], return_when=asyncio.FIRST_COMPLETED)
        tracker.save()
        for task in ended:
            task.result()
        return 0 if self._stopping.is_set() else RESTART

    async def _tick(self) -> None:
        config, tracker = self._config, self._tracker
        inputs, outputs = pins_of(config.inputs), pins_of(config.outputs, is_output=True)
        gauge = Attribute(config.battery) if config.battery else None
        battery_pct, gauged_at, driven = None, -1000, None
        while not tracker.wants_restart(now := uptime_ms()):
            self._health.beat("tick", 30)
            if gauge and now - gauged_at >= 1000:
                charge, gauged_at = gauge.read(), now
                battery_pct = None if charge is None else min(max(charge, 0), 100)
            tracker.on_pins(now, {name: pin.is_active() for name, pin in inputs.items()}, battery_pct)
            self._advance(now)
            if (wanted := tracker.outputs(now)) != driven:
                worked = []
                for name, pin in outputs.items():
                    with self._health.attempt(f"output_{name}"):
                        pin.set(wanted.get(name, False))
                        worked.append(name)
                driven = wanted if len(worked) == len(outputs) else None
            await asyncio.sleep(TICK_S)
        log.info("restarting")

    def _advance(self, now: int) -> None:
        for send in self._tracker.advance(now):
            task = asyncio.ensure_future(self._send(send))
            self._sending.add(task)
            task.add_done_callback(self._sending.discard)

    async def _send(self, send: Send) -> None:
        with self._health.attempt(send.channel):
            try:
                await asyncio.wait_for(self._links[send.channel].send(send.frame), send.timeout_ms / 1000)
            except OSError:
                self._tracker.courier.not_sent(send.nonce)
                raise

    def _on_frame(self, frame: bytes) -> None:
        self._tracker.on_frame(uptime_ms(), frame)
        self._advance(uptime_ms())

    async def _text(self) -> None:
        while True:
            self._health.beat("sms", 4 * LONGEST_S)
            if self._modem.is_ready and (text := self._tracker.text_due(uptime_ms())):
                was_taken = False
                with self._health.attempt("sms"):
                    await self._modem.send_sms(text.number, text.words)
                    was_taken = True
                self._tracker.texts.sent(uptime_ms(), text, was_taken)
            await asyncio.sleep(0.5)

    async def _sleep(self) -> None:
        power, is_resting = self._tracker.power, False
        while True:
            self._health.beat("sleep", 3 * LONGEST_S)
            await asyncio.sleep(AWAKE_S if is_resting else 1)
            if power.is_asleep and not is_resting:
                log.warning("sleeping")
                with self._health.attempt("modem_rest"):
                    await self._modem.rest()
            is_resting = power.is_asleep
            if is_resting and self._config.suspend:
                # Returns when the board wakes.
                with self._health.attempt("suspend"), open(self._config.suspend, "w") as state:
                    state.write("mem")

    async def _harden(self, root: str) -> None:
        from firmware_ref.drivers.hardening import harden

        while True:
            self._health.beat("hardening", 2 * HARDEN_EVERY_S)
            for change in harden(root, self._config.keep_radios):
                log.warning("hardened %s", change)
            await asyncio.sleep(HARDEN_EVERY_S)


def run(config: Config) -> int:
    async def main() -> int:
        return await Runtime(config).run()

    return asyncio.run(main())
