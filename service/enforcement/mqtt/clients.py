"""Looks after brokers' clients: closes those that lose access, forgets idle ones, and releases a client ID."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import get_args

import msgspec

from grantlog.domain.callers import Right
from grantlog.domain.refusals import NotFound, Unavailable
from grantlog.records import Record
from hooks.brokers.client_store import IDLE_SECONDS, Broker
from hooks.brokers.clients import Client
from hooks.brokers.closer import NARROWING
from hooks.brokers.management import BrokerFailed
from hooks.delivery.feed import Feed, Undelivered
from hooks.delivery.selection import Selection
from projections.views.app_view import AppView
from service.delivery import dispatcher
from service.enforcement.mqtt.settings import Brokers
from service.http.routing import Call, Routes
from service.node import Node

_TIDY_SECONDS = 3_600
_RETRY_SECONDS = 5
_SILENT_SUBSCRIBER_SECONDS = 365 * 86_400

routes = Routes()
log = logging.getLogger(__name__)


class ClientNotFound(NotFound):
    code = "client_not_found"


class Release(msgspec.Struct, forbid_unknown_fields=True):
    broker: Broker
    client_id: str


class Released(msgspec.Struct):
    usernames: list[str]


@routes.native("POST", "/v1/apps/{app}/release-client-id", Right.MANAGE)
async def release_client_id(call: Call, body: Release) -> Released:
    """Forget all who used an MQTT client ID. End its session at the broker first, unless Grantlog can."""
    brokers = call.node.part(Brokers)
    store, closer = brokers.client_store(call.app, body.broker), brokers.closer(call.app, body.broker)
    if not (clients := await store.with_id(body.client_id)):
        raise ClientNotFound("no client is known by this ID", field="client_id")
    for client in clients:
        await (closer.erase(client) if closer else store.change(client.key, lambda _: None))
    return Released(sorted(client.login.username for client in clients))


@routes.job
async def look_after_clients(node: Node) -> None:
    brokers = node.part(Brokers)
    for app, broker in brokers.managed:
        feed = Feed(broker, Selection(app, NARROWING), partial(_close, node, app, broker), batch=200, longest_wait=2)
        node.part(dispatcher).put(feed)
    try:
        while True:
            await asyncio.sleep(_TIDY_SECONDS)
            for view in list(node.views.apps.values()):
                with suppress(Unavailable):
                    await forget_idle(node, view)
    finally:
        await brokers.close()


@routes.job
async def review_clients_at_start(node: Node) -> None:
    """A node's new settings or version can take access away, and no event tells of that."""
    brokers = node.part(Brokers)
    waiting = [(app, broker) for app, broker in brokers.managed if app in node.views.apps]
    while waiting:
        app, broker = waiting.pop(0)
        closer = brokers.closer(node.views.app(app), broker)
        assert closer is not None
        try:
            await node.follower.fresh()
            await closer.sweep()
        except Unavailable as failure:
            log.warning("could not review clients", extra={"app": app, "broker": broker, "why": str(failure)})
            waiting.append((app, broker))
            await asyncio.sleep(_RETRY_SECONDS)


async def forget_idle(node: Node, app: AppView) -> None:
    """A subscriber can be silent for any time and still be connected, so it stays while its session might."""
    brokers = node.part(Brokers)
    for broker in get_args(Broker):
        store, closer = brokers.client_store(app, broker), brokers.closer(app, broker)
        async for page in store.scan(idle=IDLE_SECONDS):
            for client in page:
                if closer:
                    await closer.retire(client)
                elif not client.subscriptions or (broker == "mosquitto" and not client.login.stands(app, node.now())):
                    await store.change(client.key, partial(_unless_needed, client))
    # Mosquitto asks about each delivery, so there no record is needed to keep a session from resuming.
    store = brokers.client_store(app, "mosquitto")
    async for page in store.scan(idle=_SILENT_SUBSCRIBER_SECONDS):
        for client in page:
            await store.change(client.key, partial(_unless_needed, client))


def _unless_needed(seen: Client, current: Client | None) -> Client | None:
    """Without its record, an `uncovered` client would be taken to know the token in any topic that it is sent."""
    return None if current == seen and not seen.uncovered else current


async def _close(node: Node, app: str, broker: Broker, records: Sequence[Record]) -> None:
    closer = node.part(Brokers).closer(node.views.app(app), broker)
    assert closer is not None
    try:
        await closer.handle(record.event() for record in records)
    except BrokerFailed as failure:
        raise Undelivered(str(failure)) from None
