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
from service.enforcement.mqtt.requests import BrokerRoutes
from service.http.operations import Reply
from service.http.replies import json_response


class Verdict(msgspec.Struct, omit_defaults=True):
    """A login has `is_superuser`, and `expire_at` if its token ends. A denial has `code` and `reason`."""

    result: Literal["allow", "deny"]
    is_superuser: bool | None = None
    expire_at: int | None = None
    code: str | None = None
    reason: str | None = None


def _deny(refusal: Refusal) -> web.Response:
    """With any status but 200, EMQX would ask its next source, and by default end in allow."""
    return json_response(Verdict("deny", code=refusal.code, reason=str(refusal)))


routes = BrokerRoutes("emqx", _deny, {200: Reply("Allowed, denied or failed", Verdict)}, answers_in_time=True)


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


@routes.endpoint("authn", Authentication)
async def authn(gate: Gate, asked: Authentication) -> web.Response:
    """Log a client in, for EMQX."""
    login = await gate.log_in(asked.username, asked.password, asked.clientid, asked.origin)
    reply = Verdict("allow", is_superuser=False)
    token = login.jwt or gate.app.tokens.get(login.token_id)
    if token is not None and token.expires_at is not None:
        reply.expire_at = math.floor(token.expires_at)
    return json_response(reply)


@routes.endpoint("authz", Authorisation)
async def authz(gate: Gate, asked: Authorisation) -> web.Response:
    """Decide a publish or a subscription, for EMQX."""
    qos, retain = _QOS.get(str(asked.qos)), _RETAIN.get(str(asked.retain).lower())
    await gate.act(asked.username, asked.clientid, asked.action, asked.topic, asked.origin, qos, retain)
    return json_response(Verdict("allow"))
