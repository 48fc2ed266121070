"""What `rastro report` and `rastro sql-url` do."""

import asyncio
import contextlib
import sys
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import orjson
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from console.quality import tables
from console.quality.tables import Export
from processors.quality import catch_up
from rastro.cli.options import printable
from rastro.data_dir import opened, shared_database_url
from rastro.settings import Settings
from schemas.errors import InputError
from schemas.files.tables_out import Format, shown
from schemas.quality import USUAL_MS, Period, Scope, interval_of
from storage import devices, drivers
from storage.database import Database
from storage.quality import reader, settings
from storage.quality.figures import Ranking

CATCH_UP_WITHIN_S = 20
# What fits a terminal. Files and JSON have every column.
_SCORED = """day hour rank device driver group score distance_km driving_s harsh_braking harsh_acceleration
    over_limit_s judged_share"""
_PRINTED = {
    "ranking": _SCORED,
    "rollups": _SCORED,
    "trips": "device driver started duration_s distance_km max_speed_kmh harsh_braking harsh_acceleration",
    "events": "device driver type time speed_kmh zone",
    "positions": "device time lat lon speed_kmh",
}


class Question(NamedTuple):
    table: tables.Table
    start: str | None
    end: str | None
    device: str | None
    driver: str | None
    group: str | None
    ranking: Ranking
    period: Period


@contextlib.asynccontextmanager
async def _export(service: Settings, asked: Question) -> AsyncIterator[tuple[Database, Export]]:
    async with opened(service) as (database, _):
        async with database.connection() as connection:
            zone = await settings.zone(connection)
            unit = (await devices.get(connection, asked.device)).unit if asked.device else None
            if asked.driver:
                await drivers.get(connection, asked.driver)
        if "timezone" in service.model_fields_set and service.timezone != zone.key:
            until = f"until the service is started with RASTRO_TIMEZONE={service.timezone}"
            print(f"Note: days follow {zone.key} {until}.", file=sys.stderr)
        interval = interval_of(asked.start, asked.end, zone, USUAL_MS)
        try:
            if asked.table not in ("positions", "events"):
                await asyncio.wait_for(catch_up(database, unit), None if unit else CATCH_UP_WITHIN_S)
        except TimeoutError:
            print("Note: rollups are still catching up, so some driving is not counted yet.", file=sys.stderr)
        scope = Scope([unit] if unit else None, asked.driver, asked.group)
        yield database, Export(asked.table, scope, interval, zone, asked.ranking, asked.period)


def format_of(file: Path) -> Format:
    for form in get_args(Format):
        if file.suffix.lower() == f".{form}":
            found: Format = form
            return found
    raise InputError(f"{file}: end its name in .csv, .geojson, .gpx or .parquet, or give --format")


async def write(service: Settings, asked: Question, form: Format, file: Path | None) -> None:
    """A file is there whole, or is left as it was."""
    async with _export(service, asked) as (database, export):
        if file is None or (file.exists() and not file.is_file()):
            with file.open("wb") if file else contextlib.nullcontext(sys.stdout.buffer) as out:
                async for chunk in export.written(database, form):
                    out.write(chunk)
            return
        partial = file.with_name(f"{file.name}.part")
        try:
            with partial.open("wb") as out:
                async for chunk in export.written(database, form):
                    out.write(chunk)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)


def _cost(row: dict[str, Any]) -> str:
    lost = sorted((-points, name) for name, points in row.items() if name.startswith("lost_") and points)
    return ", ".join(f"{name.removeprefix('lost_').replace('_', ' ')} {-points:g}" for points, name in lost)


def _print_page(names: Sequence[str], rows: Sequence[dict[str, Any]], with_header: bool) -> None:
    cells = [[printable(_cost(row) if name == "points_lost" else row[name]) for name in names] for row in rows]
    if not sys.stdout.isatty():
        sys.stdout.writelines("\t".join(line) + "\n" for line in ([list(names)] if with_header else []) + cells)
        return
    table = Table(*(Column(name.replace("_", " "), overflow="fold") for name in names), box=None)
    for line in cells:
        table.add_row(*map(Text, line))
    Console().print(table)


async def show(service: Settings, asked: Question, as_json: bool) -> None:
    async with _export(service, asked) as (database, export):
        columns, pages = export.read(database)
        names = [name for name in _PRINTED[asked.table].split() if name in columns]
        names += ["points_lost"] if "score" in columns else []
        count = 0
        async for page in pages:
            rows = [shown(columns, row) for row in page]
            if rows and as_json:
                print("," if count else "[", ",\n".join(orjson.dumps(row).decode() for row in rows), sep="\n", end="")
            elif rows:
                _print_page(names, rows, not count)
            count += len(rows)
    if as_json:
        print("\n]" if count else "[]")
    elif not count:
        print("Nothing in this span. Without --from, it is the last 30 days.", file=sys.stderr)


async def sql_url(service: Settings, renew: bool) -> str:
    if (owners := shared_database_url(service)) is None:
        raise InputError(f"no service is running on {service.data_dir}; start it, or give its --data-dir")
    async with opened(service) as (database, master), database.connection() as connection:
        name, epoch = await reader.identity(connection, renew=renew)
        password, parts = master.signing_key(f"sql reader {epoch}").hex(), urlsplit(owners)
        # The owner's own credentials may also be in the query.
        query = [pair for pair in parse_qsl(parts.query) if pair[0] in ("host", "port", "sslmode", "sslrootcert")]
        url = parts._replace(
            netloc=f"{name}:{password}@{parts.netloc.rpartition('@')[2]}",
            path=f"/{quote(await reader.database_name(connection), safe='')}",
            query=urlencode(query),
        ).geturl()
        await reader.admit(connection, name, password, url)
    return url
