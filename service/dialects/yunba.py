"""Yunba's access manager: `yam_set`, `yam_grant` and `yam_audit`."""

import re
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.aggregates.scoped_rule import rule_key
from grantlog.commands.apps import SetTrigger
from grantlog.commands.grants import SetGrant, require_no_terms, revoke_exactly
from grantlog.commands.tokens import issue_token
from grantlog.domain.refusals import Conflict, Forbidden, Invalid, Refusal, TooLarge, Unauthenticated
from grantlog.domain.transaction import Transaction
from grantlog.names import levels, topics
from grantlog.storage.vault import digest_id
from grantlog.timekeeping.clock import deadline
from projections.decision import restriction_of
from projections.dialects.admission import DialectClosed, require_served
from projections.questions import Question
from projections.views.app_view import AppView
from service.auth.app_clients import AppClients
from service.auth.failures import TooManyFailures
from service.feature import Feature
from service.http.decoding import convert, decode_object, read_body
from service.http.replies import json_response
from service.http.routing import Routes
from service.node import Node

_SUCCESS, _BAD_PARAMETER, _INTERNAL_ERROR, _NOT_PERMITTED = range(4)

_TOPIC_ACTIONS = {"subscribe": "r", "publish": "w", "presence": "p"}
_ALIAS_ACTIONS = {"set_alias": "r", "publish": "w"}
_ALL_ALIASES_ACTIONS = {"set_alias": "w", "publish": "w"}
_NARROWING = {spelling: name for name in ("topic", "alias", "token") for spelling in (name, f"{name}s", f"{name}es")}

_NAMES_AT_ONCE = 100
_LIKE_A_LIST = re.compile("[,\N{FULLWIDTH COMMA}]")

_NO_BREAK_SPACE = "\N{NO-BREAK SPACE}".encode()
# Each match begins where the last one ended, so the time is linear even if a string is never closed.
_STRING_OR_RUN = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|[^"]+', re.DOTALL)


def _render(refusal: Refusal) -> web.Response:
    if isinstance(refusal, Invalid | TooLarge):
        status = _BAD_PARAMETER
    elif isinstance(refusal, Unauthenticated | Forbidden | Conflict | TooManyFailures):
        status = _NOT_PERMITTED
    else:
        status = _INTERNAL_ERROR
    return json_response({"status": status, "error": str(refusal)}, 403 if isinstance(refusal, DialectClosed) else 200)


routes = Routes(render=_render)


class _Envelope(msgspec.Struct):
    appkey: str
    seckey: str
    method: Literal["yam_set", "yam_grant", "yam_audit"]


class _Switch(msgspec.Struct):
    trigger: bool


class _Names(msgspec.Struct):
    topic: str | list[str] | None = None
    alias: str | list[str] | None = None
    token: str | None = None


class _Rights(msgspec.Struct):
    r: bool
    w: bool
    ttl: int
    p: bool | None = None


class _Target(NamedTuple):
    token: str | None
    resources: dict[str, Mapping[str, str]]
    """For each resource that it stands for, the flag that gives each action there. An audit reads the first."""
    names: int = 1
    warning: str | None = None


@routes.raw("*", "/yunba", "/yunba/")
async def manage_access(node: Node, request: web.Request) -> web.Response:
    if request.method != "POST":
        raise Invalid("request", "must be a POST")
    body = decode_object(_with_plain_spaces(await read_body(request)))
    envelope = convert(body, _Envelope)
    await node.follower.fresh()
    app, caller = await node.part(AppClients).verify("yunba", envelope.appkey, envelope.appkey, envelope.seckey)

    async def change(work: Callable[[Transaction], dict[str, Any]]) -> dict[str, Any]:
        def admitted(tx: Transaction) -> dict[str, Any]:
            require_served(app, "yunba")
            return work(tx)

        return await node.writer.submit(app.id, caller, admitted)

    if envelope.method == "yam_set":
        reply = await change(SetTrigger(convert(body, _Switch).trigger).execute)
    elif envelope.method == "yam_grant":
        target, rights = _target(app, body), convert(body, _Rights)
        reply = await change(lambda tx: _grant(tx, app, target, rights))
        if target.warning:
            reply["warnings"] = [{"code": "several_names", "message": target.warning}]
    else:
        reply = _audit(app, _target(app, body), node.now())
    return json_response({"status": _SUCCESS, **reply})


def _with_plain_spaces(body: bytes) -> bytes:
    """Yunba's manual indents an example with a no-break space. One inside a string is part of a name, and stays."""
    if len(body) > limits.STRANGER_BODY_BYTES or _NO_BREAK_SPACE not in body:
        return body
    return _STRING_OR_RUN.sub(lambda found: found[1] or found[0].replace(_NO_BREAK_SPACE, b" "), body)


def _target(app: AppView, body: dict[str, Any]) -> _Target:
    """Leaving a name out widens a grant, so one that is null or nearly spelled right is never taken as left out."""
    for key in body:
        if (meant := _NARROWING.get(key.strip().lower(), key)) != key:
            raise Invalid(meant, "must be spelled exactly so")
    given = convert(body, _Names)
    if given.token is None and "token" in body:
        raise Invalid("token", 'must be a token, or "" for a new one')
    if given.topic is not None and given.alias is not None:
        raise Invalid("alias", "give topic or alias, not both")
    if given.topic is not None:
        target = _named(given.token, "topic", given.topic, _TOPIC_ACTIONS)
        if app.settings.presence_suffix and any(each.endswith("/p") for each in target.resources):
            raise Invalid("topic", "in this app /p means presence; name the topic without it and use p")
        return target
    if given.alias is not None:
        return _named(given.token, "alias", given.alias, _ALIAS_ACTIONS)
    if body.keys() & _NARROWING.keys():
        raise Invalid("topic", "give topic or alias; for the whole app, leave out both and token")
    return _Target(None, {"topic": _TOPIC_ACTIONS, "alias": _ALL_ALIASES_ACTIONS})


def _named(token: str | None, kind: str, given: str | list[str], flags: Mapping[str, str]) -> _Target:
    listed = [given] if isinstance(given, str) else given
    if not 0 < len(listed) <= _NAMES_AT_ONCE:
        raise Invalid(kind, f"must list 1 to {_NAMES_AT_ONCE} names")
    resources = {_resource(kind, name): flags for name in listed}
    warning = f"{kind}: looks like several names, but is taken as one; send several as an array"
    return _Target(token, resources, len(resources), warning if any(map(_LIKE_A_LIST.search, listed)) else None)


def _resource(kind: str, name: str) -> str:
    """A topic may be a filter, as in Yunba's subscriptions. Yunba has no placeholders."""
    if "${" in names.text(name, kind, limits.RESOURCE_BYTES) or name.startswith(","):
        raise Invalid(kind, "must not hold '${' or start with ','")
    if kind == "alias" and topics.has_wildcard(name):
        raise Invalid(kind, "must not hold '+' or '#'")
    return levels.rule_resource(f"{kind}:{name}", kind)


def _grant(tx: Transaction, app: AppView, target: _Target, rights: _Rights) -> dict[str, Any]:
    _require_trigger(app)
    deadline(tx.now, rights.ttl)  # A request that only takes rights away must be well-formed too.
    minted = {"token": issue_token(tx, None, None)["token"]} if target.token == "" else {}
    subject = _subject(app, minted.get("token", target.token), tx.now)
    for resource, flags in target.resources.items():
        if actions := [action for action, flag in flags.items() if getattr(rights, flag)]:
            require_no_terms(tx, rule_key(subject, resource), resource.partition(":")[0])
            SetGrant(subject, actions, resource, rights.ttl).execute(tx)
        else:
            revoke_exactly(tx, rule_key(subject, resource))
    return minted


def _audit(app: AppView, target: _Target, now: float) -> dict[str, Any]:
    _require_trigger(app)
    resource, flags = next(iter(target.resources.items()))
    subject, (kind, _, name) = _subject(app, target.token, now), resource.partition(":")
    if target.names > 1:
        raise Invalid(kind, "an audit takes one name")
    rule = app.grants.get(rule_key(subject, resource))
    held = rule.actions if rule is not None and rule.is_plain(now) else ()

    def stands(action: str) -> bool:
        """A deny of only a part of the app or of a filter leaves the grant standing."""
        return restriction_of(app, Question(subject, None, action, kind, name, resource), now, filtered=True) is None

    return {flag: int(action in held and stands(action)) for action, flag in flags.items()}


def _require_trigger(app: AppView) -> None:
    if not app.settings.trigger:
        raise Forbidden("access management is off; switch it on with yam_set")


def _subject(app: AppView, value: str | None, now: float) -> str:
    if value is None:
        return names.ANYONE
    token = app.tokens.get(digest_id(value))
    if token is None or not token.is_live(now):
        raise Invalid("token", "is not a live token of this app")
    return token.as_subject


FEATURE = Feature(routes=(routes,))
