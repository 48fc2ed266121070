"""The modem's AT port: one command at a time, set up again whenever it has restarted."""

from __future__ import annotations

import asyncio
import logging
import re
from typing import Callable

from firmware_ref.codecs.at import Conversation, Prompt, Reply, Unsolicited
from firmware_ref.drivers.health import Health, uptime_ms
from firmware_ref.drivers.serial import AT_INTERFACE, Port

POLL_S = 10
SMS_WITHIN_S = 120
# The longest command, with the wait behind another like it.
LONGEST_S = 2 * 160
MAX_SILENCES = 3
RESTART_UNREGISTERED_MS = 30 * 60_000
GNSS_ALREADY_RUNNING = 504

# With a bad data network these hold the port for minutes, just when an SMS is all that is left.
_SLOW = ("AT+QIACT=", "AT+QIDEACT=")
# Not every model has each, and the SMS ones fail until the SIM is ready.
_WISHES = (
    "AT+CFUN=1",
    "AT+QISDE=0",
    'AT+QGPSCFG="outport","usbnmea"',
    'AT+QGPSCFG="gpsnmeatype",3',
    'AT+QGPSCFG="glonassnmeatype",0',
)

log = logging.getLogger(__name__)


class ModemError(OSError):
    pass


class Modem:
    def __init__(self, path: str, health: Health) -> None:
        self._port, self._health = Port(path, self._receive, 115_200, AT_INTERFACE), health
        self._conversation = Conversation()
        self._events: asyncio.Queue[Reply | Prompt] = asyncio.Queue()
        self._turn = asyncio.Lock()
        # Each is given every unsolicited line, and "RDY" whenever the modem has lost its state.
        self.listeners: list[Callable[[str], None]] = []
        self.is_ready = self._is_texting = False
        self._silences = self._losses = 0

    def _receive(self, data: bytes) -> None:
        for event in self._conversation.receive_data(data):
            if not isinstance(event, Unsolicited):
                self._events.put_nowait(event)
            elif event.line in ("RDY", "POWERED DOWN"):
                log.warning("modem_restarted")
                self._lost_state()
                self._events.put_nowait(Reply("RDY", []))
            else:
                for listener in self.listeners:
                    listener(event.line)

    def _lost_state(self) -> None:
        self.is_ready = False
        self._losses += 1
        for listener in self.listeners:
            listener("RDY")

    async def command(self, text: str, within_s: float = 5, data: bytes | None = None) -> Reply:
        """`data` follows the prompt. A caller may give up; the exchange goes on, or the modem would be left in it."""

        def ended(exchange: asyncio.Future[Reply]) -> None:
            self._turn.release()
            if not exchange.cancelled():
                # Marks it as seen, in case the caller has gone.
                exchange.exception()

        await self._turn.acquire()
        if self._is_texting and text.startswith(_SLOW):
            self._turn.release()
            raise ModemError("an SMS goes first")
        exchange = asyncio.ensure_future(self._in_step(text, within_s, data))
        exchange.add_done_callback(ended)
        return await asyncio.shield(exchange)

    async def must(self, text: str, within_s: float = 5, data: bytes | None = None) -> Reply:
        reply = await self.command(text, within_s, data)
        if not reply.ok:
            raise ModemError(f"{text.partition('=')[0]} gave {reply.final}")
        return reply

    async def _in_step(self, text: str, within_s: float, data: bytes | None) -> Reply:
        if self._port.open():
            self._lost_state()
        if self._silences:
            # An answer that comes late must not be taken for the next command's. ESC leaves a prompt.
            await self._port.write(b"\x1b")
            if not (await self._exchange("AT+CMEE?", 2, None)).lines:
                await asyncio.sleep(0.5)
                raise ModemError("the modem is out of step")
            self._silences = 0
        return await self._exchange(text, within_s, data)

    async def _exchange(self, text: str, within_s: float, data: bytes | None) -> Reply:
        self._events = asyncio.Queue()
        self._conversation.begin(text, prompts=data is not None)
        try:
            await self._port.write(text.encode() + b"\r")
            while isinstance(event := await asyncio.wait_for(self._events.get(), within_s), Prompt):
                await self._port.write(data or b"")
            return event
        except asyncio.TimeoutError:
            self._silences += 1
            raise ModemError(f"no answer to {text.partition('=')[0]}") from None
        finally:
            self._conversation.begin(None)

    async def send_sms(self, number: str, words: str) -> None:
        self._is_texting = True
        try:
            await self.must("AT+CMGF=1")
            await self.command('AT+CSCS="IRA"')
            await self.must(f'AT+CMGS="{number}"', SMS_WITHIN_S, words.encode("ascii") + b"\x1a")
        finally:
            self._is_texting = False

    async def start_gnss(self) -> None:
        reply = await self.command("AT+QGPS=1")
        if not reply.ok and reply.code != GNSS_ALREADY_RUNNING:
            log.warning("gnss_not_started reply=%s", reply.final)

    async def rest(self) -> None:
        """Radio and receiver off, until the next set-up."""
        self._lost_state()
        await self.command("AT+QGPSEND")
        await self.command("AT+CFUN=0", 15)

    async def is_registered(self) -> bool:
        for query in ("AT+CEREG?", "AT+CGREG?", "AT+CREG?"):
            if any(re.match(r"\+C[EG]?REG: *[0-9], *[15]\b", line) for line in (await self.command(query)).lines):
                return True
        return False

    async def _restart(self) -> None:
        log.warning("modem_restarting")
        self._silences = 0
        self._lost_state()
        try:
            await self._port.write(b"\x1b\rAT+CFUN=1,1\r")
        finally:
            # Its ports leave the bus and come back.
            await asyncio.sleep(1)
            self._port.close()

    async def _set_up(self) -> None:
        await self.must("ATE0", 2)
        losses = self._losses
        await self.must("AT+CMEE=1", 2)
        for text in _WISHES:
            await self.command(text, 15)
        await self.start_gnss()
        # It may have restarted, or been put to rest, half way through.
        self.is_ready = losses == self._losses

    async def run(self, is_asleep: Callable[[], bool]) -> None:
        registered_at, polled_at = uptime_ms(), 0
        while True:
            self._health.beat("modem", 8 * LONGEST_S)
            with self._health.attempt("modem"):
                if is_asleep():
                    registered_at = uptime_ms()
                elif self._silences >= MAX_SILENCES or uptime_ms() - registered_at > RESTART_UNREGISTERED_MS:
                    registered_at = uptime_ms()
                    await self._restart()
                elif not self.is_ready:
                    await self._set_up()
                elif self._silences or uptime_ms() - polled_at > POLL_S * 1000:
                    polled_at = uptime_ms()
                    registered_at = polled_at if await self.is_registered() else registered_at
            await asyncio.sleep(0.5)
