"""Relays the whole log to a Kafka topic, as structured CloudEvents keyed by app."""

import logging
from collections import deque
from collections.abc import Iterable, Sequence

from grantlog.records import Record
from hooks.delivery.feed import Feed, Rewind, Undelivered
from hooks.delivery.selection import Selection
from hooks.kafka.messages import Message, message_of, pointer_to
from hooks.kafka.producer import Producer, TooLarge, by_partition
from hooks.kafka.settings import KafkaSettings

_EVENTS_AT_ONCE = 1_000
_BATCH_BYTES = 256 * 1024
_BATCHES_BEFORE_GROWING = 50
_LONGEST_WAIT_SECONDS = 5

log = logging.getLogger(__name__)


def relay(settings: KafkaSettings) -> Feed:
    """Each topic has a cursor of its own, so a new topic is filled from the start."""
    sender = _Sender(settings)
    return Feed(
        f"kafka:{settings.topic}",
        Selection(None),
        sender.deliver,
        batch=_EVENTS_AT_ONCE,
        start=0,
        longest_wait=_LONGEST_WAIT_SECONDS,
        rewind=None if settings.after is None else Rewind(settings.after + 1, settings.after),
        release=sender.release,
    )


class _BatchSize:
    """Learns from refusals how much the topic takes. Asking would need a further right, and the answer can change."""

    def __init__(self) -> None:
        self._bytes = _BATCH_BYTES
        self._streak = 0

    def first_of(self, messages: Iterable[Message]) -> list[Message]:
        """The next batch. It has at least one message, however large."""
        batch: list[Message] = []
        room = self._bytes
        for message in messages:
            if (room := room - len(message.value)) < 0 and batch:
                break
            batch.append(message)
        return batch

    def shrink_below(self, refused: Sequence[Message]) -> None:
        self._bytes, self._streak = sum(len(message.value) for message in refused) // 2, 0

    def note_full_batch(self) -> None:
        self._streak += 1
        if self._streak == _BATCHES_BEFORE_GROWING:
            self._bytes, self._streak = min(self._bytes * 2, _BATCH_BYTES), 0


class _Sender:
    def __init__(self, settings: KafkaSettings) -> None:
        self._topic = settings.topic
        self._producer = Producer(settings)
        self._size = _BatchSize()
        self._accepted: set[int] = set()
        """The positions that a retry need not repeat."""

    async def deliver(self, records: Sequence[Record]) -> None:
        """Returns once every replica in sync has them all."""
        partitions = await self._producer.partitions()
        unsent = (message_of(record) for record in records if record.position not in self._accepted)
        for partition, messages in by_partition(unsent, partitions).items():
            await self._send_all(partition, deque(messages))
        self._accepted.clear()

    async def release(self) -> None:
        self._accepted.clear()
        await self._producer.close()

    async def _send_all(self, partition: int, waiting: deque[Message]) -> None:
        """One batch at a time, which a broker takes whole or not at all.

        With two under way, a broker could refuse the first and take the second, and the retry would then put an
        app's events out of order.
        """
        while waiting:
            batch = self._size.first_of(waiting)
            try:
                await self._producer.send(partition, batch)
            except TooLarge:
                if len(batch) > 1:
                    self._size.shrink_below(batch)
                    continue
                await self._send_pointer(partition, batch[0])
            self._accepted.update(waiting.popleft().position for _ in batch)
            if waiting:
                self._size.note_full_batch()

    async def _send_pointer(self, partition: int, refused: Message) -> None:
        pointer = pointer_to(refused)
        try:
            await self._producer.send(partition, [pointer])
        except TooLarge:
            raise Undelivered(
                f"Kafka failed: event {refused.position} is too large for the topic, and so is a pointer to it"
                f" of {len(pointer.value)} bytes; raise the topic's max.message.bytes"
            ) from None
        about = {"topic": self._topic, "position": refused.position, "bytes": len(refused.value)}
        log.warning("an event is too large for the Kafka topic; sent a pointer", extra=about)
