"""The HTTP backend of mosquitto-go-auth. A reply means the same in its `status` and `json` response modes."""

from typing import Literal

import msgspec
from aiohttp import web

from grantlog.domain.refusals import Refusal
from service.enforcement.mqtt.delivery_gate import DeliveryGate
from service.enforcement.mqtt.gate import Gate
from service.enforcement.mqtt.refusals import Attempt
from service.enforcement.mqtt.requests import broker_route
from service.http.replies import json_response
from service.http.routing import Routes

_READ, _WRITE, _SUBSCRIBE, _UNSUBSCRIBE = 1, 2, 4, 8


def _allow() -> web.Response:
    return json_response({"ok": True, "error": ""})


def _deny(refusal: Refusal) -> web.Response:
    """In the default mode any 2xx allows, and a 5xx counts as a fault of the backend instead of a denial."""
    return json_response({"ok": False, "error": str(refusal), "code": refusal.code}, 403)


routes = Routes(render=_deny)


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


@broker_route(routes, "mosquitto", "user", User)
async def user(gate: Gate, asked: User) -> web.Response:
    await gate.log_in(asked.username, asked.password, asked.clientid)
    return _allow()


@broker_route(routes, "mosquitto", "acl", Acl, DeliveryGate)
async def acl(gate: DeliveryGate, asked: Acl) -> web.Response:
    if asked.acc & _READ:
        await gate.receive(asked.username, asked.clientid, asked.topic)
    if asked.acc & _SUBSCRIBE:
        await gate.subscribe_filtered(asked.username, asked.clientid, asked.topic)
    for bit, action in ((_WRITE, "publish"), (_UNSUBSCRIBE, "unsubscribe")):
        if asked.acc & bit:
            await gate.act(asked.username, asked.clientid, action, asked.topic)
    return _allow()
