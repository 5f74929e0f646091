"""Steering the Kafka relay."""

import logging

import msgspec

from grantlog.domain.callers import Right
from service.api.feeds import KafkaStatus, read_kafka_relay
from service.http.paging import Position
from service.http.routing import Call, Routes
from service.runtime.delivery import running_relay

routes = Routes()

log = logging.getLogger(__name__)


class RelayOrder(msgspec.Struct, forbid_unknown_fields=True):
    pass


class RelayReplay(RelayOrder):
    after: Position


@routes.native("POST", "/v1/kafka/pause", Right.ADMIN)
async def pause_kafka_relay(call: Call, body: RelayOrder) -> KafkaStatus:
    """Stop relaying to Kafka. The relay keeps its place, and stays paused across restarts."""
    await running_relay(call.node).set_paused(True)
    log.info("kafka relay paused")
    return await read_kafka_relay(call)


@routes.native("POST", "/v1/kafka/resume", Right.ADMIN)
async def resume_kafka_relay(call: Call, body: RelayOrder) -> KafkaStatus:
    """Go on relaying to Kafka, or try a failing relay again now."""
    await running_relay(call.node).set_paused(False)
    log.info("kafka relay resumed")
    return await read_kafka_relay(call)


@routes.native("POST", "/v1/kafka/replay", Right.ADMIN)
async def replay_kafka_relay(call: Call, body: RelayReplay) -> KafkaStatus:
    """Send Kafka the events after a position again."""
    await running_relay(call.node).replay(body.after)
    log.info("kafka relay replaying", extra={"after": body.after})
    return await read_kafka_relay(call)
