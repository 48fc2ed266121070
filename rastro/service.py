"""Wires the parts of one process together, runs them, and stops them in the order that loses nothing."""

import asyncio
import contextlib
import gc
import json
import logging
import signal
import socket
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from enum import Flag, auto
from functools import partial
from pathlib import Path
from typing import Any

from console import page
from console.context import Context
from ingest import udp
from ingest.clock import ClockWindow
from ingest.commands import Mailbox
from ingest.e911 import e911_routes
from ingest.e911_providers import Providers
from ingest.http import ingest_routes
from ingest.intake import Intake
from ingest.kafka import KafkaSink
from ingest.questions import Questions
from ingest.registry import Registry
from ingest.trackers.directory import Directory
from processors.arrears import Arrears
from processors.consumer import Consumer
from processors.harsh import HarshLimits
from processors.lights.sender import keep_sending
from processors.pipeline import OnRevision, Pipeline
from processors.publisher import keep_publishing, queue_revision
from processors.quality import keep_rolling_up
from rastro import rollup_job, web
from rastro.alarms import alarm_work
from rastro.children import Receivers
from rastro.console import console_options, sms_door
from rastro.e911 import e911_terms, e911_work
from rastro.housekeeping import keep_house
from rastro.master_key import key_for
from rastro.prepare import broker_of
from rastro.settings import Settings
from rastro.tracker_settings import enabled_ports
from rastro.trackers import Trackers
from schemas.batch import Sink
from schemas.errors import InputError, Unavailable
from schemas.keys import MasterKey
from schemas.records import CONSUMED
from schemas.times import DAY_MS
from schemas.tokens import Tokens
from storage.broker import Broker, Producer, ensure_topics
from storage.database import WRITER_SETTINGS, Database
from storage.host import write_private
from storage.migrate import installation, migrate

DRAIN_WITHIN_S = 20
API_CONNECTIONS = 8
API_WAIT_S = 10

log = logging.getLogger(__name__)


class Part(Flag):
    RECEIVE = auto()
    PROCESS = auto()
    API = auto()
    HTTP = auto()
    ALL = RECEIVE | PROCESS | API | HTTP


@dataclass(frozen=True, slots=True)
class Running:
    """A service that is ready."""

    settings: Settings
    database_url: str
    database: Database
    master: MasterKey
    # The address to reach it at from this machine.
    host: str
    http_port: int | None
    udp_port: int | None
    # By their names in running.json, such as `teltonika_tcp`.
    tracker_ports: dict[str, int] = field(default_factory=dict)

    @property
    def http(self) -> str | None:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return None if self.http_port is None else f"http://{host}:{self.http_port}"

    def to_json(self) -> str:
        ports = {"http": self.http_port, "native_udp": self.udp_port, **self.tracker_ports}
        found = {name: port for name, port in ports.items() if port is not None}
        return json.dumps({"http": self.http, "database_url": self.database_url, "host": self.host, "ports": found})


@contextlib.contextmanager
def _binding(kind: str, host: str, port: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        flag = f"--{kind.lower()}-port"
        raise InputError(
            f"cannot listen for {kind} on {host} port {port}: {error.strerror}; give {flag}, --host or --free-ports"
        ) from None


class Service:
    def __init__(self, settings: Settings, database_url: str, parts: Part) -> None:
        self._settings, self._url, self._parts = settings, database_url, parts
        # Unwound last in, first out: the doors close, the queues drain, and then storage goes.
        self._stack = AsyncExitStack()
        self._stopping = asyncio.Event()
        self._failure: BaseException | None = None
        self._checks: list[web.ReadyCheck] = [self._not_stopping]
        self._app = web.make_app(self._checks, settings.api_requests_per_s)
        self._copies: list[Registry | Mailbox | Providers | Directory] = []
        self._tracker_ports: dict[str, int] = {}
        self._consumers: list[Consumer] = []

    def background(self, work: Coroutine[Any, Any, None]) -> None:
        """Runs until the service stops. If it fails, the service stops."""

        def ended(task: "asyncio.Task[None]") -> None:
            if not task.cancelled() and task.exception():
                self._failure = self._failure or task.exception()
                self._stopping.set()

        async def cancel() -> None:
            task.cancel()
            await asyncio.wait([task], timeout=DRAIN_WITHIN_S)

        task = asyncio.create_task(work)
        task.add_done_callback(ended)
        self._stack.push_async_callback(cancel)

    async def run(self, ready_file: Path | None, on_ready: Callable[[Running], None]) -> None:
        """Until SIGTERM or SIGINT."""
        async with self._stack:
            running = await self._start()
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, self._stopping.set)
            if ready_file:
                write_private(ready_file, running.to_json())
                self._stack.callback(ready_file.unlink, missing_ok=True)
            log.info("ready", extra={"http": running.http, "native_udp": running.udp_port, **running.tracker_ports})
            on_ready(running)
            # Reports make many short-lived objects and no cycles; the usual collector would spend its time on them.
            gc.freeze()
            gc.set_threshold(50_000, 20, 100)
            await self._stopping.wait()
            log.info("stopping")
        if self._failure:
            raise self._failure
        log.info("stopped")

    async def _not_stopping(self) -> None:
        if self._stopping.is_set():
            raise Unavailable("the service is stopping")

    def _database(self, size: int = 1, settings: dict[str, str] | None = None, wait_s: float | None = None) -> Database:
        database = Database(self._url, size, settings, wait_s)
        self._stack.push_async_callback(database.close)
        return database

    async def _start(self) -> Running:
        settings, parts = self._settings, self._parts
        http_socket = udp_port = None
        if Part.HTTP in parts:
            with _binding("HTTP", settings.host, settings.http_port):
                http_socket = self._stack.enter_context(web.listen(settings.host, settings.http_port))
        database = self._database(2)
        await migrate(database)
        master = await key_for(database, settings)
        broker = await self._broker(database)
        # A receiver in front of Kafka does its job without the database.
        if not broker or parts & (Part.PROCESS | Part.API):
            self._checks.append(database.ping)
        if broker and Part.PROCESS in parts:
            self._process(master, broker)
        if Part.RECEIVE in parts:
            udp_port = await self._receive(master, self._kafka_sink(broker) if broker else self._pipeline(master))
        if Part.API in parts:
            # Building its routes takes most of a second, which receivers and processors are spared.
            from console.api import router as api_routes

            own = self._database(API_CONNECTIONS, wait_s=API_WAIT_S)
            options = console_options(settings)
            self._app.state.console = Context(
                own, master, Tokens(master), self._refresh, self._stopping, e911_terms(settings), options
            )
            self._app.include_router(api_routes)
            page.mount(self._app, options)
        if http_socket:
            await self._stack.enter_async_context(self._serving(http_socket))
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
        http_port = http_socket.getsockname()[1] if http_socket else None
        return Running(settings, self._url, database, master, host, http_port, udp_port, self._tracker_ports)

    async def _broker(self, database: Database) -> Broker | None:
        settings = self._settings
        if not settings.kafka or not self._parts & (Part.RECEIVE | Part.PROCESS):
            return None
        broker = broker_of(settings, await installation(database))
        await ensure_topics(broker)
        return broker

    def _kafka_sink(self, broker: Broker) -> KafkaSink:
        sink = KafkaSink(broker)
        self._stack.push_async_callback(sink.close)
        self._checks.append(sink.ping)
        return sink

    def _pipeline(self, master: MasterKey, on_revision: OnRevision | None = None) -> Pipeline:
        limits = HarshLimits(self._settings.harsh_braking_kmh_per_s, self._settings.harsh_acceleration_kmh_per_s)
        desk, jobs = alarm_work(self._settings, master, self._database(4, WRITER_SETTINGS), self._is_current)
        for work in (*jobs, *e911_work(self._settings, self._database(3, WRITER_SETTINGS), desk)):
            self.background(work)
        arrears = Arrears()
        pipeline = Pipeline(self._url, limits, on_revision, desk, self._settings.light_lead_s, arrears)
        self._stack.push_async_callback(pipeline.close)
        self.background(arrears.keep_settling(pipeline.settle_piece))
        self.background(keep_sending(self._database(2), self._settings.triorge_repeat_s))
        self.background(keep_house(self._database(), self._settings))
        job = partial(rollup_job.run, self._url, self._settings.log_level, arrears.is_rushed)
        self.background(keep_rolling_up(self._url, self._settings.timezone, arrears.is_rushed, job))
        return pipeline

    def _is_current(self) -> bool:
        return all(consumer.is_current() for consumer in self._consumers)

    def _process(self, master: MasterKey, broker: Broker) -> None:
        pipeline, producer = self._pipeline(master, queue_revision), Producer(broker)
        self._stack.push_async_callback(producer.close)
        self._checks.append(producer.ping)
        self.background(keep_publishing(self._database(settings=WRITER_SETTINGS), producer))
        self._consumers = [Consumer(broker, topic, pipeline) for topic in CONSUMED]
        for consumer in self._consumers:
            self.background(consumer.run())

    async def _refresh(self) -> None:
        for copy in self._copies:
            with contextlib.suppress(Unavailable):
                await copy.refresh()

    async def _receive(self, master: MasterKey, sink: Sink) -> int:
        settings, alone = self._settings, self._parts == Part.ALL
        port = settings.udp_port
        with _binding("UDP", settings.host, port):
            # A shared bind would also succeed on the port of another service, and split its traffic.
            if alone or not port:
                with udp.bind(settings.host, port, shared=False) as probe:
                    port = probe.getsockname()[1]
            shared = not alone or settings.receivers > 1
            sock = self._stack.enter_context(udp.bind(settings.host, port, shared=shared))
        window = ClockWindow(round(settings.backlog_days * DAY_MS), round(settings.clock_ahead_s * 1000))
        intake = Intake(sink, window, settings.queue_reports)
        registry, mailbox = Registry(self._database(), master), Mailbox(self._database(), intake)
        self._copies = [registry, mailbox]
        if Part.HTTP in self._parts:
            providers = Providers(self._database())
            self._copies.append(providers)
            self._app.include_router(e911_routes(providers, intake, Tokens(master)))
            self._app.include_router(sms_door(settings, self._database(2), registry, intake))
        trackers = None
        if enabled_ports(settings.trackers):
            trackers = Trackers(settings, self._database(), master, intake, mailbox)
            self._copies.append(trackers.directory)
            self._stack.push_async_callback(trackers.close)
        for copy in self._copies:
            await copy.refresh()
            self.background(copy.keep_fresh())
        self._stack.push_async_callback(self._drain, intake)
        if trackers:
            for job in trackers.jobs():
                self.background(job)
            self._stack.callback(trackers.stop_reading)
            await trackers.open(alone=alone, shared=shared)
            self._app.include_router(trackers.router)
            self._tracker_ports = trackers.ports
        questions = Questions(self._database(2), master, intake.window)
        self._stack.callback(udp.UdpReceiver(sock, registry, intake, mailbox, questions).stop_reading)
        self._app.include_router(ingest_routes(registry, intake, mailbox, Tokens(master), questions))
        if alone and shared:
            children = Receivers(settings, self._url, port, trackers.numbers if trackers else None)
            self._stack.push_async_callback(children.stop)
            self.background(children.keep_running())
        return port

    @staticmethod
    async def _drain(intake: Intake) -> None:
        try:
            await asyncio.wait_for(intake.drain(), DRAIN_WITHIN_S)
        except TimeoutError:
            log.warning("drain_cut_short", extra={"effect": "devices send again what was not acknowledged"})

    @contextlib.asynccontextmanager
    async def _serving(self, sock: socket.socket) -> AsyncIterator[None]:
        server = web.WebServer(self._app)
        serving = asyncio.create_task(server.serve([sock]))
        while not (server.started or serving.done()):
            await asyncio.sleep(0.005)
        try:
            yield
        finally:
            server.should_exit = True
            await serving
