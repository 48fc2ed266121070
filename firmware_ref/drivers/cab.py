"""What people touch: the display, the keypad and the handheld's link."""

from __future__ import annotations

import asyncio
import os

from firmware_ref.config import Config
from firmware_ref.drivers.health import Health, uptime_ms
from firmware_ref.drivers.serial import Port
from firmware_ref.logic.tracker import Tracker

REFRESH_S = 0.2
MAX_UNSENT_BYTES = 65_536


def _draw(path: str, lines: tuple[str, str]) -> None:
    """As the kernel's driver of character displays takes it: a form feed clears, and a newline starts the next row."""
    fd = os.open(path, os.O_WRONLY | os.O_NOCTTY | os.O_NONBLOCK | os.O_APPEND)
    try:
        os.write(fd, f"\f{lines[0]}\n{lines[1]}".encode())
    finally:
        os.close(fd)


async def serve_cab(config: Config, tracker: Tracker, health: Health) -> None:
    unsent = bytearray()

    def keys(data: bytes) -> None:
        for key in data.decode("latin-1").upper().replace("\r", "#"):
            tracker.panel.press(uptime_ms(), key)

    def from_handheld(data: bytes) -> None:
        if len(unsent) < MAX_UNSENT_BYTES:
            unsent.extend(tracker.handheld.receive_data(uptime_ms(), data, tracker.sentry.is_restricted))

    keypad = Port(config.keypad, keys) if config.keypad else None
    handheld = Port(config.handheld_port, from_handheld) if config.handheld_port else None
    shown = None
    while True:
        health.beat("cab", 30)
        if config.display and (lines := ("", "") if tracker.power.is_asleep else tracker.display(uptime_ms())) != shown:
            with health.attempt("display"):
                _draw(config.display, lines)
                shown = lines
        if keypad:
            with health.attempt("keypad"):
                keypad.open()
        if handheld:
            replies = bytes(unsent)
            unsent.clear()
            with health.attempt("handheld"):
                handheld.open()
                await handheld.write(replies)
        await asyncio.sleep(REFRESH_S)
