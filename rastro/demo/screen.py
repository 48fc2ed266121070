"""Shows the demo: redrawn in place on a terminal, and as plain lines anywhere else."""

import os
import sys
from collections.abc import AsyncIterator, Awaitable, Callable

from rich.console import Console, Group
from rich.live import Live
from rich.style import Style
from rich.text import Text

from rastro.cli.options import printable
from rastro.demo.watch import Happening, Snapshot
from schemas.times import to_datetime

INVITATION = "Open the console, signed in. A link works once, and then a new one is shown:"
AWAY = "The database is away. Vehicles keep their reports and send them again."
# Gives a link that signs in, if there is one.
Links = Callable[[], Awaitable[str | None]]
_STYLES = {"alarm": "bold red", "harsh_braking": "yellow", "harsh_acceleration": "yellow", "overspeed": "magenta"}


def _detail(happening: Happening) -> str:
    details = happening.details
    if "peak_kmh_per_s" in details:
        return f"{details['speed_before_kmh']:.0f} to {details['speed_after_kmh']:.0f} km/h"
    if happening.type == "alarm":
        return f"{details['kind']}, level {details['level']}"
    if "limit_kmh" in details and happening.speed_kmh is not None:
        return f"{happening.zone or 'own limit'}, {happening.speed_kmh:.0f} km/h over {details['limit_kmh']:g}"
    return happening.zone or ""


def happening_line(happening: Happening) -> str:
    clock = f"{to_datetime(happening.time_ms):%H:%M:%S}Z"
    return printable(f"{clock}  {happening.device}  {happening.type:<18}  {_detail(happening)}".rstrip())


def counts_line(snapshot: Snapshot) -> str:
    counts = "".join(f", {count:,} {kind}" for kind, count in snapshot.counts.items() if count)
    return f"Since the start: {snapshot.vehicles} vehicles, {snapshot.positions:,} positions{counts}"


def picture(snapshot: Snapshot | None, link: str | None = None) -> Group:
    """The link comes first, so that a short terminal does not cut it off."""
    top = [Text(INVITATION), Text(link, Style(bold=True, link=link), overflow="fold"), Text()] if link else []
    if snapshot is None:
        return Group(*top, Text(AWAY, "red"))
    lines = (Text(happening_line(h), _STYLES.get(h.type, ""), no_wrap=True) for h in snapshot.latest)
    return Group(*top, Text(counts_line(snapshot), "bold"), *lines)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # The reader has gone, as `head` does. The service goes on.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


async def _as_lines(snapshots: AsyncIterator[Snapshot | None], links: Links | None) -> None:
    shown: list[Happening] = []
    last_status = last_link = ""
    async for snapshot in snapshots:
        if links and (link := await links()) and link != last_link:
            _print(f"{INVITATION}\n{(last_link := link)}\n")
        if snapshot:
            for happening in reversed(snapshot.latest):
                if happening not in shown:
                    _print(happening_line(happening))
            shown = snapshot.latest
        if (status := counts_line(snapshot) if snapshot else AWAY) != last_status:
            _print(last_status := status)


async def show(hints: str, snapshots: AsyncIterator[Snapshot | None], links: Links | None = None) -> None:
    # Not through rich, which would break the commands' long lines.
    _print(hints)
    console = Console()
    if not sys.stdout.isatty() or console.is_dumb_terminal:
        await _as_lines(snapshots, links)
        return
    with Live(console=console, auto_refresh=False) as live:
        async for snapshot in snapshots:
            live.update(picture(snapshot, await links() if links else None), refresh=True)
