"""The driver's display of 2 by 16 characters, its buzzer and its keypad.

A signs in or out, B shows the coordinates, C the last message again; # confirms and * goes back.
"""

from __future__ import annotations

import textwrap
from collections import deque

from firmware_ref.codecs.gnss import Fix
from firmware_ref.logic.driver import Driver
from firmware_ref.logic.words import plain, say

WIDTH = 16
BUZZ_MS, PAGE_MS, NOTICE_MS, TYPING_MS = 5000, 3000, 4000, 30_000
# A panic must not draw a robber's eye to the unit.
HUSH_MS = 600_000
MAX_MESSAGES = 10


class Panel:
    def __init__(self, driver: Driver, language: str) -> None:
        self._driver, self._language = driver, language
        self.is_restricted = False
        self._messages: deque[list[str]] = deque(maxlen=MAX_MESSAGES)
        self._last_message: list[str] = []
        # "driver_id", "pin", "sign_out", "coordinates", the name of a notice, or None.
        self._screen: str | None = None
        self._typed = self._driver_id = ""
        self._screen_until = self._shown_at = self._buzz_until = self._hush_until = 0

    def show(self, now: int, text: str) -> None:
        """It stays, page after page, until the driver presses # or *. A newer one covers it until then."""
        self._last_message = textwrap.wrap(plain(text), WIDTH) or [""]
        self._messages.append(self._last_message)
        self._shown_at, self._buzz_until = now, now + BUZZ_MS

    def panic(self, now: int) -> None:
        self._go(now, None)
        self._hush_until = now + HUSH_MS

    def is_buzzing(self, now: int) -> bool:
        return self._hush_until <= now < self._buzz_until

    def _go(self, now: int, screen: str | None, for_ms: int = TYPING_MS) -> None:
        self._screen, self._screen_until, self._typed = screen, now + for_ms, ""

    def press(self, now: int, key: str) -> None:
        screen = self._screen if now < self._screen_until else None
        if key == "A" and not (self.is_restricted or self._driver.is_checking):
            self._go(now, "sign_out" if self._driver.name else "driver_id")
        elif key == "B":
            self._go(now, "coordinates")
        elif key == "C" and self._last_message and not self._messages:
            self._messages.append(self._last_message)
            self._shown_at = now
            self._go(now, None)
        elif screen in ("driver_id", "pin") and key in "0123456789":
            self._typed, self._screen_until = (self._typed + key)[:32], now + TYPING_MS
        elif key == "#" and screen == "driver_id" and self._typed:
            self._driver_id = self._typed
            self._go(now, "pin")
        elif key in "#*":
            if key == "#" and screen == "pin" and self._typed:
                self._driver.sign_in(now, self._driver_id, self._typed)
            elif key == "#" and screen == "sign_out":
                self._driver.sign_out(now)
            elif screen is None and self._messages:
                self._messages.pop()
                self._shown_at = now
            self._go(now, None)

    def lines(self, now: int, fix: Fix | None, pairing_pin: str | None) -> tuple[str, str]:
        if self._driver.refusal:
            self._go(now, self._driver.refusal, NOTICE_MS)
            self._driver.refusal = None
        first, second = self._unpadded(now, fix, pairing_pin)
        return first[:WIDTH].ljust(WIDTH), second[:WIDTH].ljust(WIDTH)

    def _unpadded(self, now: int, fix: Fix | None, pairing_pin: str | None) -> tuple[str, str]:
        language, screen = self._language, self._screen if now < self._screen_until else None
        if screen == "coordinates":
            return (f"Lat {fix.lat:.6f}", f"Lon {fix.lon:.6f}") if fix else (say(language, "no_fix"), "")
        if screen:
            return say(language, screen), ("*" * len(self._typed) if screen == "pin" else self._typed)[-WIDTH:]
        if self._driver.is_checking:
            return say(language, "checking"), ""
        if pairing_pin:
            return say(language, "pairing"), pairing_pin
        if self._messages:
            message = self._messages[-1]
            page = (now - self._shown_at) // PAGE_MS % ((len(message) + 1) // 2)
            return message[2 * page], "".join(message[2 * page + 1 : 2 * page + 2])
        idle = say(language, "restricted") if self.is_restricted else plain(self._driver.name or "")
        return idle or say(language, "no_driver"), f"{fix.lat:.3f} {fix.lon:.3f}" if fix else say(language, "no_fix")
