"""Commands for accounts."""

from typer import Typer

app = Typer(help="People's accounts.", no_args_is_help=True)
