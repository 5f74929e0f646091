"""Looks after brokers' clients: closes those that lose access, and forgets idle ones."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import get_args

from grantlog.domain.refusals import Unavailable
from grantlog.records import Record
from hooks.brokers.client_store import IDLE_SECONDS, Broker
from hooks.brokers.clients import Client
from hooks.brokers.conditions import reads_time
from hooks.brokers.management import BrokerFailed
from hooks.delivery.feed import Feed, Undelivered
from hooks.delivery.selection import Selection
from projections.impact.events import BEARING
from projections.views.app_view import AppView
from service.enforcement.mqtt.settings import Brokers
from service.node import Node
from service.runtime.delivery import dispatcher

REVIEW_SECONDS = 5
_TIDY_SECONDS = 3_600
_SILENT_SUBSCRIBER_SECONDS = 365 * 86_400

log = logging.getLogger(__name__)


async def look_after_clients(node: Node) -> None:
    brokers = node.part(Brokers)
    for app, broker in brokers.managed:
        feed = Feed(broker, Selection(app, BEARING), partial(_close, node, app, broker), batch=200, longest_wait=2)
        node.part(dispatcher).put(feed)
    try:
        while True:
            await asyncio.sleep(_TIDY_SECONDS)
            for view in list(node.views.apps.values()):
                with suppress(Unavailable):
                    await forget_idle(node, view)
    finally:
        await brokers.close()


async def review_clients(node: Node) -> None:
    """Close those that lose access with no event: by a node's new settings or version, or by a condition on `now`."""
    brokers = node.part(Brokers)
    due = {(app, broker) for app, broker in brokers.managed if app in node.views.apps}
    while brokers.managed:
        for app, broker in brokers.managed:
            if (view := node.views.apps.get(app)) is None or not ((app, broker) in due or reads_time(view)):
                continue
            closer = brokers.closer(view, broker)
            assert closer is not None
            try:
                await node.follower.fresh()
                await closer.sweep()
                due.discard((app, broker))
            except Unavailable as failure:
                log.warning("could not review clients", extra={"app": app, "broker": broker, "why": str(failure)})
                due.add((app, broker))
        await asyncio.sleep(REVIEW_SECONDS)


async def forget_idle(node: Node, app: AppView) -> None:
    """A subscriber can be silent for any time and still be connected, so it stays while its session might."""
    brokers = node.part(Brokers)
    for broker in get_args(Broker):
        store, closer = brokers.client_store(app, broker), brokers.closer(app, broker)
        async for page in store.scan(idle=IDLE_SECONDS):
            for client in page:
                if closer:
                    await closer.retire(client)
                elif not client.subscriptions or (broker == "mosquitto" and not client.login.lasts(app, node.now())):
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
