"""Kafka: where it is, our topics in it, and a producer that says plainly whether a write is durable."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, ProducerClosed, TopicAlreadyExistsError, UnknownTopicOrPartitionError, for_code

from schemas.errors import InputError, Unavailable
from schemas.records import Record, Topic
from schemas.times import DAY_MS

# The header that names the database whose unit numbers a record uses.
INSTALLATION = "installation"
SEND_WITHIN_S = 8
_KEPT_DAYS = {Topic.DEAD_LETTERS: 90}


@dataclass(frozen=True, slots=True)
class Broker:
    servers: str
    installation: str
    prefix: str = "rastro"
    partitions: int = 16
    replicas: int | None = None
    session_timeout_s: float = 15
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    sasl_mechanism: str = "SCRAM-SHA-512"
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    def name(self, topic: Topic) -> str:
        return f"{self.prefix}.{topic}"

    def group(self, topic: Topic) -> str:
        return f"{self.name(topic)}.{self.installation}"

    def client_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"bootstrap_servers": self.servers.split(","), "client_id": "rastro"}
        tls = self.tls or self.ca_file or self.cert_file
        options["security_protocol"] = ("SASL_" if self.user else "") + ("SSL" if tls else "PLAINTEXT")
        if self.user:
            options["sasl_mechanism"] = self.sasl_mechanism
            options["sasl_plain_username"], options["sasl_plain_password"] = self.user, self.password or ""
        if tls:
            try:
                options["ssl_context"] = context = ssl.create_default_context(cafile=self.ca_file)
                if self.cert_file:
                    context.load_cert_chain(self.cert_file, self.key_file)
            except OSError as error:
                files = ", ".join(str(path) for path in (self.ca_file, self.cert_file, self.key_file) if path)
                raise InputError(f"cannot use the TLS files for Kafka ({files}): {error.strerror}") from None
        return options


@contextlib.contextmanager
def outages() -> Iterator[None]:
    try:
        yield
    except (KafkaError, OSError) as error:
        raise Unavailable(f"Kafka is not available: {str(error) or type(error).__name__}") from error


async def let_go(closing: Any) -> None:
    """Awaits a client's shutdown, which tries to reach the brokers and may never manage."""
    task = asyncio.ensure_future(closing)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([task], timeout=3)


def _new_topic(broker: Broker, topic: Topic, replicas: int) -> NewTopic:
    configs = {
        # With three copies, `acks=all` means at least two, and one broker may be down.
        "min.insync.replicas": str(max(replicas - 1, 1)),
        "unclean.leader.election.enable": "false",
        "retention.ms": str(_KEPT_DAYS.get(topic, 7) * DAY_MS),
        # A dead letter is a whole record and more.
        "max.message.bytes": str(2**21 if topic == Topic.DEAD_LETTERS else 2**20 + 12),
    }
    partitions = broker.partitions if topic in (Topic.REPORTS, Topic.EVENTS) else min(broker.partitions, 2)
    return NewTopic(broker.name(topic), partitions, replicas, topic_configs=configs)


@contextlib.asynccontextmanager
async def admin_of(broker: Broker) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**broker.client_options(), request_timeout_ms=15_000)
    try:
        with outages():
            await admin.start()
            yield admin
    finally:
        await let_go(admin.close())


async def ensure_topics(broker: Broker) -> None:
    try:
        async with admin_of(broker) as admin:
            known = await admin.list_topics()
            if missing := [topic for topic in Topic if broker.name(topic) not in known]:
                replicas = broker.replicas or min(len((await admin.describe_cluster())["brokers"]), 3)
                answer = await admin.create_topics([_new_topic(broker, topic, replicas) for topic in missing])
                for name, code, *detail in answer.topic_errors:
                    if code not in (0, TopicAlreadyExistsError.errno):
                        raise InputError(f"Kafka did not create the topic {name}: {for_code(code).__name__} {detail}")
    except Unavailable as error:
        hint = "check RASTRO_KAFKA, and the TLS and SASL settings"
        raise Unavailable(f"{error}; {hint}") from None


async def delete_topics(broker: Broker) -> None:
    """Ours under the broker's prefix, with all that they hold."""
    async with admin_of(broker) as admin:
        answer = await admin.delete_topics([broker.name(topic) for topic in Topic])
        for _, code in answer.topic_error_codes:
            if code not in (0, UnknownTopicOrPartitionError.errno):
                raise for_code(code)()


async def _abandon(client: AIOKafkaProducer) -> None:
    """`stop` alone would first deliver what is queued, perhaps behind newer records from another producer.

    aiokafka has no public way to drop it.
    """
    if sending := client._sender.sender_task:
        sending.cancel()
        await asyncio.wait([sending])
    client._message_accumulator.fail_all(ProducerClosed())
    await client.stop()


class Producer:
    """Connects when first used, and starts over after any failure, so that no outage can leave it stuck."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._client: AIOKafkaProducer | None = None
        self._connecting = asyncio.Lock()

    async def _connected(self) -> AIOKafkaProducer:
        async with self._connecting:
            if self._client is None:
                # Not idempotent: a record twice, or out of order, changes no row, and aiokafka's idempotent
                # producer retries without end and can wedge after an outage (aio-libs/aiokafka#1017).
                client = AIOKafkaProducer(
                    **self._broker.client_options(),
                    acks="all",
                    enable_idempotence=False,
                    linger_ms=0,
                    max_batch_size=2**19,
                    max_request_size=2**21,
                    request_timeout_ms=SEND_WITHIN_S * 1000,
                )
                try:
                    await client.start()
                except BaseException:
                    await let_go(client.stop())
                    raise
                self._client = client
            return self._client

    @contextlib.asynccontextmanager
    async def _attempt(self, within_s: float = SEND_WITHIN_S) -> AsyncIterator[AIOKafkaProducer]:
        client = None
        try:
            with outages():
                async with asyncio.timeout(within_s):
                    yield (client := await self._connected())
        except Unavailable:
            if client is not None and client is self._client:
                await self.close()
            raise

    async def partitions(self, topic: Topic) -> int:
        async with self._attempt() as client:
            return len(await client.partitions_for(self._broker.name(topic)))

    async def ping(self) -> None:
        client = self._client
        with outages():
            async with asyncio.timeout(2):
                if not await (client or await self._connected()).client.force_metadata_update():
                    raise KafkaError("no broker answers")

    async def send(self, records: Iterable[Record], within_s: float = SEND_WITHIN_S) -> None:
        """Returns once every in-sync replica has every record. A timeout is `Unavailable`: the outcome is unknown."""
        ours = (INSTALLATION, self._broker.installation.encode())
        async with self._attempt(within_s) as client:
            deliveries = []
            partitions: dict[Topic, tuple[str, int]] = {}
            for topic, unit, value, key, headers in records:
                if topic not in partitions:
                    name = self._broker.name(topic)
                    partitions[topic] = name, len(await client.partitions_for(name))
                name, count = partitions[topic]
                delivery = await client.send(name, value, key, unit % count, headers=[ours, *headers])
                delivery.add_done_callback(lambda done: done.cancelled() or done.exception())
                deliveries.append(delivery)
            for delivery in deliveries:
                await asyncio.shield(delivery)

    async def close(self) -> None:
        """What has not left yet never does."""
        client, self._client = self._client, None
        if client is not None:
            await let_go(_abandon(client))
