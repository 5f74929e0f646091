"""Releases an MQTT client ID for somebody else to use."""

import msgspec

from grantlog.domain.callers import Right
from grantlog.domain.refusals import NotFound
from hooks.brokers.client_store import Broker
from service.enforcement.mqtt.settings import Brokers
from service.http.routing import Call, Routes

routes = Routes()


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
