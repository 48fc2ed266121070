"""The command that races Rastro against Traccar."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from rastro.cli.loadtest import setup_of
from rastro.cli.options import AsJson
from rastro.cli.runs import finish
from rastro.settings import load

app = Typer()

BATCHINGS = ("0", "25ms/500", "250ms/2000")


@app.command()
def race(
    traccar: Annotated[Path, Option(metavar="DIR", help="An unpacked Traccar release. It is only read.")],
    java: Annotated[
        Path | None, Option(metavar="PATH", help="The java program.", show_default="the release's, or the PATH's")
    ] = None,
    devices: Annotated[int, Option(help="Teltonika units, each with a TCP connection.")] = 500,
    interval: Annotated[int, Option(help="Seconds between a unit's records.")] = 5,
    duration: Annotated[int, Option(help="Measured seconds, for each heat.")] = 20,
    warm_up: Annotated[int, Option(help="Seconds of the same load before those.")] = 35,
    zones: Annotated[int, Option(help="Zones in the fleet's way.")] = 10_000,
    radius_km: Annotated[float, Option(help="Of the disc that holds vehicles and zones.")] = 35,
    seed: Annotated[int, Option(help="Chooses the routes and zones.")] = 1,
    batch: Annotated[
        list[str] | None,
        Option(
            metavar="PAUSE/SIZE",
            help="Traccar's insert batching for one heat, as in 100ms/500, or 0 for none; may be repeated.",
            show_default=", ".join(BATCHINGS),
        ),
    ] = None,
    at_least: Annotated[float, Option(help="A lower ratio of Rastro to Traccar's best fails the run.")] = 5,
    as_json: AsJson = False,
) -> None:
    """Send the same Teltonika traffic to Rastro and to Traccar, and compare stored positions a CPU-second."""
    from loadtest.race.outcome import readable
    from loadtest.race.plan import Plan, batching_named
    from loadtest.race.release import java_for, release_in
    from loadtest.race.run import run

    plan = Plan(
        devices=devices,
        interval_s=interval,
        duration_s=duration,
        warm_up_s=warm_up,
        zones=zones,
        radius_km=radius_km,
        seed=seed,
        at_least=at_least,
        batchings=tuple(dict.fromkeys(map(batching_named, batch or BATCHINGS))),
    )
    release = release_in(traccar)
    runtime = java_for(release, java)
    finish(run(plan, setup_of(load()), release, runtime), readable, as_json)
