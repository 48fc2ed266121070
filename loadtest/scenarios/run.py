"""Runs a scenario's steps until one is not held, and gives the whole result."""

import os
from pathlib import Path
from typing import Any

from loadtest import floor
from loadtest.fleet import Fleet, Schedule
from loadtest.frames import Identity
from loadtest.progress import say
from loadtest.run import Setup, still
from loadtest.scenarios import objectives, report
from loadtest.scenarios.named import Named
from loadtest.scenarios.objectives import Figures
from loadtest.scenarios.site import Site, site_for
from loadtest.scenarios.spec import Scenario
from loadtest.scenarios.step import run_step
from loadtest.scenarios.traffic import FLEETS
from loadtest.tours import Rates
from schemas.errors import Unavailable
from schemas.times import rfc3339


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return round(value, 2) + 0.0 if isinstance(value, float) else value


async def _floor_us(scenario: Scenario, site: Site, step: Figures) -> float | None:
    """Always that of native frames, whatever the scenario speaks."""
    if not (site.servers and site.database):
        return None
    say("Measuring the floor.")
    devices = step["devices"]
    fleet = Fleet(devices, scenario.fleet.seed, Rates())
    schedule = Schedule(devices, scenario.fleet.interval_s, step["start_ms"])
    identities = site.identities or [Identity(n.to_bytes(8), 1, os.urandom(64)) for n in range(devices)]
    async with still(site.target, site.servers):
        ack_loop_us = await floor.ack_loop_us(fleet, schedule, identities, step["scheduled"])
        copy = await floor.copy_us(site.database, fleet, schedule, step["scheduled"])
    return ack_loop_us + copy.client_us + (copy.server_us or 0)


async def _steps(scenario: Scenario, site: Site) -> tuple[list[Figures], list[str]]:
    """The steps that were measured, and what gave way."""
    own, floor_us = scenario.fleet, None
    fleet = FLEETS[own.protocol](own.devices, own.seed, Rates(own.harsh_per_hour, own.dropouts_per_hour), own.area)
    steps: list[Figures] = []
    for devices in scenario.sizes:
        try:
            step = await run_step(scenario, site, fleet, devices)
        except Unavailable as error:
            if not steps:
                raise
            return steps, [str(error)]
        floor_us, cpu_us = floor_us or await _floor_us(scenario, site, step), step["cpu_us_per_report"]
        step |= {"floor_us_per_report": floor_us, "cpu_over_floor": cpu_us / floor_us if cpu_us and floor_us else None}
        step = _rounded(step)
        step["objectives"] = objectives.judged(scenario.objectives, step)
        step["problems"] = objectives.missed(step["objectives"])
        step["held"] = not step["problems"]
        steps.append(step)
        if not step["held"]:
            return steps, step["problems"]
    return steps, []


def result(name: str, scenario: Scenario, steps: list[Figures], gave_way: list[str]) -> Figures:
    """Its figures are those of the last step that was held, or else of the first."""
    held = [step for step in steps if step["held"]]
    main, first_ms, ramp = (held or steps)[-1], steps[0]["start_ms"], None
    verdicts = main["objectives"]
    if scenario.ramp:
        held_devices = main["devices"] if held else 0
        ramp = {
            "held_devices": held_devices,
            "held_reports_per_s": main["reports_per_s"] if held else 0,
            "broke_at_devices": scenario.sizes[len(held)] if gave_way else None,
            "gave_way": gave_way,
            "generator_limited": not steps[-1]["held"] and steps[-1]["generator_limited"],
        }
        verdicts = objectives.of_ramp(scenario, steps, held_devices)
    problems = objectives.missed(verdicts)
    series = [
        point | {"t_s": round(point["t_s"] + (step["start_ms"] - first_ms) / 1000, 2), "devices": step["devices"]}
        for step in steps
        for point in step["series"]
    ]
    apart = ("series", "start_ms")
    return {
        "ok": not problems,
        "name": name,
        "started": rfc3339(first_ms),
        "scenario": scenario.model_dump(exclude_none=True),
        **{key: value for key, value in main.items() if key not in (*apart, "held")},
        "objectives": verdicts,
        "problems": problems,
        "not_measured": [verdict["name"] for verdict in main["objectives"] if verdict["met"] is None],
        "ramp": ramp,
        "steps": [{key: value for key, value in step.items() if key not in apart} for step in steps] if ramp else [],
        "series": series,
    }


async def run(name: str, scenario: Scenario, where: Setup | Named, folder: Path | None = None) -> Figures:
    """Cancelling it cleans up too. With a `folder`, the report is written there."""
    if folder:
        report.make_room(folder)
    async with site_for(scenario, where) as site:
        found = result(name, scenario, *await _steps(scenario, site))
        found |= {"target": None if site.service else site.target.http, "cpu_not_counted": site.not_counted}
        found["warm_up_s"] = round(site.warm_up_s, 2)
    if folder:
        try:
            say(f"The report is {report.write(found, folder)}")
        except OSError as error:
            found["ok"] = False
            found["problems"].append(f"The report could not be written to {folder}: {error.strerror}")
    return found
