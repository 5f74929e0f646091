"""RabbitMQ's HTTP auth backend, for clients of its MQTT plugin."""

from typing import Annotated, Literal

import msgspec
from aiohttp import web

from grantlog.domain.refusals import Refusal
from hooks.brokers.origin import address_of
from hooks.brokers.rabbitmq_names import queues_of, topic_of
from service.auth.enforcers import REASON_HEADER, reason_header
from service.enforcement.mqtt.denials import Denied
from service.enforcement.mqtt.gate import Gate
from service.enforcement.mqtt.refusals import Attempt
from service.enforcement.mqtt.requests import BrokerRoutes
from service.enforcement.mqtt.settings import Brokers, RabbitMq
from service.http.operations import TEXT, Reply


def _allow() -> web.Response:
    return web.Response(text="allow")


def _deny(refusal: Refusal) -> web.Response:
    """Before 4.3, RabbitMQ takes no reason in the body."""
    return web.Response(text="deny", headers=reason_header(refusal))


_VERDICT = Reply("Allowed, denied or failed", Literal["allow", "deny"], TEXT, {REASON_HEADER: "Why it is denied."})

routes = BrokerRoutes("rabbitmq", _deny, {200: _VERDICT})

# The management API finds a connection by it.
Username = Annotated[str, msgspec.Meta(min_length=1)]


class User(msgspec.Struct):
    username: Username
    password: str
    vhost: str | None = None
    client_id: str = ""

    @property
    def attempt(self) -> Attempt:
        return Attempt(self.username, self.client_id, password=self.password)


class Vhost(msgspec.Struct, kw_only=True):
    username: Username
    vhost: str
    client_id: str = ""

    @property
    def attempt(self) -> Attempt:
        return Attempt(self.username, self.client_id)


class Connection(Vhost):
    ip: str = ""
    """No other request has it from the broker."""


class Resource(Vhost):
    resource: Literal["exchange", "queue"]
    name: str
    permission: Literal["configure", "write", "read"]

    @property
    def attempt(self) -> Attempt:
        return Attempt(self.username, self.client_id, self.permission, f"{self.resource}:{self.name}")


class Topic(msgspec.Struct):
    username: Username
    vhost: str
    name: str
    permission: Literal["write", "read"]
    routing_key: str
    client_id: str = msgspec.field(default="", name="variable_map.client_id")

    @property
    def attempt(self) -> Attempt:
        action, name = "publish" if self.permission == "write" else "subscribe", topic_of(self.routing_key)
        return Attempt(self.username, self.client_id, action, f"topic:{name or self.routing_key}")


@routes.endpoint("user", User)
async def user(gate: Gate, asked: User) -> web.Response:
    """Log a client in, for RabbitMQ. The reply names no tags, so no client reaches the management API."""
    if asked.vhost is not None:
        _settings(gate, asked.vhost)
    await gate.log_in(asked.username, asked.password, asked.client_id)
    return _allow()


@routes.endpoint("vhost", Connection)
async def vhost(gate: Gate, asked: Connection) -> web.Response:
    """Let a client into the app's virtual host, for RabbitMQ."""
    _settings(gate, asked.vhost)
    await gate.connect(asked.username, asked.client_id, address_of(asked.ip))
    return _allow()


@routes.endpoint("resource", Resource)
async def resource(gate: Gate, asked: Resource) -> web.Response:
    """Let a client use the MQTT exchange or its own queues, for RabbitMQ."""
    exchange = _settings(gate, asked.vhost).exchange
    queues = queues_of(asked.client_id)
    if asked.resource == "exchange":
        if asked.name != exchange or asked.permission == "configure":
            raise Denied("a client may only read and write the MQTT exchange")
    elif asked.name not in queues:
        raise Denied("a client may only use its own subscription queues")
    if (asked.resource, asked.permission) == ("queue", "read"):
        await gate.resume(asked.username, asked.client_id, stored=asked.name == queues[1])
    else:
        await gate.identify(asked.username, asked.client_id)
    return _allow()


@routes.endpoint("topic", Topic)
async def topic(gate: Gate, asked: Topic) -> web.Response:
    """Decide a publish or a subscription, for RabbitMQ."""
    if asked.name != _settings(gate, asked.vhost).exchange:
        raise Denied("a client may only use the MQTT exchange")
    if (name := topic_of(asked.routing_key)) is None:
        raise Denied("RabbitMQ cannot keep this topic apart from others")
    if asked.permission == "write" and name.startswith("$"):
        raise Denied("RabbitMQ would deliver this to subscribers of `#`, whose rules do not reach it")
    await gate.act(asked.username, asked.client_id, "publish" if asked.permission == "write" else "subscribe", name)
    return _allow()


def _settings(gate: Gate, vhost: str) -> RabbitMq:
    settings = gate.node.part(Brokers).settings(gate.app.id).rabbitmq
    if vhost != settings.vhost:
        raise Denied("this is not the app's virtual host")
    return settings
