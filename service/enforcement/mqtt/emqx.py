"""EMQX 5's HTTP authenticator and authoriser."""

import math
from typing import Literal

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.domain.refusals import Refusal
from hooks.brokers.origin import Origin, address_of
from service.enforcement.mqtt.gate import Gate
from service.enforcement.mqtt.refusals import Attempt
from service.enforcement.mqtt.requests import broker_route
from service.http.replies import json_response
from service.http.routing import Routes


def _deny(refusal: Refusal) -> web.Response:
    """With any status but 200, EMQX would ask its next source, and by default end in allow."""
    return json_response({"result": "deny", "code": refusal.code, "reason": str(refusal)})


routes = Routes(render=_deny, answers_in_time=True)


# A template gives text. What EMQX did not fill in is unknown.
_QOS = {"0": 0, "1": 1, "2": 2}
_RETAIN = {"false": False, "true": True}


class Connection(msgspec.Struct, kw_only=True):
    clientid: str = ""
    given_clientid: str | None = None
    """What `clientid` was before `mqtt.clientid_override`."""
    peerhost: str = ""

    @property
    def origin(self) -> Origin:
        if self.given_clientid:
            names.text(self.given_clientid, "given_clientid", limits.SUBJECT_BYTES)
        return Origin(address_of(self.peerhost), self.given_clientid)


class Authentication(Connection):
    username: str
    password: str

    @property
    def attempt(self) -> Attempt:
        return Attempt(self.username, self.given_clientid or self.clientid, password=self.password)


class Authorisation(Connection):
    action: Literal["publish", "subscribe"]
    topic: str
    username: str = ""
    qos: str | int = ""
    retain: str | bool = ""

    @property
    def attempt(self) -> Attempt:
        return Attempt(self.username, self.given_clientid or self.clientid, self.action, f"topic:{self.topic}")


@broker_route(routes, "emqx", "authn", Authentication)
async def authn(gate: Gate, asked: Authentication) -> web.Response:
    login = await gate.log_in(asked.username, asked.password, asked.clientid, asked.origin)
    reply: dict[str, object] = {"result": "allow", "is_superuser": False}
    token = login.jwt or gate.app.tokens.get(login.token_id)
    if token is not None and token.expires_at is not None:
        reply["expire_at"] = math.floor(token.expires_at)
    return json_response(reply)


@broker_route(routes, "emqx", "authz", Authorisation)
async def authz(gate: Gate, asked: Authorisation) -> web.Response:
    qos, retain = _QOS.get(str(asked.qos)), _RETAIN.get(str(asked.retain).lower())
    await gate.act(asked.username, asked.clientid, asked.action, asked.topic, asked.origin, qos, retain)
    return json_response({"result": "allow"})
