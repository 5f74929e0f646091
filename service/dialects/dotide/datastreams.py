"""Dotide's `/datastreams`: created `datastream:` resources, guarded by the caller's scopes."""

import json
from collections.abc import Callable
from itertools import islice
from typing import Annotated, Any

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.resource import CreatedResource, ResourceExists, ResourceNotFound
from grantlog.commands.resources import CreateResource, DeleteResource, UpdateResource
from grantlog.domain.refusals import Forbidden, Invalid
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import new_id
from projections.decision import decide
from projections.questions import ask
from projections.rules.claims import actions_by_tags
from projections.rules.principals import principals_of, subjects_of
from service.decision_log.dialects import Recorded
from service.dialects.dotide.call import DotideCall, DotideRoutes
from service.dialects.dotide.scopes import KIND, resource_of
from service.http.decoding import decode_query
from service.http.replies import json_response

routes = DotideRoutes()

_ALL, _ONE = "/datastreams", "/datastreams/{id:[^/]+}"
_PREFIX = f"{KIND}:"
_TEXT_BYTES = 16_384


class _Filter(msgspec.Struct):
    ids: str = ""
    tags: str = ""
    limit: Annotated[int, msgspec.Meta(ge=0)] = 100
    offset: Annotated[int, msgspec.Meta(ge=0, le=2**53)] = 0


class _Stream(msgspec.Struct):
    id: str | None = None
    name: str | None = None
    type: str | None = None
    tags: list[str] | None = None
    properties: dict[str, Any] | None = None

    def attributes(self) -> dict[str, str]:
        """Those that were sent. Properties are kept as JSON text, since an event holds no fraction."""
        try:
            properties = None if self.properties is None else json.dumps(self.properties, separators=(",", ":"))
        except RecursionError:
            raise Invalid("properties", "is nested too deeply") from None
        sent = {"name": self.name, "type": self.type, "properties": properties}
        return {key: text and names.text(text, key, _TEXT_BYTES) for key, text in sent.items() if text is not None}


@routes.route("GET", _ALL, for_tokens=True)
async def list_streams(call: DotideCall) -> web.Response:
    query, now = decode_query(call.request, _Filter), call.node.now()
    tags = set(filter(None, query.tags.split(",")))
    if query.ids:
        streams = [it for name in set(query.ids.split(",")) if (it := call.app.resources.get(_PREFIX + name))]
    else:
        streams = [it for it in call.app.resources.values() if it.resource.startswith(_PREFIX)]
    streams.sort(key=lambda it: it.resource)
    readable = (it for it in streams if tags.issubset(it.tags) and _may(call, "read", it.resource, now))
    page = islice(readable, query.offset, query.offset + min(query.limit, limits.PAGE))
    return json_response([_describe(call, stream) for stream in page])


@routes.route("POST", _ALL, for_tokens=True)
async def create_stream(call: DotideCall) -> web.Response:
    sent = await call.body(_Stream)
    stream_id = new_id() if sent.id is None else sent.id
    command = CreateResource(resource_of(stream_id), tags=sent.tags or [], attributes=sent.attributes())

    def work(tx: Transaction) -> dict[str, Any]:
        try:
            _write(call, command.resource, tx.now, lambda: command.execute(tx))
        except ResourceExists:
            raise ResourceExists("a stream with this ID exists", field="id") from None
        return _describe(call, _find(call, command.resource))

    return call.created(await call.submit(work), stream_id)


@routes.route("GET", _ONE, for_tokens=True)
async def read_stream(call: DotideCall) -> web.Response:
    resource = resource_of(call.request.match_info["id"])
    _require(call, "read", resource)
    return json_response(_describe(call, _find(call, resource)))


@routes.route("PUT", _ONE, for_tokens=True)
async def update_stream(call: DotideCall) -> web.Response:
    resource, sent = resource_of(call.request.match_info["id"]), await call.body(_Stream)
    changed = sent.attributes()

    def work(tx: Transaction) -> dict[str, Any]:
        command = UpdateResource(resource, sent.tags, {**_find(call, resource).attributes, **changed})
        _write(call, resource, tx.now, lambda: command.execute(tx))
        described = _describe(call, _find(call, resource))
        if _may(call, "read", resource, tx.now):
            return described
        return {key: value for key, value in described.items() if key == "id" or getattr(sent, key, None) is not None}

    return json_response(await call.submit(work))


@routes.route("DELETE", _ONE, for_tokens=True)
async def delete_stream(call: DotideCall) -> web.Response:
    resource = resource_of(call.request.match_info["id"])

    def work(tx: Transaction) -> None:
        _require(call, "delete", resource)
        DeleteResource(resource).execute(tx)

    await call.submit(work)
    return web.Response(status=204)


def _write(call: DotideCall, resource: str, now: float, change: Callable[[], object]) -> None:
    """Make a change on trial. A token needs `write` beforehand, and must end with the rights that it had."""
    _require(call, "write", resource)
    before, reached = _rights_that_tags_can_move(call, resource, now), _tag_grants_on(call, resource, now)
    change()
    # A grant that it comes under may give nothing yet: for its start, its condition, or a deny.
    gained = {action for rule in _tag_grants_on(call, resource, now) if rule not in reached for action in rule.actions}
    if _rights_that_tags_can_move(call, resource, now) != before or not gained <= before:
        raise Forbidden("a token cannot move a stream into or out of its own scopes")


def _rights_that_tags_can_move(call: DotideCall, resource: str, now: float) -> set[str]:
    """Of the actions in the caller's tag grants, native ones included, those that it has on the stream."""
    if call.token is None:
        return set()
    actions = actions_by_tags(call.app, ask(None, "write", resource, call.token), now)
    return {action for action in actions if _may(call, action, resource, now)}


def _tag_grants_on(call: DotideCall, resource: str, now: float) -> list[GrantRule]:
    """The caller's grants whose tags the stream carries, whatever their terms."""
    if call.token is None:
        return []
    app, tags = call.app, set(call.app.resources.tags_of(resource))
    principals = principals_of(app, subjects_of(app, ask(None, "write", resource, call.token), now), now)
    rules = (rule for each in principals for rule in app.grants.by_tags(each) if rule.resource == KIND)
    return [rule for rule in rules if rule.tags and tags.issuperset(rule.tags) and not rule.has_ended(now)]


def _may(call: DotideCall, action: str, resource: str, now: float) -> bool:
    """Like `_require`, for questions that the caller did not ask, which are not counted as checks."""
    return call.token is None or decide(call.app, ask(None, action, resource, call.token), now) is not None


def _require(call: DotideCall, action: str, resource: str) -> None:
    if call.token is not None and not call.node.allows(call.app, None, action, resource, call.token, via="dotide"):
        raise Recorded(f"this token may not {action} this stream")


def _find(call: DotideCall, resource: str) -> CreatedResource:
    if (stream := call.app.resources.get(resource)) is None:
        raise ResourceNotFound
    return stream


def _describe(call: DotideCall, stream: CreatedResource) -> dict[str, Any]:
    attributes, first_version = stream.attributes, call.request.match_info["version"] == "1"
    return {
        "id": stream.resource.removeprefix(_PREFIX),
        "name": attributes.get("name"),
        **({"type": attributes.get("type", "number")} if first_version else {"datapoints_count": 0}),
        "tags": stream.tags,
        "properties": _properties(attributes.get("properties", "{}")),
        "current_t": None,
        "current_v": None,
        **call.times(stream.created, stream.updated),
    }


def _properties(stored: str) -> object:
    """A native command may have put any text there."""
    try:
        return msgspec.Raw(stored) if isinstance(msgspec.json.decode(stored), dict) else {}
    except (msgspec.DecodeError, RecursionError):
        return {}
