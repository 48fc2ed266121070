"""Commands for the registry. They work on the database, whether or not the service runs."""

import asyncio
import json
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated

from pydantic import ValidationError
from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer import Argument, Option, Typer

from console.device_forms import keys_csv, public, with_secrets
from rastro.cli.options import AsJson, DataDir, Encoding, printable
from rastro.data_dir import opened
from rastro.settings import load
from schemas.devices import DEFAULT_OVERLAP_S, DeviceSpec
from schemas.errors import InputError, explain
from schemas.files.fleet import read_fleet, read_io_map
from schemas.keys import MasterKey
from schemas.tokens import Tokens
from schemas.trackers import NATIVE, PROTOCOLS, Options
from storage import devices
from storage.database import Connection
from storage.devices import Device
from storage.host import write_private

app = Typer(help="Register, list, revoke and rotate devices.", no_args_is_help=True)

DeviceId = Annotated[str, Argument(metavar="ID")]
Group = Annotated[str | None, Option(help="Only this group.")]


def _run(
    folder: Path | None, work: Callable[[Connection], Awaitable[Device | list[Device]]], *, create: bool = False
) -> tuple[list[Device], MasterKey]:
    async def in_transaction() -> tuple[list[Device], MasterKey]:
        async with opened(load(data_dir=folder), create=create) as (database, master), database.transaction() as db:
            found = await work(db)
        return found if isinstance(found, list) else [found], master

    return asyncio.run(in_transaction())


def _print_secrets(found: list[Device], master: MasterKey) -> None:
    print(json.dumps(with_secrets(found[0], master, Tokens(master)), indent=2))


@app.command()
def register(
    device_id: DeviceId,
    data_dir: DataDir = None,
    name: str | None = None,
    vin: str | None = None,
    plate: str | None = None,
    group: str | None = None,
    speed_limit_kmh: float | None = None,
    hardware_id: Annotated[str | None, Option(help="Up to 16 hexadecimal digits.", show_default="random")] = None,
    protocol: Annotated[str, Option(help=f"Or one of {', '.join(PROTOCOLS)}.")] = NATIVE,
    source_address: Annotated[str | None, Option(help="TRIORGE, NMEA: the IP or IP:PORT that it sends from.")] = None,
    utc_offset_min: Annotated[int | None, Option(help="GT06: how far its clock is ahead of UTC.")] = None,
    speed_unit: Annotated[str | None, Option(help="OsmAnd: knots, ms, kmh or mph.")] = None,
    io_map: Annotated[str | None, Option(help='Teltonika: IO ids, as in "panic=2 crash=none".')] = None,
) -> None:
    """Register a device, and print it with its key and token."""
    fields = {"id": device_id, "name": name, "vin": vin, "plate": plate, "group": group, "protocol": protocol}
    options = Options(source_address, utc_offset_min, speed_unit)._asdict() | {"io_map": io_map and read_io_map(io_map)}
    try:
        spec = DeviceSpec.model_validate(
            {**fields, **options, "speed_limit_kmh": speed_limit_kmh, "hardware_id": hardware_id}
        )
    except ValidationError as error:
        raise InputError(explain(error.errors())) from None
    _print_secrets(*_run(data_dir, lambda db: devices.register(db, [spec]), create=True))


@app.command("list")
def list_devices(data_dir: DataDir = None, group: Group = None, as_json: AsJson = False) -> None:
    """List the devices."""
    found = [public(device) for device in _run(data_dir, lambda db: devices.page(db, "", None, group))[0]]
    if as_json:
        print(json.dumps(found, indent=2))
        return
    columns = ("id", "plate", "group", "hardware_id", "epoch", "revoked_at")
    rows = [[printable(device[column]) for column in columns] for device in found]
    if len(rows) > 1000 or not sys.stdout.isatty():
        sys.stdout.writelines("\t".join(row) + "\n" for row in [list(columns), *rows])
        return
    table = Table(*columns, box=None)
    for row in rows:
        table.add_row(*map(Text, row))
    Console().print(table)


@app.command()
def revoke(device_id: DeviceId, data_dir: DataDir = None) -> None:
    """End a device's keys and tokens. Its history stays."""
    _run(data_dir, lambda db: devices.revoke(db, device_id))
    print(f"{device_id} is revoked.")


@app.command()
def rotate(
    device_id: DeviceId,
    data_dir: DataDir = None,
    overlap_s: Annotated[
        float, Option(min=0, max=366 * 86_400, help="How long the key before stays good.")
    ] = DEFAULT_OVERLAP_S,
    reinstate: Annotated[bool, Option("--reinstate", help="For a revoked device. Its old key stays dead.")] = False,
) -> None:
    """Give a device a new key and token, and print them."""
    _print_secrets(*_run(data_dir, lambda db: devices.rotate(db, device_id, overlap_s, reinstate=reinstate)))


@app.command("import")
def import_fleet(file: Path, data_dir: DataDir = None, encoding: Encoding = None) -> None:
    """Register a fleet from a CSV file: all of it or none. Known ids are left as they are."""
    specs = read_fleet(file.read_bytes(), file.name, encoding)
    new, _ = _run(data_dir, lambda db: devices.register(db, specs, skip_known=True), create=True)
    print(f"{len(new)} registered, {len(specs) - len(new)} known already. For their keys: rastro devices export-keys")


@app.command()
def export_keys(
    file: Annotated[Path | None, Argument(help="Made with mode 0600. Without it: standard output.")] = None,
    data_dir: DataDir = None,
    group: Group = None,
) -> None:
    """Write the current keys and tokens as CSV, for the factory. Left out: revoked devices, and keyless trackers."""
    if file and file.exists():
        raise InputError(f"{file} exists already; remove it or name another file")
    found, master = _run(data_dir, lambda db: devices.page(db, "", None, group))
    keyed = {NATIVE, *(name for name, protocol in PROTOCOLS.items() if protocol.known_by == "secret")}
    active = [device for device in found if device.revoked_at is None and device.protocol in keyed]
    if file:
        write_private(file, "".join(keys_csv(active, master)), replace=False)
        print(f"{len(active)} keys written to {file}")
    else:
        sys.stdout.writelines(keys_csv(active, master))
