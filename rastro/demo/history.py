"""The demo's past. Its vehicles send it over UDP as backlog, beside their live reports."""

import asyncio
from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from loadtest.fleet import Fleet, Schedule
from rastro.demo.uplink import deliver
from rastro.demo.watch import stored_between
from schemas.frame import MAX_BODY_BYTES, Kind
from schemas.link import Link
from schemas.quality import day_of, midnight
from storage.database import Database

MINUTE_MS, HOUR_MS = 60_000, 3_600_000
DAYS = 6
# Short and sparse, so that a week takes seconds. Each report still has the speed of every second.
SHIFT_MS, SHIFT_INTERVAL_S = 30 * MINUTE_MS, 20
# By the day of the week.
SHIFT_HOURS = (8, 14, 9, 17, 11, 22, 10)
# Few enough that live reports hardly wait behind them.
VEHICLES_AT_ONCE = 20
TRIES = 5


class Stretch(NamedTuple):
    """`day` picks the routes; 0 is the live fleet's. It is not sent if `enough` of its reports are stored."""

    schedule: Schedule
    end_ms: int
    day: int
    enough: int


def recent(live: Schedule) -> list[Stretch]:
    """The hour before the start, the newest quarter first. What an earlier demo sent of it is a plain repeat."""
    ends = [live.start_ms - quarter * 15 * MINUTE_MS for quarter in range(4)]
    schedules = [Schedule(live.devices, live.interval_s, end_ms - 15 * MINUTE_MS) for end_ms in ends]
    return [Stretch(own, end_ms, 0, own.before(end_ms)) for own, end_ms in zip(schedules, ends, strict=True)]


def shifts(live: Schedule, timezone: str) -> list[Stretch]:
    """One for each past day, the newest first. These go other ways, so one is left out if anything is stored then."""
    zone, found = ZoneInfo(timezone), []
    for back in range(1, DAYS + 1):
        day = day_of(live.start_ms, zone) - timedelta(back)
        start_ms = min(midnight(day, zone) + SHIFT_HOURS[day.weekday()] * HOUR_MS, live.start_ms - 3 * HOUR_MS)
        schedule = Schedule(live.devices, SHIFT_INTERVAL_S, start_ms)
        found.append(Stretch(schedule, start_ms + SHIFT_MS, day.toordinal(), 1))
    return found


def _bodies(fleet: Fleet, stretch: Stretch, vehicle: int) -> list[bytes]:
    schedule = stretch.schedule
    reports = fleet.reports(schedule, np.arange(vehicle, schedule.before(stretch.end_ms), schedule.devices))
    fitting = (MAX_BODY_BYTES - 1) // (len(reports.body(0)) - 1)
    return [
        reports.take(np.arange(len(reports))[at : at + fitting]).as_body() for at in range(0, len(reports), fitting)
    ]


async def upload(
    stretches: Iterable[Stretch],
    fleet_of: Callable[[int], Fleet],
    links: list[Link],
    address: tuple[str, int],
    database: Database,
) -> None:
    """A few vehicles at a time, each with its whole stretch, so that the rules go over a span only once."""
    for stretch in stretches:
        if await stored_between(database, stretch.schedule.start_ms, stretch.end_ms) >= stretch.enough:
            continue
        fleet = await asyncio.to_thread(fleet_of, stretch.day)
        for first in range(0, len(links), VEHICLES_AT_ONCE):
            some = range(len(links))[first : first + VEHICLES_AT_ONCE]
            bodies = [(links[vehicle], body) for vehicle in some for body in _bodies(fleet, stretch, vehicle)]
            await deliver(Kind.REPORTS, bodies, address, TRIES)
