"""From a topic into the pipeline. Offsets are committed after the rows.

There is no rebalance listener, and nothing to get wrong in one: storing a record again changes nothing, and the
pipeline itself finds out which units another processor has written (storage/journal.py). So a record may be read
twice, or by two processors at once, and is never passed over.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import numpy as np
from aiokafka import AIOKafkaConsumer, ConsumerRecord

from processors import metrics
from schemas.batch import Batch, Sink
from schemas.errors import Unavailable
from schemas.records import Record, RecordError, Topic, check_reports, read_record, reports_value
from schemas.times import now_ms
from storage.broker import INSTALLATION, Broker, Producer, let_go, outages

# About 4,700 reports. A transaction holds up the event loop, and so any alarm, in proportion.
TRANSACTION_BYTES = 250_000
RETRY_AFTER_S = 1
# A busy topic is read no more often than this, because each transaction has a fixed cost.
PACE_S = 0.2
BUSY_BYTES = 2000
CURRENT_WITHIN_MS = 5000

log = logging.getLogger(__name__)


class Consumer:
    def __init__(self, broker: Broker, topic: Topic, sink: Sink) -> None:
        self._broker, self._topic, self._sink = broker, topic, sink
        self._dead_letters = Producer(broker)
        self._failing = False
        self._stored_up_to_ms = now_ms()
        self._client: AIOKafkaConsumer | None = None

    def is_current(self) -> bool:
        """Whether all that had come in up to a moment ago is stored."""
        return now_ms() - self._stored_up_to_ms < CURRENT_WITHIN_MS

    async def run(self) -> None:
        try:
            while True:
                await self._until_done(self._session, now_ms())
        finally:
            await self._dead_letters.close()

    async def _session(self) -> None:
        broker = self._broker
        self._client = client = AIOKafkaConsumer(
            broker.name(self._topic),
            **broker.client_options(),
            group_id=broker.group(self._topic),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            session_timeout_ms=round(broker.session_timeout_s * 1000),
            heartbeat_interval_ms=min(round(broker.session_timeout_s * 250), 1000),
            max_partition_fetch_bytes=2**18,
            fetch_max_wait_ms=250,
            metadata_max_age_ms=30_000,
        )
        try:
            with outages():
                await client.start()
                self._failing = False
                while True:
                    await self._poll(client)
        finally:
            self._client = None
            await let_go(client.stop())

    async def _poll(self, client: AIOKafkaConsumer) -> None:
        fetched = await client.getmany(timeout_ms=1000)
        started = asyncio.get_running_loop().time()
        records = [record for own in fetched.values() for record in own]
        self._measure_lag(client, {partition: own[0].offset for partition, own in fetched.items()})
        oldest_ms = min((record.timestamp for record in records), default=now_ms())
        metrics.LAG_SECONDS.labels(self._topic).set(max(now_ms() - oldest_ms, 0) / 1000)
        # With the brokers gone a poll is just empty, so an empty one counts only while they still answer.
        if records or self._topic != Topic.REPORTS or await self._brokers_answer():
            self._stored_up_to_ms = oldest_ms
        else:
            metrics.LAG_SECONDS.labels(self._topic).set((now_ms() - self._stored_up_to_ms) / 1000)
        part: list[ConsumerRecord] = []
        size = total = 0
        for number, record in enumerate(records, 1):
            part.append(record)
            size += len(record.value or b"")
            if size >= TRANSACTION_BYTES or number == len(records):
                await self._process(part)
                part, size, total = [], 0, total + size
        if records:
            # If this fails the partitions have a new owner, who reads these records again.
            with contextlib.suppress(Unavailable), outages():
                offsets = {partition: own[-1].offset + 1 for partition, own in fetched.items()}
                await asyncio.wait_for(client.commit(offsets), 10)
        if self._topic == Topic.REPORTS and total > BUSY_BYTES:
            await asyncio.sleep(started + PACE_S - asyncio.get_running_loop().time())

    async def _brokers_answer(self) -> bool:
        try:
            await self._dead_letters.ping()
        except Unavailable:
            return False
        return True

    def _measure_lag(self, client: AIOKafkaConsumer, reading_from: dict[Any, int]) -> None:
        owned = client.assignment()
        behind = (max((client.highwater(p) or 0) - offset, 0) for p, offset in reading_from.items() if p in owned)
        metrics.LAG_RECORDS.labels(self._topic).set(sum(behind))
        metrics.PARTITIONS.labels(self._topic).set(len(owned))

    async def _until_done(self, work: Callable[[], Awaitable[None]], since_ms: int) -> None:
        """An outage is waited out; it never makes a dead letter."""
        while True:
            try:
                await work()
                break
            except Unavailable as error:
                if not self._failing:
                    log.error("consumer_waiting", extra={"topic": self._topic, "error": str(error)})
                self._failing = True
                if self._client is not None:
                    metrics.LAG_SECONDS.labels(self._topic).set((now_ms() - since_ms) / 1000)
                await asyncio.sleep(RETRY_AFTER_S)
        if self._failing:
            log.info("consumer_resumed", extra={"topic": self._topic})
        self._failing = False

    async def _process(self, records: Sequence[ConsumerRecord]) -> None:
        ours = self._broker.installation.encode()
        readable: list[tuple[ConsumerRecord, Batch]] = []
        for record in records:
            if dict(record.headers).get(INSTALLATION, ours) != ours:
                metrics.FOREIGN.inc()
                continue
            try:
                readable.append((record, read_record(self._topic, record.value or b"")))
            except RecordError as error:
                await self._bury(record, record.value or b"", error)
        if readable and await self._failure(Batch.join([batch for _, batch in readable]), records[0]):
            for record, batch in readable:
                await self._isolate(record, batch)

    async def _failure(self, batch: Batch, record: ConsumerRecord) -> Exception | None:
        try:
            check_reports(batch.reports)
            await self._until_done(lambda: self._sink.store(batch), record.timestamp)
        except Exception as error:
            return error
        return None

    async def _isolate(self, record: ConsumerRecord, batch: Batch) -> None:
        """Halves a record's units until only those that fail are left."""
        if (error := await self._failure(batch, record)) is None:
            return
        units = np.unique(batch.reports["unit"])
        if len(units) > 1:
            for half in np.array_split(units, 2):
                await self._isolate(record, batch.of_units(half.tolist()))
        else:
            value = reports_value(batch.reports, batch.attributes) if len(units) else record.value or b""
            await self._bury(record, value, error)

    async def _bury(self, record: ConsumerRecord, value: bytes, error: Exception) -> None:
        origin = {"topic": record.topic, "partition": record.partition, "offset": record.offset}
        why = f"{type(error).__name__}: {error}"[:1000]
        headers = tuple((name, str(text).encode(errors="replace")) for name, text in {**origin, "error": why}.items())
        letter = Record(Topic.DEAD_LETTERS, record.partition, value, record.key, headers)
        await self._until_done(lambda: self._dead_letters.send([letter]), record.timestamp)
        metrics.DEAD_LETTERS.labels(self._topic).inc()
        log.error("dead_letter", extra={**origin, "error": why})
