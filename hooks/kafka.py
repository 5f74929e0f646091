"""Relays the whole log to a Kafka topic, as structured CloudEvents keyed by app."""

import asyncio
import logging
import ssl
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, ProducerClosed, TopicAlreadyExistsError, for_code
from aiokafka.partitioner import DefaultPartitioner

from grantlog.records import Record
from hooks.feed import Feed, Rewind, Undelivered
from hooks.selection import Selection

_HEADERS = [("content-type", b"application/cloudevents+json; charset=UTF-8")]
_EVENTS_AT_ONCE = 1_000
_BATCH_BYTES = 256 * 1024
_LONGEST_WAIT_SECONDS = 5
_CREATE_SECONDS = 5
_CLOSE_SECONDS = 2

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class KafkaSettings:
    brokers: Sequence[str]
    topic: str
    after: int | None
    partitions: int
    replicas: int | None
    timeout: float
    tls: ssl.SSLContext | None
    sasl_mechanism: str
    username: str | None
    password: str | None = field(repr=False)

    @property
    def client_options(self) -> dict[str, Any]:
        transport = "PLAINTEXT" if self.tls is None else "SSL"
        return {
            "bootstrap_servers": list(self.brokers),
            "client_id": "grantlog",
            "request_timeout_ms": int(self.timeout * 1000),
            "security_protocol": transport if self.username is None else f"SASL_{transport}",
            "ssl_context": self.tls,
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
        }


def relay(settings: KafkaSettings) -> Feed:
    """Each topic has a cursor of its own, so a new topic is filled from the start."""
    producer = _Producer(settings)
    return Feed(
        f"kafka:{settings.topic}",
        Selection(None),
        producer.deliver,
        batch=_EVENTS_AT_ONCE,
        start=0,
        longest_wait=_LONGEST_WAIT_SECONDS,
        rewind=None if settings.after is None else Rewind(settings.after + 1, settings.after),
        release=producer.discard,
    )


class _Producer:
    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._producer: AIOKafkaProducer | None = None

    async def deliver(self, records: Sequence[Record]) -> None:
        """Returns once every replica in sync has them all. After any failure the next call has a new producer."""
        try:
            await self._send(await self._connected(), records)
        except Exception as error:
            await self.discard()
            if isinstance(error, TimeoutError):
                raise Undelivered(f"Kafka did not answer within {self._settings.timeout:g} s") from None
            if isinstance(error, KafkaError | OSError):
                raise Undelivered(f"Kafka failed with {type(error).__name__}") from None
            raise

    async def discard(self) -> None:
        producer, self._producer = self._producer, None
        if producer is None:
            return
        # stop() first flushes, and an idempotent producer retries for ever. aiokafka has no public way to abort.
        producer._message_accumulator.fail_all(ProducerClosed())
        with suppress(TimeoutError, KafkaError, OSError):
            try:
                async with asyncio.timeout(_CLOSE_SECONDS):
                    await producer.stop()
            finally:
                await producer.client.close()

    async def _connected(self) -> AIOKafkaProducer:
        if self._producer is None:
            await self._create_topic()
            self._producer = AIOKafkaProducer(
                **self._settings.client_options, enable_idempotence=True, acks="all", max_batch_size=_BATCH_BYTES
            )
            async with asyncio.timeout(self._settings.timeout):
                await self._producer.start()
        return self._producer

    async def _create_topic(self) -> None:
        settings = self._settings
        admin = AIOKafkaAdminClient(**settings.client_options)
        try:
            async with asyncio.timeout(settings.timeout):
                await admin.start()
            try:
                async with asyncio.timeout(_CREATE_SECONDS):
                    replicas = settings.replicas or min(3, len((await admin.describe_cluster())["brokers"]))
                    reply = await admin.create_topics([NewTopic(settings.topic, settings.partitions, replicas)])
                if code := reply.topic_errors[0][1]:
                    raise for_code(code)
                log.info("created the Kafka topic", extra={"topic": settings.topic})
            except TopicAlreadyExistsError:
                pass
            except Exception as error:
                # The topic may exist all the same, or be created by the first write.
                log.info(
                    "cannot create the Kafka topic", extra={"topic": settings.topic, "error": type(error).__name__}
                )
        finally:
            await admin.close()

    async def _send(self, producer: AIOKafkaProducer, records: Sequence[Record]) -> None:
        """One batch at a time, which a broker takes whole or not at all.

        With two under way, a broker that knows nothing of this producer yet could refuse the first and take the
        second, and the retry would then put an app's events out of order.
        """
        async with asyncio.timeout(self._settings.timeout):
            partitions = sorted(await producer.partitions_for(self._settings.topic))
        partitioner, shares = DefaultPartitioner(), defaultdict(list)
        for record in records:
            event = record.cloudevent()
            key = event["data"]["app"].encode()
            shares[partitioner(key, partitions, partitions)].append((key, msgspec.json.encode(event)))
        for partition, messages in shares.items():
            batch = producer.create_batch()
            for key, value in messages:
                # An empty batch takes a message of any size.
                while batch.append(key=key, value=value, timestamp=None, headers=_HEADERS) is None:
                    await self._send_batch(producer, batch, partition)
                    batch = producer.create_batch()
            await self._send_batch(producer, batch, partition)

    async def _send_batch(self, producer: AIOKafkaProducer, batch: Any, partition: int) -> None:
        async with asyncio.timeout(self._settings.timeout):
            await (await producer.send_batch(batch, self._settings.topic, partition=partition))
