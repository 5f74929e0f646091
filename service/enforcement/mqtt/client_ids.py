"""Releases an MQTT client ID for somebody else to use, and a subject for another client ID."""

from typing import get_args

import msgspec
from msgspec.structs import replace

from grantlog import limits, names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid, NotFound
from hooks.brokers.bound_ids import BoundIds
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


class SubjectRelease(msgspec.Struct, forbid_unknown_fields=True):
    """Without `client_id`, the subject's next client ID is whichever logs in first."""

    subject: str
    client_id: str | None = None


class SubjectReleased(msgspec.Struct):
    """The client IDs whose logins were ended."""

    ended: list[str]


@routes.native("POST", "/v1/apps/{app}/release-subject", Right.MANAGE)
async def release_subject(call: Call, body: SubjectRelease) -> SubjectReleased:
    """Free a subject from its one MQTT client ID, or move it to another, and end its other clients' logins."""
    brokers, bound = call.node.part(Brokers), BoundIds(call.node.database, call.app)
    subject = names.subject(body.subject, "subject", (*names.IDENTITIES, "token:"))
    if not brokers.settings(call.app.id).mqtt.has_one_client_id(subject):
        raise Invalid("subject", "is not limited to one client ID by the app's setting mqtt.one_client_id")
    if body.client_id is not None:
        await bound.move(subject, names.text(body.client_id, "client_id", limits.SUBJECT_BYTES))
    ended = set()
    for broker in get_args(Broker):
        store, closer = brokers.client_store(call.app, broker), brokers.closer(call.app, broker)
        async for page in store.scan([subject]):
            for client in page:
                if client.login.owner == subject and client.given_id != body.client_id:
                    if closer:
                        await closer.evict(client)
                    else:
                        await store.change(client.key, lambda last: last and replace(last, closed=True))
                    if not client.closed:
                        ended.add(client.given_id)
    if body.client_id is None:
        # Last, or the old client's next message would claim it again.
        await bound.release(subject)
    return SubjectReleased(sorted(ended))
