"""The demo's vehicles. They drive on while the service is down, so a restart finds each where it should be."""

import asyncio
import contextlib
import itertools
import random

import numpy as np

from loadtest.fleet import Fleet, Schedule
from loadtest.ledger import Ledger
from loadtest.sender import Sender
from loadtest.tours import Rates
from rastro.demo.history import recent, shifts, upload
from rastro.demo.obedience import ObedientFramer
from rastro.demo.places import AREA
from rastro.demo.roster import IDS, enrol
from rastro.demo.uplink import deliver
from rastro.demo.watch import unclosed_alarms
from rastro.demo.webhook import start_webhook
from rastro.service import Running
from schemas.bodies import NO_I32, Alarm, AlarmKind, alarms_body
from schemas.frame import Kind
from schemas.link import Link
from schemas.times import FOREVER_MS, now_ms
from storage.database import Database

INTERVAL_S = 5
SEED = 1
# The drivers' habits, in turn: most are calm, and a few are several times worse than any real fleet's.
RATES = [Rates(harsh_per_hour, 3) for harsh_per_hour in (0.5, 2, 0.2, 1, 4, 0.4, 1.5, 9, 0.1, 0.8, 2.5)]
BACKLOG_S = 3600
TICK_S = 0.1
ALARM_EVERY_S = 120
ALARM_KINDS = (AlarmKind.PANIC, AlarmKind.POWER_LOST, AlarmKind.CASE_OPENED)
# A demo that is left alone does not pile them up.
MOST_UNCLOSED = 3
# A revoked vehicle is never answered, and must not hold up the next alarm for good.
ALARM_TRIES = 40


def demo_fleet(day: int = 0) -> Fleet:
    """The live one, or the same drivers on the routes of another day."""
    return Fleet(len(IDS), SEED + day, RATES, AREA)


async def _alarms(fleet: Fleet, links: list[Link], address: tuple[str, int], database: Database) -> None:
    for kind in itertools.cycle(ALARM_KINDS):
        while await unclosed_alarms(database) >= MOST_UNCLOSED:
            await asyncio.sleep(ALARM_EVERY_S / 10)
        vehicle = random.randrange(len(IDS))
        # A schedule in which this vehicle's turn is now.
        schedule = Schedule(len(IDS), INTERVAL_S, now_ms() - vehicle * INTERVAL_S * 1000 // len(IDS))
        report = fleet.reports(schedule, np.array([vehicle])).rows[0]
        alarm = Alarm(int(report["time"]), kind)
        if report["lat"] != NO_I32:
            alarm = alarm._replace(lat=report["lat"] / 1e7, lon=report["lon"] / 1e7, speed_kmh=report["speed"] / 100)
        await deliver(Kind.ALARMS, [(links[vehicle], alarms_body([alarm]))], address, ALARM_TRIES)
        await asyncio.sleep(ALARM_EVERY_S)


async def drive(running: Running, database: Database) -> None:
    """Until cancelled."""
    assert running.udp_port is not None
    address, fleet = (running.host, running.udp_port), demo_fleet()
    identities = await enrol(running, database)
    links = [Link(*identity) for identity in identities]
    # Receivers learn of new devices within half a second.
    await asyncio.sleep(0.6)
    # Each start gives a vehicle the same turns, so what a quick restart sends again is a plain repeat.
    start_ms = now_ms() // (INTERVAL_S * 1000) * INTERVAL_S * 1000
    ledger = Ledger(Schedule(len(IDS), INTERVAL_S, start_ms), len(IDS) * BACKLOG_S // INTERVAL_S)
    framer = ObedientFramer(identities)
    with contextlib.closing(await start_webhook(database)), Sender(fleet, framer, ledger, address) as sender:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(sender.run(ledger.schedule.before(FOREVER_MS), FOREVER_MS, TICK_S))
            tasks.create_task(framer.keep_answering(address))
            tasks.create_task(_alarms(fleet, links, address, database))
            last_hour = recent(ledger.schedule)
            # What the console shows first comes first.
            past = [last_hour[0], *shifts(ledger.schedule, running.settings.timezone), *last_hour[1:]]
            tasks.create_task(upload(past, demo_fleet, links, address, database))
