"""Commands that list, print and run load scenarios."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from rastro.cli.loadtest import setup_of
from rastro.cli.options import AsJson, printable
from rastro.cli.runs import finish
from rastro.settings import load
from schemas.errors import InputError

app = Typer()

MAX_TOKEN_BYTES = 8192


def _replacing(text: str) -> Any:
    return Option(help=text, rich_help_panel="In place of the scenario's own")


def _naming(text: str, *names: str, **limits: Any) -> Any:
    return Option(*names, help=text, rich_help_panel="A target in place of its own service", **limits)


def _token_in(path: Path) -> str:
    from schemas.files.text import decode

    with path.open("rb") as file:
        return decode(file.read(MAX_TOKEN_BYTES), str(path), exact=False)


@app.command()
def scenarios(name: Annotated[str | None, Argument(help="Print this one, to read or to copy.")] = None) -> None:
    """List the bundled scenarios, or print one."""
    from loadtest.scenarios import files

    known = files.bundled()
    if name is None:
        print("\n".join(f"{one:<12} {files.read(one).description}" for one in known))
    elif name in known:
        print(known[name], end="")
    else:
        raise InputError(f'"{printable(name)}" is not one of the scenarios {", ".join(known)}')


@app.command()
def scenario(
    name: Annotated[str, Argument(metavar="NAME_OR_FILE", help="One of `rastro loadtest scenarios`, or a TOML file.")],
    as_json: AsJson = False,
    report: Annotated[Path | None, Option(metavar="DIR", help="Write report.html and result.json here.")] = None,
    receivers: Annotated[int | None, Option(help="Receiver processes of its own service.", show_default="1")] = None,
    devices: Annotated[int | None, _replacing("Vehicles; in a ramp, at the last step.")] = None,
    duration: Annotated[int | None, _replacing("Seconds of load; in a ramp, of each step.")] = None,
    interval: Annotated[int | None, _replacing("Seconds between a vehicle's reports.")] = None,
    zones: Annotated[int | None, _replacing("Zones in the fleet's way.")] = None,
    protocol: Annotated[str | None, _replacing("udp, http, teltonika or osmand.")] = None,
    seed: Annotated[int | None, _replacing("Chooses the routes, zones and losses.")] = None,
    url: Annotated[str | None, _naming("Its HTTP address.")] = None,
    token: Annotated[str | None, _naming("An admin's token.")] = None,
    token_file: Annotated[Path | None, _naming("A file with that token, to keep it out of `ps`.")] = None,
    port: Annotated[int | None, _naming("Its port for the scenario's protocol.", min=1, max=65_535)] = None,
    database_url: Annotated[str | None, _naming("Its database, to check every row and measure the disk.")] = None,
    check_devices: Annotated[int | None, _naming("Devices to check through the API; 1000 if not given.", min=1)] = None,
    webhook_host: Annotated[str | None, _naming("This machine's address, as the target reaches it.")] = None,
    allow_alarms: Annotated[
        bool, _naming("Send panics although its routes may tell people.", "--allow-alarms")
    ] = False,
) -> None:
    """Run a load scenario, check what was stored, and exit with 1 if an objective is missed."""
    from loadtest.scenarios import files, run, summary
    from loadtest.scenarios.named import Named

    chosen = files.read(name, dict(zip(files.FLAGS, (devices, interval, zones, protocol, seed, duration), strict=True)))
    rest: dict[str, Any] = {
        "token": token,
        "token_file": token_file,
        "port": port,
        "database_url": database_url,
        "check_devices": check_devices,
        "webhook_host": webhook_host,
        "allow_alarms": allow_alarms or None,
    }
    given = {key: value for key, value in rest.items() if value is not None}
    if url is None and given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} describes a target, so it needs --url")
    if url is not None and receivers is not None:
        raise InputError("--receivers is for the tool's own service, so it does not go with --url")
    if token is not None and given.pop("token_file", None):
        raise InputError("give --token or --token-file, not both")
    given["token"] = (_token_in(given.pop("token_file")) if token_file else token or "").strip()
    where = setup_of(load(receivers=receivers)) if url is None else Named(url=url, **given)
    finish(run.run(printable(Path(name).stem), chosen, where, report), summary.readable, as_json)
