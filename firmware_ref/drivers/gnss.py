"""Fixes from the NMEA port or, while that is silent, by asking the modem."""

from __future__ import annotations

import asyncio
from typing import Callable

from firmware_ref.codecs.gnss import Fix, Sentences, read_qgpsloc
from firmware_ref.drivers.health import Health, uptime_ms
from firmware_ref.drivers.modem import LONGEST_S, Modem
from firmware_ref.drivers.serial import NMEA_INTERFACE, Port

SILENT_MS = 3000
NOT_RUNNING = 505


async def follow_gnss(path: str | None, modem: Modem, health: Health, on_fix: Callable[[int, Fix], None]) -> None:
    sentences, heard_at, last_time = Sentences(), uptime_ms() if path else -SILENT_MS, None

    def receive(data: bytes) -> None:
        nonlocal heard_at
        for fix in sentences.receive_data(data):
            heard_at = uptime_ms()
            if fix:
                on_fix(heard_at, fix)

    port = Port(path, receive, 115_200, NMEA_INTERFACE) if path else None
    while True:
        health.beat("gnss", 3 * LONGEST_S)
        started = uptime_ms()
        if port:
            with health.attempt("nmea"):
                port.open()
        if modem.is_ready and started - heard_at > SILENT_MS:
            with health.attempt("qgpsloc"):
                reply = await modem.command("AT+QGPSLOC=2")
                if reply.code == NOT_RUNNING:
                    await modem.start_gnss()
                elif reply.lines and (fix := read_qgpsloc(reply.lines[0])) and fix.time_ms != last_time:
                    last_time = fix.time_ms
                    on_fix(uptime_ms(), fix)
        # Twice a second, so that no second's fix is passed over.
        await asyncio.sleep(max(0.5 - (uptime_ms() - started) / 1000, 0.1))
