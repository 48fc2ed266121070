"""Commands that read a recorded drive."""

import asyncio
import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from rastro.cli.options import AsJson, DataDir, Encoding
from rastro.settings import load
from schemas.drive import Drive
from schemas.errors import InputError

app = Typer()

_PANEL = "For a file that is ambiguous"
Format = Annotated[str | None, Option("--format", help="nmea, gpx or csv.", rich_help_panel=_PANEL)]
SpeedUnit = Annotated[str | None, Option(help="kmh, ms, mph or knots.", rich_help_panel=_PANEL)]
DateOrder = Annotated[str | None, Option(help="dmy, mdy or ymd.", rich_help_panel=_PANEL)]
Timezone = Annotated[str | None, Option(help="Of times with no offset: a name or -03:00.", rich_help_panel=_PANEL)]
Date = Annotated[str | None, Option(help="Of the first fix, as YYYY-MM-DD.", rich_help_panel=_PANEL)]
Columns = Annotated[list[str] | None, Option("--column", metavar="FIELD=HEADER", rich_help_panel=_PANEL)]


def _read(file: Path, columns: list[str] | None, **options: str | None) -> Drive:
    from schemas.files.drives import DriveOptions, read_drive

    if wrong := [column for column in columns or () if "=" not in column]:
        raise InputError(f'--column takes FIELD=HEADER, as in speed=Velocidad, not "{wrong[0]}"')
    named = dict(column.split("=", 1) for column in columns or ())
    data = sys.stdin.buffer.read() if str(file) == "-" else file.read_bytes()
    return read_drive(data, file.name, DriveOptions(columns=named, **options))


@app.command()
def analyze(
    file: Path,
    zones: Annotated[Path | None, Option(help="A GeoJSON, KML or KMZ file.")] = None,
    as_json: AsJson = False,
    harsh_braking_kmh_per_s: Annotated[
        float | None, Option("--harsh-braking-kmh-per-s", "--braking", show_default="20")
    ] = None,
    harsh_acceleration_kmh_per_s: Annotated[
        float | None, Option("--harsh-acceleration-kmh-per-s", "--acceleration", show_default="15")
    ] = None,
    speed_limit_kmh: Annotated[float | None, Option(min=1, max=500, help="The vehicle's own limit.")] = None,
    group: Annotated[str | None, Option(help="The vehicle's group, for zones that have one.")] = None,
    file_format: Format = None,
    encoding: Encoding = None,
    speed_unit: SpeedUnit = None,
    date_order: DateOrder = None,
    timezone: Timezone = None,
    date: Date = None,
    column: Columns = None,
) -> None:
    """Run the service's rules on a recorded drive (NMEA, GPX or CSV), with no server."""
    from processors.harsh import HarshLimits
    from processors.zone_walk import Vehicle
    from rastro.summary import readable, summarise
    from schemas.files.zones import ZoneFile, read_zones

    settings = load(
        harsh_braking_kmh_per_s=harsh_braking_kmh_per_s, harsh_acceleration_kmh_per_s=harsh_acceleration_kmh_per_s
    )
    drive = _read(
        file,
        column,
        format=file_format,
        encoding=encoding,
        speed_unit=speed_unit,
        date_order=date_order,
        timezone=timezone,
        date=date,
    )
    zone_file = read_zones(zones.read_bytes(), zones.name) if zones else ZoneFile([])
    limits = HarshLimits(settings.harsh_braking_kmh_per_s, settings.harsh_acceleration_kmh_per_s)
    summary = summarise(drive, zone_file, limits, Vehicle(group, speed_limit_kmh))
    print(json.dumps(summary, indent=2) if as_json else readable(summary, file.name))


@app.command()
def replay(
    file: Path,
    device: Annotated[str, Option(metavar="ID", help="The native device to send it as.")],
    register: Annotated[bool, Option("--register", help="Register the device if it is unknown.")] = False,
    data_dir: DataDir = None,
    to: Annotated[
        str | None, Option(metavar="HOST:PORT", help="A UDP receiver.", show_default="the data folder's")
    ] = None,
    as_json: AsJson = False,
    file_format: Format = None,
    encoding: Encoding = None,
    speed_unit: SpeedUnit = None,
    date_order: DateOrder = None,
    timezone: Timezone = None,
    date: Date = None,
    column: Columns = None,
) -> None:
    """Send a recorded drive, re-dated to end now, as encrypted UDP frames to a running service."""
    from rastro.replay import replay_drive

    drive = _read(
        file,
        column,
        format=file_format,
        encoding=encoding,
        speed_unit=speed_unit,
        date_order=date_order,
        timezone=timezone,
        date=date,
    )
    sent = asyncio.run(replay_drive(load(data_dir=data_dir), drive, device, to, register=register))
    if as_json:
        print(json.dumps(sent, indent=2))
        return
    print(
        f"{sent['reports']} reports in {sent['frames']} frames, all acknowledged, dated {sent['from']} to {sent['to']}."
    )
    if sent["frames_set_aside"]:
        print(f"{sent['frames_set_aside']} frames had reports that were set aside; see /api/v1/set-aside.")
