"""Commands that put a service under load."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from loadtest.chaos.names import Fault, faults_named
from rastro.cli.options import AsJson
from rastro.cli.runs import finish
from rastro.settings import Settings, load

if TYPE_CHECKING:
    from loadtest.run import Setup

app = Typer(help="Measure the service under a simulated fleet.", no_args_is_help=True)


def setup_of(settings: Settings) -> "Setup":
    from loadtest.run import Setup
    from rastro.master_key import key_path
    from rastro.prepare import broker_of

    chosen = {"RASTRO_RECEIVERS": str(settings.receivers)}
    # Events are planted for the default limits.
    for name in ("harsh_braking_kmh_per_s", "harsh_acceleration_kmh_per_s"):
        chosen[f"RASTRO_{name.upper()}"] = str(Settings.model_fields[name].default)
    if settings.database_url:
        # A database belongs to the first key that it meets, so that key must outlive the run's folder.
        chosen["RASTRO_MASTER_KEY_FILE"] = str(key_path(settings).resolve())
    return Setup(chosen, settings.database_url is not None, broker_of(settings, "") if settings.kafka else None)


@app.command()
def run(
    devices: Annotated[int, Option(help="Simulated vehicles.")] = 1000,
    interval: Annotated[float, Option(help="Whole seconds between a vehicle's reports.")] = 5,
    duration: Annotated[float, Option(help="Seconds of load.")] = 30,
    zones: Annotated[int, Option(help="Zones in the fleet's way.")] = 100,
    receivers: Annotated[int | None, Option(help="UDP receiver processes.", show_default="1")] = None,
    seed: Annotated[int, Option(help="Chooses the routes and zones.")] = 1,
    harsh_per_hour: Annotated[float, Option(help="Planted harsh events, for each vehicle.")] = 2,
    dropouts_per_hour: Annotated[float, Option(help="Planted receiver dropouts, for each vehicle.")] = 1,
    max_ack_p99_ms: Annotated[float, Option(help="Slower acks fail the run.")] = 2000,
    max_catch_up_s: Annotated[float, Option(help="Rows further behind the last ack fail the run.")] = 10,
    as_json: AsJson = False,
) -> None:
    """Start a service, send it a steady load, check what it stored, and print what that cost."""
    from loadtest import run as steady
    from loadtest.outcome import readable
    from loadtest.plan import Plan

    plan = Plan(
        devices=devices,
        interval_s=interval,
        duration_s=duration,
        zones=zones,
        seed=seed,
        harsh_per_hour=harsh_per_hour,
        dropouts_per_hour=dropouts_per_hour,
        max_ack_p99_ms=max_ack_p99_ms,
        max_catch_up_s=max_catch_up_s,
    )
    finish(steady.run(plan, setup_of(load(receivers=receivers))), readable, as_json)


@app.command()
def alarms(
    devices: Annotated[int, Option(min=1, max=100_000, help="Vehicles, each with an hour of backlog.")] = 5000,
    duration: Annotated[float, Option(min=1, max=600, help="Seconds of panics.")] = 30,
    max_ms: Annotated[float, Option(help="A slower panic fails the run.")] = 1000,
    as_json: AsJson = False,
) -> None:
    """Time panics from frame to webhook while a backlog of positions drains."""
    from loadtest import alarm_run

    finish(alarm_run.run(devices, duration, max_ms, setup_of(load())), alarm_run.readable, as_json)


@app.command()
def trackers(
    devices: Annotated[int, Option(min=1, max=25_000, help="Teltonika units, each with a TCP connection.")] = 1000,
    interval: Annotated[float, Option(min=0.1, max=600, help="Seconds between a unit's packets.")] = 5,
    duration: Annotated[float, Option(min=1, max=3600, help="Seconds of load.")] = 30,
    records: Annotated[int, Option(min=1, max=14, help="Records in a packet.")] = 1,
    max_ack_p99_ms: Annotated[float, Option(help="Slower acks fail the run.")] = 2000,
    as_json: AsJson = False,
) -> None:
    """Hold many Teltonika connections that report steadily, and print their cost in memory and CPU."""
    from loadtest import tracker_run

    wanted = tracker_run.Load(devices, interval, duration, records, max_ack_p99_ms)
    finish(tracker_run.run(wanted, setup_of(load())), tracker_run.readable, as_json)


@app.command()
def chaos(
    short: Annotated[bool, Option("--short", help="Every fault, with short outages.")] = False,
    fault: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=f"Only this fault; may be repeated. One of {', '.join(Fault)}."),
    ] = None,
    devices: Annotated[int | None, Option(help="Simulated vehicles.", show_default="1000; 400 if short")] = None,
    stack: Annotated[
        Path | None,
        Option(metavar="DIR", help="A running local stack, whose servers will be stopped.", show_default="its own"),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Kill, freeze and stop the service's processes and servers under load, and check that nothing is lost."""
    from loadtest.chaos.outcome import readable
    from loadtest.chaos.plan import Plan
    from loadtest.chaos.run import run as disturbed

    if devices is None:
        devices = 400 if short else 1000
    finish(disturbed(Plan(faults_named(fault or []), devices, short, stack)), readable, as_json)
