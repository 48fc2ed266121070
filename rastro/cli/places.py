"""Commands for places. They work on the database, whether or not the service runs."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Argument, Option, Typer

from rastro.cli.loadtest import setup_of
from rastro.cli.options import AsJson, DataDir, Encoding, printable
from rastro.cli.runs import finish
from rastro.data_dir import opened
from rastro.settings import load
from schemas.files.places import PlaceOptions, read_places
from schemas.files.text import one_line
from storage.database import Connection
from storage.dispatch import places

app = Typer(help="Places to send vehicles to.", no_args_is_help=True)
bench = Typer()

T = TypeVar("T")


def _run(folder: Path | None, work: Callable[[Connection], Awaitable[T]], *, create: bool = False) -> T:
    async def in_transaction() -> T:
        async with opened(load(data_dir=folder), create=create) as (database, _), database.transaction() as connection:
            return await work(connection)

    return asyncio.run(in_transaction())


@app.command("import")
def import_file(
    file: Annotated[Path, Argument(help="CSV, GeoJSON, KML, KMZ or GPX.")],
    data_dir: DataDir = None,
    category: Annotated[str | None, Option(help="For the places that have none.")] = None,
    name_field: Annotated[str | None, Option(help="The column or property that has the names.")] = None,
    encoding: Encoding = None,
    replace: Annotated[bool, Option("--replace", help="Delete stored places of its categories that it lacks.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the places as JSON lines, and store nothing.")] = False,
) -> None:
    """Import a file: all of it or none. Importing it twice changes nothing."""
    read = read_places(file.read_bytes(), file.name, PlaceOptions(one_line(category or ""), name_field, encoding))
    if dry_run:
        print("\n".join(json.dumps(place._asdict()) for place in read))
        return
    done = _run(data_dir, lambda connection: places.import_places(connection, read, replace=replace), create=True)
    print(", ".join(f"{count} {what}" for what, count in done._asdict().items() if count or what == "created") + ".")


@app.command()
def search(
    words: Annotated[list[str] | None, Argument(help="In any order, with any accents and case.")] = None,
    data_dir: DataDir = None,
    category: Annotated[str | None, Option(help="Only this category.")] = None,
    limit: Annotated[int, Option(min=1, max=1_000_000)] = 20,
    as_json: AsJson = False,
) -> None:
    """Find places by name, address or keyword."""
    text, only = one_line(" ".join(words or ())), one_line(category or "")
    found = _run(data_dir, lambda connection: places.search(connection, text, only, None, limit))
    if as_json:
        print(json.dumps(found, indent=2))
        return
    columns = ("id", "name", "address", "category", "lat", "lon")
    for row in (columns, *([place[column] for column in columns] for place in found)):
        print("\t".join(map(printable, row)))


@bench.command("map")
def map_load(
    devices: Annotated[int, Option(min=1, max=500_000, help="Simulated vehicles.")] = 10_000,
    interval: Annotated[int, Option(min=1, max=60, help="Seconds between a vehicle's reports.")] = 5,
    duration: Annotated[int, Option(min=1, max=600, help="Seconds of load.")] = 30,
    viewers: Annotated[int, Option(min=1, max=50, help="Open maps, each asking once a second.")] = 4,
    place_count: Annotated[int, Option("--places", min=0, max=500_000, help="Made-up places to search.")] = 0,
    max_ms: Annotated[float, Option(help="A request that is slower at p95 fails the run.")] = 500,
    separate_api: Annotated[bool, Option("--separate-api", help="Ask a `rastro api` process of its own.")] = False,
    as_json: AsJson = False,
) -> None:
    """Time the live map, the searches and the nearest vehicles while a fleet reports, and check the map."""
    from loadtest import map_run

    plan = map_run.Plan(devices, interval, duration, viewers, place_count, max_ms, separate_api)
    finish(map_run.run(plan, setup_of(load())), map_run.readable, as_json)
