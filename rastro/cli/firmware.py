"""Commands that build, sign, publish and roll out the reference firmware, and that run it on emulated hardware."""

import asyncio
import json
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from typer import Argument, Option, Typer

from firmware_ref import package
from rastro.cli.options import AsJson, DataDir, printable
from rastro.cli.runs import finish
from rastro.data_dir import opened
from rastro.settings import load
from schemas import signing
from schemas.errors import InputError
from schemas.images import ImageError
from storage import firmware
from storage.database import Connection
from storage.host import write_private

app = Typer(help="Build, sign, publish and roll out the reference firmware, or watch it run.", no_args_is_help=True)

T = TypeVar("T")
ACTOR = "command line"
Python = Annotated[
    Path | None,
    Option(exists=True, dir_okay=False, help="The interpreter that runs the firmware.", show_default="this"),
]


def _stored(folder: Path | None, work: Callable[[Connection], Awaitable[T]]) -> T:
    async def in_transaction() -> T:
        async with opened(load(data_dir=folder)) as (database, _), database.transaction() as connection:
            return await work(connection)

    return asyncio.run(in_transaction())


def _tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


@app.command()
def keygen(file: Annotated[Path, Argument(help="Made with mode 0600. Keep it off the server.")]) -> None:
    """Make a signing key, and print its public half, for `signers` in the units' configuration."""
    if file.exists():
        raise InputError(f"{file} exists already; units that trust it could never be updated without it")
    key, form = Ed25519PrivateKey.generate(), (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8)
    write_private(file, key.private_bytes(*form, serialization.NoEncryption()).decode(), replace=False)
    print(key.public_key().public_bytes_raw().hex())


@app.command()
def build(
    file: Annotated[Path, Argument(help="The zipapp to write, such as unit.pyz.")],
    version: Annotated[int, Option(min=1, max=2**31 - 1, help="A unit takes only a higher one than it runs.")] = 1,
    compress: Annotated[bool, Option(help="Not for a Python that has no zlib.")] = True,
) -> None:
    """Build the firmware into one file."""
    size = file.write_bytes(package.zipapp(package.sources(version), compressed=compress))
    file.chmod(0o755)
    print(f"{file} is version {version}, in {size:,} bytes.")


@app.command()
def sign(
    file: Annotated[Path, Argument(help="A zipapp from `build`.")],
    key: Annotated[Path, Option(help="An Ed25519 private key in PEM, as from `keygen`.")],
    output: Annotated[Path | None, Option(show_default="the file with .img added")] = None,
) -> None:
    """Make a signed image of a build."""
    try:
        private = serialization.load_pem_private_key(key.read_bytes(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        private = None
    if not isinstance(private, Ed25519PrivateKey):
        raise InputError(f"{key} is not an Ed25519 private key in PEM with no password; `keygen` makes one")
    program, output = file.read_bytes(), output or file.with_name(f"{file.name}.img")
    try:
        image = signing.sign(program, package.version_of(program), private)
    except ImageError as error:
        raise InputError(f"{file}: {error}") from None
    version = signing.checked(image).version
    output.write_bytes(image)
    print(f"{output} is the image of version {version}.")


@app.command()
def publish(file: Annotated[Path, Argument(help="An image from `sign`.")], data_dir: DataDir = None) -> None:
    """Put an image on the server. No unit gets it until it is rolled out."""
    image = file.read_bytes()
    manifest = signing.checked(image)
    _stored(data_dir, lambda db: firmware.publish(db, manifest, image, ACTOR))
    print(f"Version {manifest.version} is published.")


@app.command()
def rollout(
    version: Annotated[int, Argument(min=1, max=2**31 - 1)],
    group: Annotated[str | None, Option(help="The group of devices that gets it.")] = None,
    everyone: Annotated[bool, Option("--all", help="The whole fleet.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Offer a published version to a group. Each unit takes it at its next daily check."""
    if bool(group) == everyone:
        raise InputError("give either --group or --all")
    started = _stored(data_dir, lambda db: firmware.start_rollout(db, version, group or None, ACTOR))
    print(f"Roll-out {started['id']} offers version {version} to {started['devices']} devices.")


@app.command()
def stop(number: Annotated[int, Argument(metavar="ROLLOUT", min=1, max=2**31 - 1)], data_dir: DataDir = None) -> None:
    """Stop a roll-out. Units that have it keep it."""
    _stored(data_dir, lambda db: firmware.stop_rollout(db, number))
    print(f"Roll-out {number} is stopped.")


@app.command()
def status(data_dir: DataDir = None, as_json: AsJson = False) -> None:
    """List the roll-outs, with how many units have updated and how many have failed."""
    from console.firmware import dated

    found = [dated(row) for row in _stored(data_dir, firmware.rollouts)]
    columns = ("id", "version", "group", "devices", "updated", "failed", "started_at", "stopped_at")
    table = ["\t".join(columns), *("\t".join(printable(row[column]) for column in columns) for row in found)]
    print(json.dumps(found, indent=2) if as_json else "\n".join(table))


@app.command()
def day(
    nmea: Annotated[Path | None, Option(help="A recorded drive for the modem to play.", show_default="made up")] = None,
    python: Python = None,
    as_json: AsJson = False,
) -> None:
    """Watch the firmware through a scripted day, on emulated hardware and against a throwaway service."""
    from loadtest.vehicle import day as script
    from loadtest.vehicle.road import made_up_drive

    recording = nmea.read_bytes() if nmea else made_up_drive()
    finish(script.run(recording, _tell, python), script.readable, as_json)


@app.command()
def bench(
    duration: Annotated[float, Option(min=5, max=3000, help="Seconds of driving.")] = 60,
    days: Annotated[float, Option(min=0.01, max=31, help="Of backlog, at a report every 5 s.")] = 30,
    data: Annotated[Literal["host", "modem"], Option(help="The host's sockets, or AT commands.")] = "host",
    python: Python = None,
    as_json: AsJson = False,
) -> None:
    """Measure the firmware's memory and CPU, and the time that it takes to send a backlog."""
    from loadtest.vehicle import bench as measuring

    finish(measuring.run(duration, days, data, _tell, python), measuring.readable, as_json)
