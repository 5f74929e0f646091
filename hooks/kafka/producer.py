"""Writes batches to the topic with aiokafka, and starts afresh after any failure."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from aiokafka import AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.partitioner import DefaultPartitioner

from hooks.delivery.feed import Undelivered
from hooks.kafka.causes import LoggedErrors, describe
from hooks.kafka.messages import HEADERS, Message
from hooks.kafka.settings import KafkaSettings
from hooks.kafka.side_loop import SideLoop

T = TypeVar("T")

THREAD_NAME = "kafka-producer"

_ANY_BATCH_BYTES = 2**30
_CREATE_SECONDS = 5
_CLOSE_SECONDS = 2
# aiokafka's own timeouts say more than ours, so they get to go first.
_GRACE_SECONDS = 0.5

log = logging.getLogger(__name__)


class TooLarge(Exception):
    """The broker refused a batch for its size, and has none of it."""


def by_partition(messages: Iterable[Message], partitions: list[int]) -> dict[int, list[Message]]:
    """Each partition's messages, in the order given. A key goes where Kafka's own clients would send it."""
    partitioner = DefaultPartitioner()
    partition_of = cache(lambda key: partitioner(key, partitions, partitions))
    shares: dict[int, list[Message]] = {}
    for message in messages:
        shares.setdefault(partition_of(message.key), []).append(message)
    return shares


class Producer:
    """Connects when it is first used. Each method raises `Undelivered`, with the cause.

    An idempotent aiokafka producer retries for ever, and its `stop` waits for that. So each one lives on an event
    loop of its own, and is ended with the loop.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._open: tuple[SideLoop, _Session] | None = None
        self._topic_exists = False

    async def partitions(self) -> list[int]:
        return await self._call(lambda session: session.partitions())

    async def send(self, partition: int, batch: Sequence[Message]) -> None:
        """Returns once every replica in sync has the batch. Raises `TooLarge`."""
        await self._call(lambda session: session.send(partition, batch))

    async def close(self) -> None:
        """Give up whatever is under way. Nothing more is sent."""
        if self._open is not None:
            (loop, session), self._open = self._open, None
            await asyncio.shield(loop.close(session.stop))

    async def _call(self, work: Callable[["_Session"], Coroutine[Any, Any, T]]) -> T:
        try:
            if self._open is None:
                loop, session = self._open = SideLoop(THREAD_NAME), _Session(self._settings)
                await loop.run(session.start(create_topic=not self._topic_exists))
            loop, session = self._open
            return await loop.run(work(session))
        except Exception as error:
            # Even after a plain refusal: the batch has used up sequence numbers that the broker still waits for.
            self._topic_exists = isinstance(error, TooLarge)
            await self.close()
            raise


class _Session:
    """One aiokafka producer. All of its methods run on that producer's loop."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._producer: AIOKafkaProducer = None
        self._not_created: str | None = None

    async def start(self, create_topic: bool) -> None:
        self._producer = AIOKafkaProducer(
            **self._settings.client_options, enable_idempotence=True, acks="all", max_batch_size=_ANY_BATCH_BYTES
        )
        async with self._step():
            await self._producer.start()
        if create_topic:
            await self._create_topic()

    async def partitions(self) -> list[int]:
        async with self._step():
            return sorted(await self._producer.partitions_for(self._settings.topic))

    async def send(self, partition: int, messages: Sequence[Message]) -> None:
        batch = self._producer.create_batch()
        for message in messages:
            batch.append(key=message.key, value=message.value, timestamp=None, headers=HEADERS)
        assert batch.record_count() == len(messages)
        async with self._step():
            await (await self._producer.send_batch(batch, self._settings.topic, partition=partition))

    async def stop(self) -> None:
        if self._producer is not None:
            with suppress(errors.KafkaError, OSError):
                async with asyncio.timeout(_CLOSE_SECONDS):
                    await self._producer.stop()

    async def _create_topic(self) -> None:
        settings = self._settings
        admin = AIOKafkaAdminClient(**settings.client_options)
        try:
            async with asyncio.timeout(_CREATE_SECONDS):
                await admin.start()
                replicas = settings.replicas or min(3, len((await admin.describe_cluster())["brokers"]))
                reply = await admin.create_topics([NewTopic(settings.topic, settings.partitions, replicas)])
            if code := reply.topic_errors[0][1]:
                raise errors.for_code(code)
            log.info("created the Kafka topic", extra={"topic": settings.topic})
        except errors.TopicAlreadyExistsError:
            pass
        except Exception as error:
            # The topic may exist all the same, or be created by the first write.
            self._not_created = describe(error, "the broker", settings)
            log.info("cannot create the Kafka topic", extra={"topic": settings.topic, "cause": self._not_created})
        finally:
            with suppress(TimeoutError):
                async with asyncio.timeout(_CLOSE_SECONDS):
                    await admin.close()

    @asynccontextmanager
    async def _step(self) -> AsyncIterator[None]:
        """Bounds the block's time, and turns its failure into `TooLarge` or `Undelivered`."""
        with LoggedErrors(self._settings, self._producer.client.cluster) as logged:
            try:
                async with asyncio.timeout(self._settings.timeout + _GRACE_SECONDS):
                    yield
            except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
                raise TooLarge from None
            except (errors.KafkaError, OSError) as error:
                cause = logged.cause_of(error)
                if isinstance(error, errors.UnknownTopicOrPartitionError) and self._not_created:
                    cause += f"; creating it failed: {self._not_created}"
                raise Undelivered(f"Kafka failed: {cause}") from None
