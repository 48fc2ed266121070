"""Commands that run the service, or a part of it."""

import asyncio
import os
import re
import shutil
import signal
import sys
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from rastro import logs
from rastro.cli.options import DataDir, printable
from rastro.settings import Settings, load
from rastro.tracker_settings import enabled_ports
from schemas.errors import InputError
from schemas.tokens import Role, Tokens
from schemas.trackers import PROTOCOLS

app = Typer()

Host = Annotated[str | None, Option(help="The address to listen on.", show_default="127.0.0.1")]
HttpPort = Annotated[int | None, Option(show_default="8700")]
UdpPort = Annotated[int | None, Option(show_default="5700")]
FreePorts = Annotated[
    bool, Option("--free-ports", help="Take any free ports, and enable every tracker protocol on loopback.")
]
Trackers = Annotated[
    str | None,
    Option(help=f"Other makers' protocols: all, or NAME[:PORT],... of {', '.join(PROTOCOLS)}.", show_default="none"),
]
ReadyFile = Annotated[Path | None, Option(help="Once ready, write the addresses here, as in running.json.")]


def _for_trying(settings: Settings, free_ports: bool) -> Settings:
    """Trackers that nobody has asked for are enabled only on loopback."""
    if "trackers" not in settings.model_fields_set:
        host = settings.tracker_host or (
            settings.host if re.fullmatch(r"127[.\d]+|::1", settings.host) else "127.0.0.1"
        )
        return settings.model_copy(
            update={"trackers": ",".join(f"{name}:0" for name in PROTOCOLS), "tracker_host": host}
        )
    if not free_ports:
        return settings
    chosen = ",".join(f"{name}:{port or 0}" for name, port in enabled_ports(settings.trackers).items())
    return settings.model_copy(update={"trackers": chosen})


def _settings(free_ports: bool, demo: bool = False, **flags: object) -> Settings:
    if free_ports:
        flags |= {name: 0 for name in ("http_port", "udp_port") if flags.get(name) is None}
    if demo and not os.environ.get("RASTRO_TIMEZONE"):
        flags["timezone"] = "America/Argentina/Buenos_Aires"
    settings = load(**flags)
    if free_ports or demo:
        settings = _for_trying(settings, free_ports)
    logs.configure(settings.log_level)
    # Until the service takes the signal over, it unwinds like Ctrl-C.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    return settings


def _run_part(settings: Settings, ready_file: Path | None, *names: str) -> None:
    import uvloop

    from rastro.data_dir import shared_database_url
    from rastro.service import Part, Service

    async def serve(url: str) -> None:
        parts = Part(sum(Part[name].value for name in names))
        await Service(settings, url, parts).run(ready_file, lambda running: None)

    if (url := shared_database_url(settings)) is None:
        raise InputError("set RASTRO_DATABASE_URL, or give the --data-dir of a running `rastro up`")
    uvloop.run(serve(url))


@app.command()
def up(
    demo: Annotated[bool, Option("--demo", help="With a simulated fleet; its data goes to ./rastro-demo.")] = False,
    data_dir: DataDir = None,
    free_ports: FreePorts = False,
    host: Host = None,
    http_port: HttpPort = None,
    udp_port: UdpPort = None,
    receivers: Annotated[int | None, Option(help="Receiver processes.", show_default="1")] = None,
    trackers: Trackers = None,
) -> None:
    """Run everything: receivers, processors, the API and, unless one is named, the database."""
    if demo and data_dir is None and not os.environ.get("RASTRO_DATA_DIR"):
        data_dir = Path("rastro-demo")
    settings = _settings(
        free_ports,
        demo,
        data_dir=data_dir,
        host=host,
        http_port=http_port,
        udp_port=udp_port,
        receivers=receivers,
        trackers=trackers,
    )
    if demo and "log_level" not in settings.model_fields_set:
        logs.configure("error")
    from rastro.data_dir import locked

    with locked(settings.data_dir, 5):
        if settings.receivers > 1:
            # prometheus_client reads this when it is imported.
            folder = settings.data_dir.resolve() / "metrics"
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = str(folder)
        from rastro.up import up as run

        run(settings, demo=demo)


@app.command()
def receive(
    data_dir: DataDir = None,
    free_ports: FreePorts = False,
    host: Host = None,
    http_port: HttpPort = None,
    udp_port: UdpPort = None,
    http: Annotated[bool, Option(help="Also take HTTP, and serve metrics.")] = True,
    ready_file: ReadyFile = None,
    trackers: Trackers = None,
) -> None:
    """Run one receiver. Any number may share the ports of devices."""
    settings = _settings(
        free_ports, data_dir=data_dir, host=host, http_port=http_port, udp_port=udp_port, trackers=trackers
    )
    _run_part(settings, ready_file, "RECEIVE", *(["HTTP"] if http else []))


@app.command()
def process(
    data_dir: DataDir = None,
    free_ports: FreePorts = False,
    host: Host = None,
    http_port: HttpPort = None,
    ready_file: ReadyFile = None,
) -> None:
    """Run one processor, from Kafka to the database. Its HTTP port serves health and metrics."""
    settings = _settings(free_ports, data_dir=data_dir, host=host, http_port=http_port)
    if not settings.kafka:
        raise InputError("set RASTRO_KAFKA; without it each receiver stores what it receives, and needs no processor")
    _run_part(settings, ready_file, "PROCESS", "HTTP")


@app.command()
def api(
    data_dir: DataDir = None,
    free_ports: FreePorts = False,
    host: Host = None,
    http_port: HttpPort = None,
    ready_file: ReadyFile = None,
) -> None:
    """Run the API for people."""
    _run_part(_settings(free_ports, data_dir=data_dir, host=host, http_port=http_port), ready_file, "API", "HTTP")


@app.command()
def migrate(data_dir: DataDir = None) -> None:
    """Bring the database up to date, and make the master key and the topics if they are missing."""
    from rastro.prepare import prepare

    print(asyncio.run(prepare(load(data_dir=data_dir))))


@app.command()
def token(
    role: Annotated[Role, Option(help="Analysts read; operators also edit zones and details; admins also hold keys.")],
    data_dir: DataDir = None,
    days: Annotated[float, Option(min=0, max=3650, help="How long it is good for.")] = 30,
    name: Annotated[str | None, Option(help="Who it is for, as alarms and commands will show it.")] = None,
) -> None:
    """Print a bearer token for the API."""
    from rastro.master_key import read_key

    print(Tokens(read_key(load(data_dir=data_dir))).for_role(role, days * 86_400, printable(name)[:200] or None))
