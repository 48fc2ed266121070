"""Commands for driving quality."""

from typer import Typer

app = Typer()
bench = Typer()
