"""Copies the rows of the decision log to a topic of their own, at least once each."""

import asyncio
import logging
from collections.abc import Sequence
from urllib.parse import quote
from uuid import uuid4

import msgspec

from grantlog.domain.refusals import Unavailable
from grantlog.storage.database import Database
from hooks.delivery.feed import Undelivered
from hooks.kafka.messages import Message
from hooks.kafka.producer import Producer, TooLarge, by_partition
from hooks.kafka.settings import KafkaSettings
from projections.decision_log import search
from projections.decision_log.row import Decision, DecisionReply

EVENT_TYPE = "decision.made"

_ROWS = 500
_IDLE_SECONDS = 1
_LONGEST_WAIT_SECONDS = 30
_LEASE_SECONDS = 10

# A lease that ends too far off was taken while the clock was ahead. If its holder lived, it would have renewed it.
_CLAIM = f"""
    INSERT INTO grantlog_decision_relays AS it VALUES ($1, $2, now() + interval '{_LEASE_SECONDS} s', 0)
    ON CONFLICT (topic) DO UPDATE SET holder = $2, until = excluded.until
    WHERE it.holder = $2 OR it.until NOT BETWEEN now() AND now() + interval '{2 * _LEASE_SECONDS} s'
    RETURNING last_id
"""
_ADVANCE = "UPDATE grantlog_decision_relays SET last_id = greatest(last_id, $2) WHERE topic = $1"

log = logging.getLogger(__name__)


class DecisionRelay:
    """Every node runs one, and whichever holds the lease sends. Should two overlap, rows repeat and none is missed."""

    def __init__(self, settings: KafkaSettings, url: str) -> None:
        self._topic, self._producer = settings.topic, Producer(settings)
        self._database, self._id = Database(url, size=1, replan=True), uuid4()

    async def run(self) -> None:
        wait = 0.0
        try:
            while True:
                await asyncio.sleep(wait)
                try:
                    wait = 0 if await self._relay_some() else _IDLE_SECONDS
                except (Unavailable, Undelivered) as failure:
                    log.warning("decisions cannot be relayed", extra={"topic": self._topic, "cause": str(failure)})
                    wait = min(2 * max(wait, _IDLE_SECONDS), _LONGEST_WAIT_SECONDS)
        finally:
            self._database.close()
            await self._producer.close()

    async def _relay_some(self) -> bool:
        """Returns whether more rows are waiting."""
        if not (claimed := await self._database.fetch(_CLAIM, self._topic, self._id)):
            await self._producer.close()
            return False
        partitions = await self._producer.partitions()
        rows, reached, more = await search.written_after(self._database, search.Filter(None), claimed[0][0], _ROWS)
        for partition, messages in by_partition(map(_message_of, rows), partitions).items():
            await self._send(partition, messages)
        if reached > claimed[0][0]:
            await self._database.fetch(_ADVANCE, self._topic, reached)
        return more

    async def _send(self, partition: int, messages: Sequence[Message]) -> None:
        try:
            await self._producer.send(partition, messages)
        except TooLarge:
            if len(messages) == 1:
                raise Undelivered("Kafka failed: a row is too large; raise the topic's max.message.bytes") from None
            await self._send(partition, messages[: len(messages) // 2])
            await self._send(partition, messages[len(messages) // 2 :])


def _message_of(row: Decision) -> Message:
    data = DecisionReply.of(row)
    event = {
        "specversion": "1.0",
        "id": f"decision_{row.id}",
        "source": f"/apps/{quote(row.app)}",
        "type": EVENT_TYPE,
        "time": data.time,
        "datacontenttype": "application/json",
        "data": {"app": row.app, **msgspec.to_builtins(data)},
    }
    return Message(row.id, row.app.encode(), msgspec.json.encode(event))
