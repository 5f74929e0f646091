"""EMQX 5's HTTP authenticator and authoriser."""

import math
from typing import Literal

import msgspec
from aiohttp import web

from grantlog.domain.refusals import Refusal
from service.enforcement.mqtt.gate import Gate
from service.enforcement.mqtt.requests import broker_route
from service.http.replies import json_response
from service.http.routing import Routes


def _deny(refusal: Refusal) -> web.Response:
    """With any status but 200, EMQX would ask its next source, and by default end in allow."""
    return json_response({"result": "deny", "code": refusal.code, "reason": str(refusal)})


routes = Routes(render=_deny)


class Authentication(msgspec.Struct):
    username: str
    password: str
    clientid: str = ""


class Authorisation(msgspec.Struct):
    action: Literal["publish", "subscribe"]
    topic: str
    username: str = ""
    clientid: str = ""


@broker_route(routes, "emqx", "authn", Authentication)
async def authn(gate: Gate, asked: Authentication) -> web.Response:
    login = await gate.log_in(asked.username, asked.password, asked.clientid)
    reply: dict[str, object] = {"result": "allow", "is_superuser": False}
    token = gate.app.tokens.get(login.token_id)
    if token is not None and token.expires_at is not None:
        reply["expire_at"] = math.floor(token.expires_at)
    return json_response(reply)


@broker_route(routes, "emqx", "authz", Authorisation)
async def authz(gate: Gate, asked: Authorisation) -> web.Response:
    await gate.act(asked.username, asked.clientid, asked.action, asked.topic)
    return json_response({"result": "allow"})
