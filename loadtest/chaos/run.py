"""One fault run: a round with no fault, then a round for each, until one fails."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any

from loadtest.chaos import checks, faults
from loadtest.chaos.outcome import Counts, Round, results
from loadtest.chaos.plan import ROUND_WITHIN_S, Plan
from loadtest.chaos.proof import NotShown, until
from loadtest.chaos.rig import Rig, rig_for
from loadtest.progress import say
from schemas.errors import Unavailable
from schemas.records import Topic
from storage import arrears


async def _no_fault(rig: Rig) -> str:
    await faults.shared_out(rig.processes.processors)
    return ""


async def _at_rest(rig: Rig) -> bool:
    """Whether every record is processed and every event published, so that what is wrong now stays wrong."""
    rig.processes.check_alive()
    if not (await rig.topics.consumed(Topic.REPORTS) and await rig.topics.consumed(Topic.ALARMS)):
        return False
    for database in (rig.database, rig.twin):
        async with database.connection() as connection:
            if await arrears.any_left(connection):
                return False
    async with rig.database.connection() as connection:
        return not await connection.fetchval("SELECT count(*) FROM event_outbox")


async def _check(rig: Rig, verdict: checks.Verdict) -> Counts:
    ledger = rig.traffic.ledger
    async with rig.database.connection() as connection:
        findings = await rig.audit.findings(connection)
        events, alarms = await checks.stored_events(connection), await checks.stored_alarms(connection)
    async with rig.twin.connection() as connection:
        undisturbed = await checks.stored_events(connection)
    published = [record.value for record in await rig.topics.records(Topic.EVENTS)]
    verdict.check_rows(ledger, findings)
    verdict.check_alarms(rig.traffic.alarms.raised, alarms)
    verdict.check_dead_letters(dict(record.headers) for record in await rig.topics.records(Topic.DEAD_LETTERS))
    verdict.check_against_twin(events, undisturbed)
    verdict.check_topic(events, published)
    return Counts(
        acked=ledger.acked,
        resent=ledger.resent,
        stored=findings.stored,
        alarms=len(alarms),
        harsh_events=findings.harsh_found,
        zone_events=findings.zone_events,
        published=len(published),
    )


async def _round(rig: Rig, name: str, make: Callable[[Rig], Awaitable[str]]) -> Round:
    outcome, started, calm_s = Round(name), time.monotonic(), rig.plan.lengths.calm
    try:
        async with asyncio.timeout(ROUND_WITHIN_S):
            async with rig.traffic.flowing():
                await asyncio.sleep(calm_s)
                outcome.seen = await make(rig)
                await asyncio.sleep(calm_s)
            await rig.traffic.drain()
            await until("every record is processed and every event published", lambda: _at_rest(rig))
            outcome.counts = await _check(rig, outcome.verdict)
            rig.processes.check_alive()
    except (NotShown, Unavailable) as error:
        outcome.verdict.problems.append(str(error))
    except TimeoutError:
        outcome.verdict.problems.append(f"the round was not over within {ROUND_WITHIN_S} s")
    outcome.seconds = round(time.monotonic() - started, 1)
    return outcome


async def run(plan: Plan) -> dict[str, Any]:
    """Cancelling it cleans up too."""
    started, rounds = time.monotonic(), list[Round]()
    async with rig_for(plan) as rig:
        for name, make in [("none", _no_fault), *((fault.value, faults.MAKE[fault]) for fault in plan.faults)]:
            say(f"{time.monotonic() - started:5.0f} s  Fault: {name}")
            rounds.append(await _round(rig, name, make))
            if rounds[-1].verdict.problems:
                break
        logs = rig.processes.log_ends()
        say(f"{time.monotonic() - started:5.0f} s  Cleaning up.")
    return results(plan, rounds, time.monotonic() - started, logs)
