"""One steady load run, from starting the service to the figures."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import psutil

from loadtest import enrol, floor
from loadtest.audit import Audit
from loadtest.city import BUENOS_AIRES, random_zones
from loadtest.cpu import cpu_s, local_backend, local_listener
from loadtest.fleet import Fleet
from loadtest.frames import Framer
from loadtest.ledger import Ledger
from loadtest.outcome import Costs, figures
from loadtest.own_service import OwnService, Target, own_service
from loadtest.plan import Plan
from loadtest.progress import say
from loadtest.sender import Sender
from schemas.errors import Unavailable
from schemas.times import now_ms
from storage import arrears, zones
from storage.broker import Broker, delete_topics
from storage.database import Database
from storage.quality import due

# How long unanswered reports are sent again after the schedule ends.
DRAIN_S = 30
# How much longer than a plan allows rows are waited for, to tell late from lost.
LOST_AFTER_S = 60
SETTLED_WITHIN_S = 600
PROGRESS_EVERY_S = 5
QUIET_WITHIN_S = 10
QUIET_CORES = 0.1


class Setup(NamedTuple):
    """RASTRO_ variables for the service on top of the environment's, and which servers are not its own."""

    settings: Mapping[str, str]
    external_database: bool
    kafka: Broker | None

    @property
    def brokers(self) -> list[str]:
        return self.kafka.servers.split(",") if self.kafka else []


async def server_processes(
    service: OwnService, setup: Setup, database: Database
) -> tuple[set[psutil.Process], list[str]]:
    """The processes whose CPU counts, and the servers that can't be seen."""
    found = {f"the Kafka broker {address}": local_listener(address) for address in setup.brokers}
    if setup.external_database:
        async with database.connection() as connection:
            backend = await local_backend(connection)
        found["the PostgreSQL server"] = backend.parent() if backend else None
    unseen = [f"{name}, whose processes are not visible here" for name, process in found.items() if process is None]
    return {service.process, *filter(None, found.values())}, unseen


async def quiet(servers: set[psutil.Process]) -> None:
    """Waits, within a limit, for start-up or a vacuum to end."""
    deadline = time.monotonic() + QUIET_WITHIN_S
    while time.monotonic() < deadline:
        before_s = cpu_s(servers)
        await asyncio.sleep(0.3)
        if cpu_s(servers) - before_s <= 0.3 * QUIET_CORES:
            return
    say("The servers are busy with something else; the CPU figures may suffer.")


@contextlib.asynccontextmanager
async def still(target: Target, servers: set[psutil.Process]) -> AsyncIterator[None]:
    """Quiet servers, whose rollups wait for the block. Work beside the floor would raise it, and flatter a ratio."""
    database = Database(target.database_url)
    try:
        async with database.transaction() as connection:
            await due.lock(connection)
            await connection.execute("SET LOCAL idle_in_transaction_session_timeout = 0")
            await quiet(servers)
            yield
    finally:
        await database.close()


async def _send(sender: Sender, ledger: Ledger, plan: Plan, service: OwnService) -> None:
    start_ms = ledger.schedule.start_ms
    sending = asyncio.create_task(sender.run(plan.reports, start_ms + round((plan.duration_s + DRAIN_S) * 1000)))
    try:
        while not sending.done():
            await asyncio.wait([sending], timeout=PROGRESS_EVERY_S)
            service.check_alive()
            seconds = (sender.now_ms() - start_ms) / 1000
            say(f"{seconds:5.0f} s  {ledger.sent:,} sent, {ledger.acked:,} acknowledged, {ledger.resent:,} resends")
        sending.result()
    finally:
        sending.cancel()


async def _catch_up_s(audit: Audit, database: Database, within_s: float) -> float:
    """How long after the last ack rows were still seen to be missing."""
    started, behind_s = time.monotonic(), 0.0
    async with database.connection() as connection:
        while not await audit.caught_up(connection) and behind_s < within_s:
            await asyncio.sleep(0.25)
            behind_s = time.monotonic() - started
    return behind_s


async def settled_s(database: Database) -> float:
    """Waits, within a limit, until the events of all late reports are worked out. Returns how long that took."""
    started, behind_s = time.monotonic(), 0.0
    async with database.connection() as connection:
        while await arrears.any_left(connection) and behind_s < SETTLED_WITHIN_S:
            await asyncio.sleep(0.25)
            behind_s = time.monotonic() - started
    return behind_s


async def retire(database: Database, zone_ids: list[int]) -> None:
    """Zones that stayed would slow whatever uses the database next."""
    with contextlib.suppress(Unavailable):
        async with database.transaction() as connection:
            for zone_id in zone_ids:
                await zones.delete(connection, zone_id)


async def remove_topics(broker: Broker, prefix: str) -> None:
    try:
        await delete_topics(replace(broker, prefix=prefix))
    except Unavailable as error:
        say(f"The topics {prefix}.* may be left behind: {error}")


async def start_own(
    setup: Setup, name: str, settings: Mapping[str, str], stack: contextlib.AsyncExitStack
) -> tuple[OwnService, Target, Database]:
    """A ready service and its database, which go with the stack. So do its topics, if they are its own."""
    if setup.kafka and not setup.external_database:
        # Records name their unit by its number in one database, so a new database needs new topics.
        settings = {**settings, "RASTRO_KAFKA_PREFIX": name}
        stack.push_async_callback(remove_topics, setup.kafka, name)
    say("Starting a service.")
    service = await stack.enter_async_context(own_service(settings))
    target = await service.ready()
    database = Database(target.database_url)
    stack.push_async_callback(database.close)
    return service, target, database


async def _measure(plan: Plan, setup: Setup, name: str) -> dict[str, Any]:
    async with contextlib.AsyncExitStack() as stack:
        service, target, database = await start_own(setup, name, setup.settings, stack)
        say(f"Registering {plan.devices:,} devices and {plan.zones:,} zones in the group {name}.")
        ids = [f"{name}-{vehicle}" for vehicle in range(plan.devices)]
        identities = await enrol.register(target, ids, name)
        zone_ids = await enrol.import_zones(target, random_zones(BUENOS_AIRES, plan.zones, plan.seed, name))
        if setup.external_database:
            stack.push_async_callback(retire, database, zone_ids)
        fleet, framer = Fleet(plan.devices, plan.seed, plan.rates), Framer(identities)
        servers, unseen = await server_processes(service, setup, database)
        await quiet(servers)

        say(f"Sending {plan.reports:,} reports, {plan.devices / plan.interval_s:,.0f} a second.")
        # Further receivers learn of new devices within half a second.
        ledger = Ledger(plan.schedule(now_ms() + 500), plan.reports)
        audit = Audit(fleet, ledger, ids)
        with Sender(fleet, framer, ledger, target.udp) as sender:
            servers_s, generator_s = cpu_s(servers), time.process_time()
            await _send(sender, ledger, plan, service)
            generator_s = time.process_time() - generator_s
        # Without a broker an ack follows the commit, so a row that is not there now is lost.
        patience_s = plan.max_catch_up_s + LOST_AFTER_S if setup.brokers else 0
        deadline = time.monotonic() + patience_s
        catch_up_s = await _catch_up_s(audit, database, patience_s)
        await settled_s(database)
        servers_s = cpu_s(servers) - servers_s

        say("Checking the database against the ledger.")
        async with database.connection() as connection:
            while not (findings := await audit.findings(connection)).clean and time.monotonic() < deadline:
                await asyncio.sleep(1)

        say("Measuring the floor.")
        async with still(target, servers):
            ack_loop_us = await floor.ack_loop_us(fleet, ledger.schedule, identities, plan.reports)
            copy = await floor.copy_us(database, fleet, ledger.schedule, plan.reports)
        return figures(plan, ledger, findings, Costs(servers_s, generator_s, ack_loop_us, copy, unseen), catch_up_s)


async def run(plan: Plan, setup: Setup) -> dict[str, Any]:
    """Cancelling it cleans up too."""
    return await _measure(plan, setup, f"load-{secrets.token_hex(4)}")
