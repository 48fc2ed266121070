"""One server's turn: the logins, and then the warm-up and the measured window as one unbroken load."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from loadtest.fleet import Fleet, Schedule
from loadtest.ledger import Ledger
from loadtest.outcome import LATE_SHARE
from loadtest.progress import say
from loadtest.race.meter import Meter
from loadtest.race.outcome import Figures, Mark, heat_figures
from loadtest.race.plan import Plan
from loadtest.sender import Pacer
from loadtest.wires.lines import OverTcp
from loadtest.wires.teltonika import Units, packets
from schemas.errors import Unavailable
from schemas.times import now_ms

# How long after the window its last acks and rows are waited for.
DRAIN_S = 5
LOGINS_WITHIN_S = 180


class Records(NamedTuple):
    """What every heat sends. The times in the records are those of `schedule`, whenever they are sent."""

    fleet: Fleet
    schedule: Schedule
    imeis: Sequence[str]


class Entrant(NamedTuple):
    """A ready server. It may hold rows back for `pause_s` by design."""

    name: str
    address: tuple[str, int]
    meter: Meter
    check_alive: Callable[[], None]
    pause_s: float = 0


def _wire(units: Units, records: Records, first: int) -> OverTcp:
    return OverTcp(units, lambda numbers: packets(records.fleet, records.schedule, first + numbers[:, None]))


async def _log_in(plan: Plan, records: Records, entrant: Entrant, units: Units) -> int:
    """Each unit's first record, so that slow logins leave no backlog in the measure. Returns the rows stored."""
    say(f"{entrant.name}: logging in {plan.devices:,} units.")
    wanted = (await entrant.meter.read()).stored + plan.devices
    ledger = Ledger(Schedule(plan.devices, plan.interval_s, max(now_ms(), records.schedule.start_ms)), plan.devices)
    pacer = Pacer(ledger, _wire(units, records, 0))
    give_up_ms = ledger.schedule.start_ms + (plan.interval_s + LOGINS_WITHIN_S) * 1000
    while ledger.acked < plan.devices or (await entrant.meter.read()).stored < wanted:
        entrant.check_alive()
        if pacer.now_ms() > give_up_ms:
            raise Unavailable(
                f"{entrant.name} did not store every unit's first record within {LOGINS_WITHIN_S} s; lower --devices"
            )
        await pacer.run(plan.devices, pacer.now_ms() + 1000)
        await asyncio.sleep(0.1 if ledger.acked == plan.devices else 0)
    return wanted


async def _race(plan: Plan, records: Records, entrant: Entrant, units: Units, before: int) -> Figures:
    pace = Schedule(plan.devices, plan.interval_s, now_ms())
    opens_ms = pace.start_ms + plan.warm_up_s * 1000
    closes_ms = opens_ms + plan.duration_s * 1000
    give_up_ms, total = closes_ms + DRAIN_S * 1000 + round(entrant.pause_s * 1000), pace.before(closes_ms)
    ledger = Ledger(pace, total)
    pacer = Pacer(ledger, _wire(units, records, plan.devices))

    async def mark(at_ms: int) -> Mark:
        while True:
            entrant.check_alive()
            if (left_ms := at_ms - pacer.now_ms()) <= 0:
                break
            await asyncio.sleep(min(left_ms / 1000, 1))
        sent, reading = ledger.sent, await entrant.meter.read()
        return Mark(sent, reading._replace(stored=reading.stored - before))

    sending = asyncio.create_task(pacer.run(total, give_up_ms))
    try:
        say(f"{entrant.name}: warming up for {plan.warm_up_s:,} s at {plan.per_s:,.0f} records a second.")
        first = await mark(opens_ms)
        say(f"{entrant.name}: measuring for {plan.duration_s:,} s.")
        final = last = await mark(closes_ms)
        await sending
        while final.reading.stored < total and pacer.now_ms() < give_up_ms:
            final = await mark(pacer.now_ms() + 500)
    finally:
        sending.cancel()
    return {
        "name": entrant.name,
        **heat_figures(first, last, final, plan.per_s, entrant.pause_s),
        "ack_p99_ms": ledger.latency_ms(99, pace.before(opens_ms)),
        "unanswered": ledger.unanswered,
        "failures": dict(units.failures),
        "generator_limited": ledger.sent_late + total - ledger.sent > LATE_SHARE * total,
    }


async def run_heat(plan: Plan, records: Records, entrant: Entrant) -> Figures:
    # The units stay connected to the end: hanging up is work for the server too.
    with contextlib.closing(Units(records.imeis, entrant.address)) as units:
        return await _race(plan, records, entrant, units, await _log_in(plan, records, entrant, units))
