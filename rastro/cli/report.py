"""Commands for driving quality. They work on the database."""

import asyncio
import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option, Typer

from rastro.cli.options import AsJson, DataDir
from rastro.cli.runs import finish
from rastro.settings import load
from schemas.errors import InputError

app = Typer()
bench = Typer()

_BOUND = "A day of the fleet's time zone, which is included, or an RFC 3339 time."


@app.command()
def report(
    table: Annotated[Literal["ranking", "rollups", "trips", "events", "positions"], Argument()] = "ranking",
    data_dir: DataDir = None,
    start: Annotated[str | None, Option("--from", help=_BOUND, show_default="30 days before --to")] = None,
    end: Annotated[str | None, Option("--to", help=_BOUND, show_default="now")] = None,
    device: Annotated[str | None, Option(help="Only this vehicle.")] = None,
    driver: Annotated[str | None, Option(help="Only this driver.")] = None,
    group: Annotated[str | None, Option(help="Only this group.")] = None,
    by: Annotated[Literal["vehicle", "driver", "group"], Option(help="Of a ranking or rollups.")] = "vehicle",
    period: Annotated[Literal["hour", "day"], Option(help="Of rollups.")] = "day",
    order: Annotated[Literal["best", "worst"], Option(help="Who comes first in a ranking.")] = "best",
    min_km: Annotated[float, Option(min=0, help="Leave out of a ranking those that drove less.")] = 0,
    form: Annotated[
        Literal["csv", "geojson", "gpx", "parquet"] | None, Option("--format", show_default="by the file's name")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="Write this file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print or export driving quality, trips, events or positions, whether or not the service runs."""
    from rastro import report as reports
    from storage.quality.figures import Ranking

    asked = reports.Question(table, start, end, device, driver, group, Ranking(by, order, min_km), period)
    if output and not form:
        form = reports.format_of(output)
    if form and as_json:
        raise InputError("give --json, or --format and --output, but not both")
    if form == "parquet" and not output and sys.stdout.isatty():
        raise InputError("Parquet is not text; give --output FILE")
    service = load(data_dir=data_dir)
    asyncio.run(reports.write(service, asked, form, output) if form else reports.show(service, asked, as_json))


@app.command()
def sql_url(
    data_dir: DataDir = None,
    new_password: Annotated[bool, Option("--new-password", help="End the URL that was printed before.")] = False,
) -> None:
    """Print a database URL that can read the documented views and nothing else."""
    from rastro import report as reports

    print(asyncio.run(reports.sql_url(load(data_dir=data_dir), new_password)))


@bench.command()
def queries(
    reports: Annotated[int, Option(min=1, max=100_000_000, help="Stored, 18,000 for each vehicle.")] = 10_000_000,
    vehicles: Annotated[int, Option(min=1, max=200_000, help="In the ranking.")] = 50_000,
    days: Annotated[int, Option(min=1, max=93, help="Of the ranking.")] = 30,
    max_day_ms: Annotated[float, Option(help="A slower vehicle's day fails the run.")] = 100,
    max_ranking_ms: Annotated[float, Option(help="A slower ranking fails the run.")] = 1000,
    as_json: AsJson = False,
) -> None:
    """Fill a service with history, and time a vehicle's day and a fleet's ranking through the API."""
    from loadtest import query_run
    from rastro.cli.loadtest import setup_of

    plan = query_run.Plan(reports, vehicles, days, max_day_ms, max_ranking_ms)
    service = load()
    url = service.database_url.get_secret_value() if service.database_url else None
    finish(query_run.run(plan, setup_of(service), url), query_run.readable, as_json)
