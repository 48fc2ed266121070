"""Everything in one process, with its own PostgreSQL unless another is named."""

import asyncio
import logging
import shlex
from contextlib import ExitStack

import uvloop

from rastro import data_dir
from rastro.service import Part, Running, Service
from rastro.settings import Settings
from storage.embedded import EmbeddedPostgres

log = logging.getLogger(__name__)


async def _keep_running(server: EmbeddedPostgres) -> None:
    url = server.url
    while True:
        await asyncio.sleep(1)
        if not server.running:
            log.error("postgres_restarted")
            server.start()
            if server.url != url:
                raise RuntimeError("PostgreSQL ended, and another program has taken its port")


def up(settings: Settings, *, demo: bool) -> None:
    """The caller holds the data folder's lock."""

    async def serve(url: str, server: EmbeddedPostgres | None) -> None:
        service = Service(settings, url, Part.ALL)

        def ready(running: Running) -> None:
            if server:
                service.background(_keep_running(server))
            if demo:
                from rastro.demo import run_demo

                service.background(run_demo(running))
            else:
                folder = shlex.quote(str(settings.data_dir))
                print(
                    f"Rastro is at {running.http} (API docs: /docs), and takes frames on UDP port {running.udp_port}."
                )
                if running.tracker_ports:
                    print("Trackers:", ", ".join(f"{name} {port}" for name, port in running.tracker_ports.items()))
                print(f"A first user for the console there: rastro users add NAME --role admin --data-dir {folder}")
                print(f"A token for the API: rastro token --data-dir {folder} --role admin", flush=True)

        await service.run(settings.data_dir / data_dir.RUNNING, ready)

    with ExitStack() as stack:
        if settings.database_url:
            uvloop.run(serve(settings.database_url.get_secret_value(), None))
        else:
            server = EmbeddedPostgres(settings.data_dir)
            stack.callback(server.stop)
            server.start()
            uvloop.run(serve(server.url, server))
