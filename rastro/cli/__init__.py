"""The `rastro` command. A command imports what it needs when it runs, so that the small ones start at once."""

import sys

import typer

from rastro.cli import devices, drives, e911, firmware, loadtest, places, race, report, scenarios, serving, users
from schemas.errors import InputError, Unavailable

app = typer.Typer(
    help="Vehicle telemetry: authenticated reports in, positions and driving events out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(serving.app)
app.add_typer(drives.app)
app.add_typer(devices.app, name="devices")
app.add_typer(e911.app, name="e911")
app.add_typer(report.app)
app.add_typer(firmware.app, name="firmware")
app.add_typer(places.app, name="places")
app.add_typer(users.app, name="users")
loadtest.app.add_typer(scenarios.app)
loadtest.app.add_typer(race.app)
loadtest.app.add_typer(report.bench)
loadtest.app.add_typer(places.bench)
app.add_typer(loadtest.app, name="loadtest")


def main() -> None:
    try:
        app(prog_name="rastro")
    except (InputError, Unavailable) as error:
        print(f"rastro: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.filename is None:
            raise
        print(f"rastro: {error.filename}: {error.strerror}", file=sys.stderr)
        sys.exit(2)
