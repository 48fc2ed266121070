"""A day in a taxi's life, in about two minutes: the unmodified firmware, emulated hardware and a real service."""

import asyncio
import inspect
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from firmware_ref.package import sources, zipapp
from loadtest.vehicle.board import Board, switched_on
from loadtest.vehicle.centre import DEVICE, GROUP, Centre, own_centre
from loadtest.vehicle.ledger import FlashLedger, stored
from loadtest.vehicle.road import GENTLE_KMH_PER_S, Road
from schemas.signing import sign
from schemas.times import now_ms, rfc3339

CENTRE_NUMBER, CONTACT_NUMBER = "+570000000100", "+570000000200"
STEP_WITHIN_S = 90
# Only waits are shortened.
HURRIED = {
    "interval_s": 2,
    "ack_timeout_s": 1,
    "max_backoff_s": 2,
    "outage_after_s": 3,
    "gnss_lost_after_s": 9,
    "trial_s": 20,
}
EXPECTED_ALARMS = [("crash", 1), ("gnss_lost", 1), ("network_regained", 3), ("panic", 1), ("power_lost", 3)]


class Stalled(Exception):
    pass


class Day:
    def __init__(self, centre: Centre, board: Board, key: Ed25519PrivateKey, tell: Callable[[str], None]) -> None:
        self._centre, self._board, self._road, self._key, self._tell = centre, board, board.road, key, tell
        self._ledger = FlashLedger(board.flash)
        board.before_start = self._ledger.look
        self._handed_on = 0

    async def _until(self, what: str, holds: Callable[[], object]) -> None:
        deadline = time.monotonic() + STEP_WITHIN_S
        while not (await found if isinstance(found := holds(), Awaitable) else found):
            if time.monotonic() > deadline:
                raise Stalled(f"after {STEP_WITHIN_S} s it was still not so that {what}")
            self._ledger.look()
            for number, text in self._board.texts[self._handed_on :]:
                self._handed_on += 1
                if number == CENTRE_NUMBER:
                    await self._centre.hand_on_sms(text)
            await asyncio.sleep(0.1)
        self._tell(f"  {what}")

    async def _has(self, path: str, **fields: object) -> bool:
        return any(fields.items() <= item.items() for item in await self._centre.items(path))

    async def _alarm(self, what: str, kind: str) -> None:
        await self._until(what, lambda: self._has("device-alarms", kind=kind))

    async def _order(self, **order: object) -> None:
        number = (await self._centre.call("POST", f"devices/{DEVICE}/commands", json=order))["id"]
        await self._until(
            f"the unit has confirmed {order['kind']}", lambda: self._has("commands", id=number, result="done")
        )

    async def _reach(self, kmh: float, kmh_per_s: float = GENTLE_KMH_PER_S) -> None:
        self._road.target_kmh, self._road.kmh_per_s = kmh, kmh_per_s
        await self._until(f"it does {kmh:g} km/h", lambda: self._road.kmh == kmh)
        self._road.kmh_per_s = GENTLE_KMH_PER_S

    async def morning(self) -> None:
        """The unit starts in a garage, with no fix and no clock, and the driver signs in."""
        await self._centre.call("POST", "drivers", json={"id": "12", "name": "Driver 12", "pin": "4711"})
        await self._until(
            "the server has a report", lambda: self._has(f"devices/{DEVICE}/positions", trace_source="obd")
        )
        self._road.has_sky = True
        self._board.keypad.write(b"A12#4711#")
        await self._until("the display greets the driver", lambda: "Driver 12" in self._board.display)

    async def brake(self) -> None:
        """It drives off, and has to brake hard."""
        await self._reach(54)
        await asyncio.sleep(2)
        await self._reach(0, 27)
        await self._until("the server has found the harsh brake", lambda: self._has("events", type="harsh_braking"))
        await self._reach(27)
        self._road.target_kmh = None

    async def tunnel(self) -> None:
        """A tunnel raises nothing. A loss of GNSS that goes on does."""
        self._road.has_sky = False
        await asyncio.sleep(4)
        self._road.has_sky = True
        await self._order(kind="text", text="Pasajero en la Estación Central")
        await self._until("the display shows it", lambda: "Estacion Central" in self._board.display)
        await asyncio.sleep(2)
        if await self._has("device-alarms"):
            raise Stalled("the tunnel raised an alarm")
        self._road.has_sky, self._road.target_kmh = False, 40
        await self._alarm("the server knows that GNSS is lost", "gnss_lost")
        self._road.has_sky, self._road.target_kmh = True, None

    async def outage(self) -> None:
        """The data network fails. There is a panic, the vehicle's supply drops out, and the unit loses power twice."""
        board = self._board
        board.modem.lose_data()
        board.set_input("panic", 1)
        await self._alarm("the panic has come by SMS", "panic")
        board.set_input("panic", 0)
        board.set_input("external_power", 0)
        await self._until("the unit is on its battery", lambda: "kind=power_lost" in board.log)
        board.set_input("external_power", 1)
        for _ in range(2):
            board.cut_power()
            count = len(self._ledger.written())
            await self._until("it is back, and recording", lambda: len(self._ledger.written()) >= count + 2)  # noqa: B023
        board.modem.has_data = True
        await self._alarm("the backlog is in, and after it word that the network is back", "network_regained")

    async def crash(self) -> None:
        """It runs into another car."""
        await self._reach(18)
        began = now_ms() // 1000 * 1000
        self._board.chip.strike(-17, 0)
        self._road.target_kmh = 0
        await self._alarm("the server has the crash", "crash")
        await self._until("the emergency contact has a text", lambda: CONTACT_NUMBER in dict(self._board.texts))
        self._tell(f'  "{dict(self._board.texts)[CONTACT_NUMBER]}"')
        await self._order(kind="set_output", output="immobiliser", on=True)
        await self._until("the immobiliser is on", lambda: self._board.output("immobiliser"))
        span = {"from": rfc3339(began - 5000), "to": rfc3339(began + 5000)}
        await self._order(kind="black_box", **span)

        async def is_uploaded() -> bool:
            box = await self._centre.call("GET", f"devices/{DEVICE}/black-box", params=span)
            return bool(box["complete"] and box["speeds"] and box["acceleration"])

        await self._until("the server has the black box of it", is_uploaded)

    async def _roll_out(self, version: int, files: dict[str, bytes], **outcome: int) -> None:
        await self._centre.call("POST", "firmware/import", content=sign(zipapp(files), version, self._key))
        await self._centre.call("POST", "firmware/rollouts", json={"version": version, "group": GROUP})
        await self._order(kind="check_update")

        async def has_said_so() -> bool:
            return bool(outcome.items() <= (await self._centre.call("GET", f"devices/{DEVICE}/firmware")).items())

        await self._until(
            f"the unit says: {', '.join(f'{name} {value}' for name, value in outcome.items())}", has_said_so
        )

    async def good_update(self) -> None:
        """Version 2 is rolled out."""
        await self._roll_out(2, sources(2), running=2)

    async def bad_update(self) -> None:
        """Version 3 is rolled out. It is signed, and it does not start."""
        await self._roll_out(
            3, {**sources(3), "firmware_ref/runtime.py": b"raise RuntimeError('a bug')"}, running=2, failed=3
        )

    async def live(self) -> dict[str, Any]:
        failure = None
        try:
            for act in (
                self.morning,
                self.brake,
                self.tunnel,
                self.outage,
                self.crash,
                self.good_update,
                self.bad_update,
            ):
                self._tell(inspect.getdoc(act) or "")
                await act()
        except Stalled as stalled:
            failure = str(stalled)
        written, path = self._ledger.written(), f"devices/{DEVICE}/positions"
        await asyncio.sleep(1)
        for _ in range(100):
            if set(written) <= set(arrived := stored(await self._centre.items(path))):
                break
            await asyncio.sleep(0.2)
        arrived = [own for own in arrived if written and own[0] <= written[-1][0]]
        alarms = sorted((own["kind"], own["level"]) for own in await self._centre.items("device-alarms"))
        events = Counter(own["type"] for own in await self._centre.items("events"))
        # A restart in the middle of a send leaves the modem waiting for the rest, and deaf until it is reset. That
        # is one more outage, and the unit is right to tell of it.
        mishaps = range(self._board.log.count("no answer to ATE0") + 1)
        allowed = [sorted(EXPECTED_ALARMS + [("network_regained", 3)] * count) for count in mishaps]
        checks = {
            "the day ran to its end": failure is None,
            "every report on flash is stored, once and unchanged": bool(written) and arrived == written,
            "nothing was set aside": not await self._centre.items("set-aside"),
            "the alarms are the script's, at their levels": alarms in allowed,
            "the one event is the harsh brake": events == {"harsh_braking": 1},
        }
        result = {"ok": all(checks.values()), "checks": checks, "reports": len(written), "stored": len(arrived)}
        trouble = {} if result["ok"] else {"failure": failure, "firmware_log": self._board.log.splitlines()[-60:]}
        return {**result, "alarms": alarms, "events": events, **trouble}


async def run(recording: bytes, tell: Callable[[str], None], python: Path | None = None) -> dict[str, Any]:
    road, key = Road(recording), Ed25519PrivateKey.generate()
    road.has_sky = False
    tell("Starting a service.")
    async with own_centre() as centre:
        settings = {
            **centre.addresses,
            **HURRIED,
            "data": "modem",
            "sms_number": CENTRE_NUMBER,
            "contacts": [CONTACT_NUMBER],
        }
        signers = {"signers": [key.public_key().public_bytes_raw().hex()]}
        board = Board(centre.folder, road, await centre.register(), settings | signers)
        board.python = python.absolute() if python else board.python
        day = Day(centre, board, key, tell)
        async with switched_on(board):
            return await day.live()


def readable(result: dict[str, Any]) -> str:
    lines = ["", f"{result['reports']} reports were written to flash, and {result['stored']} are stored."]
    lines.append("Alarms: " + ", ".join(f"{kind} (level {level})" for kind, level in result["alarms"]))
    lines += [f"{'yes' if holds else 'NO '}  {check}" for check, holds in result["checks"].items()]
    if not result["ok"]:
        lines += [f"{result['failure'] or 'A check failed'}. The end of the firmware's log:", *result["firmware_log"]]
    return "\n".join(lines)
