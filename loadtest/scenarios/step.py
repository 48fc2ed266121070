"""One fleet size for one duration: sends it, waits for its rows, checks them, and gives its figures."""

import asyncio
import contextlib
import time
from dataclasses import asdict

import numpy as np

from loadtest.audit import TAIL, Audit, Findings
from loadtest.cpu import cpu_s
from loadtest.fleet import Fleet
from loadtest.outcome import LATE_SHARE
from loadtest.progress import say
from loadtest.run import LOST_AFTER_S, quiet, settled_s
from loadtest.scenarios.objectives import Figures
from loadtest.scenarios.site import Site
from loadtest.scenarios.spec import Scenario
from loadtest.scenarios.traffic import Traffic
from loadtest.scenarios.watch import PROBES_AMONG, Watch, growth
from schemas.bodies import MAX_TRACE_SAMPLES
from schemas.times import now_ms

# Through the API each probe is a request.
API_TAIL = 32


async def _send(traffic: Traffic, watch: Watch) -> None:
    tasks = [asyncio.create_task(traffic.run()), asyncio.create_task(watch.run())]
    try:
        for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def _catch_up(site: Site, audit: Audit, deadline: float) -> tuple[float, bool]:
    """How long after the last ack rows were still seen to be missing, and whether they came."""
    started, behind_s = time.monotonic(), 0.0
    newest = audit.newest(PROBES_AMONG)[-(TAIL if site.database else API_TAIL) :]
    async with site.source() as source:
        while not await audit.found_in(source, newest):
            if time.monotonic() > deadline:
                return behind_s, not site.brokered
            await asyncio.sleep(0.25)
            behind_s = time.monotonic() - started
    return behind_s, True


async def _check(site: Site, audit: Audit, devices: int, deadline: float) -> Findings:
    say(f"Checking the rows and events of {devices:,} devices{'' if site.database else ' through the API'}.")
    async with site.source() as source:
        while not (findings := await audit.check(source, devices)).clean and time.monotonic() < deadline:
            await asyncio.sleep(1)
    return findings


def _sending(traffic: Traffic) -> Figures:
    """Counts are of reports, but for `resent` and those of the network and the generator, which are of messages."""
    live, backlog, flood, weather = traffic.live.ledger, traffic.backlog, traffic.flood, traffic.weather
    streams, took = [*traffic.reports, *traffic.panics], [ms for _, ms in traffic.panic_times_ms()]
    late = [(s.ledger.sent_late + s.total - s.ledger.sent, s.total) for s in streams]
    late += [(flood.sent_late + flood.total - flood.sent, flood.total)] if flood else []
    percents = {"p50": 50, "p99": 99, "max": 100}
    return {
        "scheduled": sum(s.total * s.each for s in streams),
        **{name: sum(getattr(s.ledger, name) * s.each for s in streams) for name in ("sent", "acked", "set_aside")},
        **{name: sum(getattr(s.ledger, name) for s in streams) for name in ("resent", "invalid_acks")},
        **{f"ack_{name}_ms": live.latency_ms(percent) for name, percent in percents.items()},
        "backlog_reports": backlog.total * backlog.each if backlog else 0,
        "backlog_ack_p99_ms": backlog.ledger.latency_ms(99) if backlog else None,
        "panics": sum(s.total for s in traffic.panics),
        "panics_delivered": len(took),
        **{
            f"panic_{name}_ms": int(np.percentile(took, percent, method="higher")) if took else None
            for name, percent in percents.items()
        },
        "network_dropped": weather.dropped,
        "network_acks_dropped": weather.acks_dropped,
        "network_duplicated": weather.duplicated,
        "forged_sent": flood.sent if flood else 0,
        "forged_answered": flood.answered if flood else 0,
        "failures": dict(traffic.failures),
        "waited_for_connection": traffic.waited,
        "generator_limited": any(count > LATE_SHARE * total for count, total in late),
        "generator_sent_late": sum(count for count, _ in late),
        "generator_worst_lag_ms": max(s.ledger.worst_lag_ms for s in streams),
    }


async def run_step(scenario: Scenario, site: Site, fleet: Fleet, devices: int) -> Figures:
    interval_s, duration_s, again = scenario.fleet.interval_s, scenario.duration_s, bool(site.ids)
    # A report's trace reaches this far back, and must not touch the step before.
    reach_ms = min(interval_s, MAX_TRACE_SAMPLES) * 1000 + 1000
    not_before_ms = now_ms() + reach_ms + 1000 if again else 0
    say(f"Registering {devices - len(site.ids):,} devices.")
    await site.grow(devices, scenario.fleet.protocol)
    if site.servers:
        await quiet(site.servers)
    disk_before, rolled_up_before = await site.disk_bytes(), await site.rolled_up()
    with contextlib.closing(Traffic(scenario, site, fleet, devices)) as traffic:
        await traffic.prepare(not_before_ms)
        start_ms = traffic.live.ledger.schedule.start_ms
        audit = Audit(fleet, traffic.account, site.ids, start_ms - reach_ms if again else None)
        watch = Watch(site, traffic, audit, duration_s)
        say(f"Sending {devices / interval_s:,.0f} live reports a second from {devices:,} devices for {duration_s:,} s.")
        await asyncio.sleep((start_ms - now_ms() - 200) / 1000)
        servers_s, generator_s = cpu_s(site.servers), time.process_time()
        await _send(traffic, watch)
        generator_s = time.process_time() - generator_s
    # Without a broker an ack follows the commit, so a row that is not there now is lost.
    deadline = time.monotonic() + ((scenario.objectives.catch_up_s or 0) + LOST_AFTER_S if site.brokered else 0)
    catch_up_s, caught_up = await _catch_up(site, audit, deadline)
    events_behind_s = await settled_s(site.database) if site.database else None
    if not site.database:
        # The API does not say whether late reports are still to be judged.
        deadline = max(
            deadline, time.monotonic() + LOST_AFTER_S * (bool(traffic.backlog or traffic.live.ledger.resent))
        )
    servers_s, disk_after = cpu_s(site.servers) - servers_s, await site.disk_bytes()
    rolled_up = await site.rolled_up() - rolled_up_before
    checked = devices if site.database else min(devices, site.check_devices or devices)
    check_started = time.monotonic()
    findings = await _check(site, audit, checked, deadline)

    counts, series, stored, sending = asdict(findings), watch.series(), findings.stored, _sending(traffic)
    disk: list[float | None] = [None, None]
    if disk_before and disk_after and stored:
        disk = [(after - before) / stored for before, after in zip(disk_before, disk_after, strict=True)]
    return {
        "devices": devices,
        "reports_per_s": devices / interval_s,
        "start_ms": start_ms,
        **sending,
        "checked_devices": checked,
        "check_s": time.monotonic() - check_started,
        **counts.pop("faults"),
        **counts,
        "catch_up_s": catch_up_s,
        "caught_up": caught_up,
        "events_behind_s": events_behind_s,
        "rolled_up": rolled_up if site.service else None,
        "lag_max_s": max((p["lag_s"] for p in series if p["lag_s"] is not None), default=None),
        "lag_growth_s": growth(series, "lag_s", duration_s),
        "cpu_us_per_report": servers_s * 1e6 / stored if site.servers and stored else None,
        "memory_mb": max((p["memory_mb"] for p in series if p["memory_mb"]), default=None),
        "memory_growth_mb": growth(series, "lasting_mb", duration_s),
        "disk_bytes_per_report": disk[0],
        "database_bytes_per_report": disk[1],
        "generator_us_per_report": generator_s * 1e6 / max(sending["sent"], 1),
        "series": series,
    }
