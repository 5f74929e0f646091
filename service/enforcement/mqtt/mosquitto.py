"""The HTTP backend of mosquitto-go-auth. A reply means the same in its `status` and `json` response modes."""

from typing import Literal

import msgspec
from aiohttp import web

from grantlog.domain.refusals import Refusal
from service.enforcement.mqtt.delivery_gate import DeliveryGate
from service.enforcement.mqtt.gate import Gate
from service.enforcement.mqtt.refusals import Attempt
from service.enforcement.mqtt.requests import BrokerRoutes
from service.http.operations import Reply
from service.http.replies import json_response

_READ, _WRITE, _SUBSCRIBE, _UNSUBSCRIBE = 1, 2, 4, 8


class Verdict(msgspec.Struct, omit_defaults=True):
    ok: bool
    error: str
    code: str | None = None


def _allow() -> web.Response:
    return json_response(Verdict(True, ""))


def _deny(refusal: Refusal) -> web.Response:
    """In the default mode any 2xx allows, and a 5xx counts as a fault of the backend instead of a denial."""
    return json_response(Verdict(False, str(refusal), refusal.code), 403)


routes = BrokerRoutes("mosquitto", _deny, {200: Reply("Allowed", Verdict), 403: Reply("Denied or failed", Verdict)})


class User(msgspec.Struct):
    username: str
    password: str
    clientid: str = ""

    @property
    def attempt(self) -> Attempt:
        return Attempt(self.username, self.clientid, password=self.password)


class Acl(msgspec.Struct):
    topic: str
    acc: Literal[1, 2, 3, 4, 8]
    username: str = ""
    clientid: str = ""

    @property
    def attempt(self) -> Attempt:
        action = "publish" if self.acc & _WRITE else "unsubscribe" if self.acc & _UNSUBSCRIBE else "subscribe"
        return Attempt(self.username, self.clientid, action, f"topic:{self.topic}")


@routes.endpoint("user", User)
async def user(gate: Gate, asked: User) -> web.Response:
    """Log a client in, for Mosquitto."""
    await gate.log_in(asked.username, asked.password, asked.clientid)
    return _allow()


@routes.endpoint("acl", Acl, DeliveryGate)
async def acl(gate: DeliveryGate, asked: Acl) -> web.Response:
    """Decide a use of a topic, for Mosquitto.

    `acc` is 1 to receive, 2 to publish, 3 for both, 4 to subscribe and 8 to unsubscribe.
    """
    if asked.acc & _READ:
        await gate.receive(asked.username, asked.clientid, asked.topic)
    if asked.acc & _SUBSCRIBE:
        await gate.subscribe_filtered(asked.username, asked.clientid, asked.topic)
    for bit, action in ((_WRITE, "publish"), (_UNSUBSCRIBE, "unsubscribe")):
        if asked.acc & bit:
            await gate.act(asked.username, asked.clientid, action, asked.topic)
    return _allow()
