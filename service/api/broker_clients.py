"""Looks after brokers' clients: closes those that lose access, forgets idle ones, and releases a client ID."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import get_args

import msgspec

from grantlog.callers import Right
from grantlog.records import Record
from grantlog.refusals import NotFound, Unavailable
from hooks.brokers.clients import Client
from hooks.brokers.closer import NARROWING
from hooks.brokers.management import BrokerFailed
from hooks.brokers.register import Broker
from hooks.feed import Feed, Undelivered
from hooks.selection import Selection
from projections.app_view import AppView
from service.brokers.settings import Brokers
from service.delivery import dispatcher
from service.node import Node
from service.routing import Call, Routes

_TIDY_SECONDS = 3_600

routes = Routes()


class ClientNotFound(NotFound):
    code = "client_not_found"


class Release(msgspec.Struct, forbid_unknown_fields=True):
    broker: Broker
    client_id: str


class Released(msgspec.Struct):
    owner: str


@routes.native("POST", "/v1/apps/{app}/release-client-id", Right.MANAGE)
async def release_client_id(call: Call, body: Release) -> Released:
    """Free an MQTT client ID for any subject. End its session at the broker first, unless Grantlog can."""
    brokers = call.node.part(Brokers)
    register = brokers.register(call.app, body.broker)
    if (client := await register.get(body.client_id)) is None:
        raise ClientNotFound("no client has logged in with this ID", field="client_id")
    if closer := brokers.closer(call.app, body.broker):
        await closer.erase(client)
    else:
        await register.change(client.id, lambda _: None)
    return Released(client.login.owner)


@routes.job
async def look_after_clients(node: Node) -> None:
    brokers = node.part(Brokers)
    for app in brokers.managed:
        feed = Feed("rabbitmq", Selection(app, NARROWING), partial(_close, node, app), batch=200, longest_wait=2)
        node.part(dispatcher).put(feed)
    try:
        while True:
            await asyncio.sleep(_TIDY_SECONDS)
            for view in list(node.views.apps.values()):
                with suppress(Unavailable):
                    await forget_idle(node, view)
    finally:
        await brokers.close()


async def forget_idle(node: Node, app: AppView) -> None:
    """A subscriber can be silent for any time and still be connected, so it stays while its session might."""
    brokers = node.part(Brokers)
    for broker in get_args(Broker):
        register, closer = brokers.register(app, broker), brokers.closer(app, broker)
        async for page in register.scan(idle=True):
            for client in page:
                if closer:
                    await closer.retire(client)
                elif not client.subscriptions or (broker == "mosquitto" and not client.login.stands(app, node.now())):
                    await register.change(client.id, partial(_unless_changed, client))


def _unless_changed(seen: Client, current: Client | None) -> Client | None:
    return None if current == seen else current


async def _close(node: Node, app: str, records: Sequence[Record]) -> None:
    closer = node.part(Brokers).closer(node.views.app(app), "rabbitmq")
    assert closer is not None
    try:
        await closer.handle(record.event() for record in records)
    except BrokerFailed as failure:
        raise Undelivered(str(failure)) from None
