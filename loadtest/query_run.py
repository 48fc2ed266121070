"""Times a vehicle's day and a fleet's ranking through the API of a service that holds a long history."""

import contextlib
import math
import secrets
import statistics
import time
from datetime import timedelta
from typing import Any, NamedTuple

import httpx

from loadtest import enrol, query_history
from loadtest.cpu import cpu_s
from loadtest.own_service import Target
from loadtest.progress import say
from loadtest.query_history import REPORTS_EACH
from loadtest.run import Setup, server_processes, start_own
from schemas.errors import InputError, Unavailable
from schemas.times import DAY_MS, now_ms, rfc3339, to_datetime
from storage import devices
from storage.database import Database
from storage.quality import made_up

DAY_REQUESTS = 100
RANKING_REQUESTS = 7


class Plan(NamedTuple):
    reports: int
    vehicles: int
    days: int
    max_day_ms: float
    max_ranking_ms: float


async def _timed(api: httpx.AsyncClient, path: str, query: dict[str, Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    try:
        answer = (await api.get(path, params=query)).raise_for_status()
    except httpx.HTTPError as error:
        raise Unavailable(f"GET {path} failed: {error}") from None
    return (time.perf_counter() - began) * 1000, answer.json()


async def _register(target: Target, database: Database, group: str, count: int) -> dict[str, int]:
    ids = [f"{group}-{number}" for number in range(count)]
    await enrol.register(target, ids, group)
    async with database.connection() as connection:
        return {device.id: device.unit for device in await devices.page(connection, "", None, group)}


async def _time_days(api: httpx.AsyncClient, units: dict[str, int], start_ms: int) -> tuple[list[float], bool]:
    times, right, ids = [], True, list(units)
    for number in range(DAY_REQUESTS):
        device, since = ids[number * 37 % len(ids)], start_ms + 35_000 * number + 1
        span = {"from": rfc3339(since), "to": rfc3339(since + DAY_MS)}
        ms, found = await _timed(api, f"/devices/{device}/quality", span)
        times.append(ms)
        right &= math.isclose(found["distance_km"], 24 * query_history.speed_kmh(units[device]), abs_tol=0.02)
    return times, right


async def _time_rankings(
    api: httpx.AsyncClient, plan: Plan, span: dict[str, Any], units: list[int]
) -> tuple[list[float], bool]:
    times, right = [], True
    for number in range(RANKING_REQUESTS):
        order, brakes = (("best", min), ("worst", max))[number % 2]
        ms, found = await _timed(api, "/quality/ranking", {**span, "order": order, "limit": 100})
        times.append(ms)
        first = [found["total"], *(found["items"][0][name] for name in ("distance_km", "harsh_braking"))]
        right &= first == [plan.vehicles, 100 * plan.days, plan.days * brakes(unit % 7 for unit in units)]
    return times, right


async def run(plan: Plan, setup: Setup, database_url: str | None) -> dict[str, Any]:
    if database_url:
        await _refuse_a_fleets_database(database_url)
    name, settings = f"load-{secrets.token_hex(4)}", {**setup.settings, "RASTRO_TIMEZONE": "UTC"}
    start_ms = now_ms() // DAY_MS * DAY_MS - 2 * DAY_MS
    last_day = to_datetime(start_ms).date() - timedelta(2)
    first_day = last_day - timedelta(plan.days - 1)
    async with contextlib.AsyncExitStack() as stack:
        service, target, database = await start_own(setup, name, settings, stack)
        bearer = {"Authorization": f"Bearer {target.token}"}
        api = httpx.AsyncClient(base_url=f"{target.http}/api/v1", headers=bearer, timeout=600, trust_env=False)
        await stack.enter_async_context(api)

        reporting = await _register(target, database, f"{name}-day", math.ceil(plan.reports / REPORTS_EACH))
        ranked = list((await _register(target, database, name, plan.vehicles)).values())
        count, units = len(reporting) * REPORTS_EACH, sorted(reporting.values())
        say(f"Storing {count:,} reports, and {plan.days} days of {plan.vehicles:,} vehicles.")
        servers, unseen = await server_processes(service, setup._replace(kafka=None), database)
        async with database.connection() as connection:
            await made_up.write_rollups(connection, ranked, first_day, plan.days)
            await query_history.copy_reports(connection, units, start_ms)
            say("Waiting for the service to roll the reports up.")
            before_s = cpu_s(servers)
            await query_history.mark_reports(connection, units, start_ms)
            for device in reporting:
                await _timed(api, f"/devices/{device}/quality", {})
            rolling_s = cpu_s(servers) - before_s
            await made_up.settle(connection)
        say("Asking.")
        days, days_right = await _time_days(api, reporting, start_ms)
        rankings, rankings_right = await _time_rankings(api, plan, {"from": first_day, "to": last_day}, ranked)

    day_ms, ranking_ms = statistics.median(days), statistics.median(rankings)
    checks = {
        "a vehicle's day had the wrong distance": days_right,
        "a ranking was wrong": rankings_right,
        f"a vehicle's day took {plan.max_day_ms:g} ms or more": day_ms < plan.max_day_ms,
        f"a ranking took {plan.max_ranking_ms:g} ms or more": ranking_ms < plan.max_ranking_ms,
    }
    return {
        "reports": count,
        "vehicles": plan.vehicles,
        "days": plan.days,
        "rollup_us_per_report": None if unseen else round(rolling_s * 1e6 / count, 1),
        "vehicle_day_p50_ms": round(day_ms, 1),
        "vehicle_day_max_ms": round(max(days), 1),
        "ranking_p50_ms": round(ranking_ms, 1),
        "ranking_max_ms": round(max(rankings), 1),
        "problems": [problem for problem, holds in checks.items() if not holds],
        "ok": all(checks.values()),
    }


def readable(found: dict[str, Any]) -> str:
    cost = found["rollup_us_per_report"]
    lines = [
        f"A vehicle's day  median {found['vehicle_day_p50_ms']} ms, longest {found['vehicle_day_max_ms']} ms, "
        f"among {found['reports']:,} reports",
        f"A ranking        median {found['ranking_p50_ms']} ms, longest {found['ranking_max_ms']} ms, "
        f"of {found['vehicles']:,} vehicles over {found['days']} days",
        f"Rolling up       {'unknown: the database is not on this machine' if cost is None else f'{cost} µs a report'}",
    ]
    return "\n".join([*lines, *(f"FAILED: {problem}" for problem in found["problems"])])


async def _refuse_a_fleets_database(url: str) -> None:
    """The made-up history would stay in it."""
    database = Database(url)
    try:
        async with database.connection() as connection:
            if await made_up.has_devices(connection):
                raise InputError("RASTRO_DATABASE_URL: this run leaves made-up history behind; give an empty database")
    finally:
        await database.close()
