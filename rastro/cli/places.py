"""Commands for places."""

from typer import Typer

app = Typer(help="Places to send vehicles to.", no_args_is_help=True)
bench = Typer()
