"""`check`, `batch-check`, the listings and `expand`."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import msgspec
from aiohttp import web

from grantlog.aggregates.schema import SchemaVersion
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from grantlog.openfga import limits
from grantlog.openfga.keys import Key, Tuple, known_target, known_type, known_user, valid_object, within
from grantlog.openfga.refusals import NoModel
from grantlog.schema.outline import Outline
from projections.decision_log.causes import Verdict
from projections.openfga.expansion import Node, expansion
from projections.openfga.inquiry import Inquiry
from projections.openfga.listings import Listed, objects_of, users_of
from projections.openfga.models import id_of, latest
from projections.pacing import Steps, chunks, collect
from projections.questions import Question
from projections.views.app_view import AppView
from service.dialects.openfga.call import MODEL_HEADER, StoreCall, StoreRoutes, reply
from service.dialects.openfga.errors import code_of
from service.http import streaming
from service.http.as_of import query_at

T = TypeVar("T")

routes = StoreRoutes()

_CORRELATION_ID = re.compile(r"[\w-]{1,36}", re.ASCII)
_encode_lines = msgspec.json.Encoder().encode_lines


class _TupleKeys(msgspec.Struct):
    tuple_keys: list[Tuple] | None = None


class _Query(msgspec.Struct, kw_only=True):
    authorization_model_id: str | None = None
    contextual_tuples: _TupleKeys | None = None
    context: dict[str, Any] | None = None

    def inquiry(self, app: AppView, schema: Outline, now: float) -> Inquiry:
        supposed = self.contextual_tuples.tuple_keys if self.contextual_tuples else None
        return Inquiry(app, schema, now, supposed or (), self.context)


class _Check(_Query, kw_only=True):
    tuple_key: Key


class _BatchItem(_Check, kw_only=True):
    correlation_id: str


class _Batch(msgspec.Struct):
    checks: list[_BatchItem]
    authorization_model_id: str | None = None


class _ListObjects(_Query, kw_only=True):
    type: str
    relation: str
    user: str


class _Object(msgspec.Struct):
    type: str
    id: str


class _UserFilter(msgspec.Struct):
    type: str
    relation: str | None = None


class _ListUsers(msgspec.Struct):
    object: _Object
    relation: str
    user_filters: list[_UserFilter]
    authorization_model_id: str | None = None
    contextual_tuples: list[Tuple] | None = None
    context: dict[str, Any] | None = None


class _Target(msgspec.Struct):
    object: str
    relation: str


class _Expand(_Query, kw_only=True):
    tuple_key: _Target


@routes.of_store("POST", "/check", Right.CHECK, NoModel)
async def check(call: StoreCall) -> web.Response:
    body = call.read(_Check)
    call.node.quotas.admit_checks(call.app.id)
    model = await call.model(body.authorization_model_id) or latest(call.app)
    inquiry = body.inquiry(call.app, model.outline, call.node.now())
    question, verdict = inquiry.check(body.tuple_key)
    _record(call, call.app, inquiry, question, verdict, call.node.views.position)
    return reply({"allowed": verdict is not None, "resolution": ""}, model)


@routes.of_store("POST", "/batch-check", Right.CHECK, NoModel)
async def batch_check(call: StoreCall) -> web.Response:
    body = call.read(_Batch)
    ids = [it.correlation_id for it in body.checks]
    if not 0 < len(ids) <= limits.CHECKS:
        raise Invalid("checks", f"must list 1 to {limits.CHECKS}")
    if len(set(ids)) < len(ids) or not all(map(_CORRELATION_ID.fullmatch, ids)):
        raise Invalid("checks", "each needs a correlation_id of its own, of 1 to 36 letters, digits, '_' or '-'")

    call.node.quotas.admit_checks(call.app.id, len(ids))

    decided: list[Callable[[], None]] = []

    def answers(app: AppView, schema: Outline, now: float) -> Steps[dict[str, Any]]:
        decided.clear()  # A run on a view that moves is given up, and begins again.
        position = call.node.views.position if app is call.app else app.position
        for each in body.checks:
            try:
                inquiry = each.inquiry(app, schema, now)
                question, verdict = inquiry.check(each.tuple_key)
                decided.append(partial(_record, call, app, inquiry, question, verdict, position))
                yield {"allowed": verdict is not None}
            except Invalid as refusal:
                yield {"error": {"input_error": code_of(refusal), "message": str(refusal)}}

    found, model = await _run(call, body.authorization_model_id, answers)
    await collect(record() for record in decided)
    return reply({"result": dict(zip(ids, found, strict=True))}, model)


@routes.of_store("POST", "/list-objects", Right.CHECK, NoModel)
async def list_objects(call: StoreCall) -> web.Response:
    objects, model = await _objects(call)
    return reply({"objects": objects}, model)


@routes.of_store("POST", "/streamed-list-objects", Right.CHECK, NoModel)
async def stream_objects(call: StoreCall) -> web.StreamResponse:
    """The list is whole before its first line goes out, so it is of one moment, and an error has a status."""
    objects, model = await _objects(call)
    response = await streaming.begin(call, "application/json", **{MODEL_HEADER: id_of(model)})
    for chunk in chunks(objects):
        if not await streaming.send(call, response, _encode_lines([{"result": {"object": it}} for it in chunk])):
            break
    return response


@routes.of_store("POST", "/list-users", Right.AUDIT, NoModel)
async def list_users(call: StoreCall) -> web.Response:
    body = call.read(_ListUsers)
    if len(body.user_filters) != 1:
        raise Invalid("user_filters", "must list exactly one")
    resource = valid_object(f"{body.object.type}:{body.object.id}")
    kind, relation = body.user_filters[0].type, body.user_filters[0].relation or None

    def users(app: AppView, schema: Outline, now: float) -> Steps[Listed]:
        inquiry = Inquiry(app, schema, now, body.contextual_tuples or (), body.context)
        known_type(schema, kind, "user_filters[0]", relation)
        known_type(schema, body.object.type, "object", body.relation)
        return users_of(inquiry, resource, body.relation, kind, relation)

    found, model = await _run(call, body.authorization_model_id, users)
    listed = {"users": [_user(it.user) for it in found if it.allowed]}
    if excluded := [_user(it.user) for it in found if not it.allowed]:
        listed["excluded_users"] = excluded
    return reply(listed, model)


@routes.of_store("POST", "/expand", Right.AUDIT, NoModel)
async def expand(call: StoreCall) -> web.Response:
    body = call.read(_Expand)

    def tree(app: AppView, schema: Outline, now: float) -> Steps[Node]:
        with within("tuple_key"):
            known_target(schema, body.tuple_key.object, body.tuple_key.relation)
        return expansion(body.inquiry(app, schema, now), body.tuple_key.object, body.tuple_key.relation)

    (root,), model = await _run(call, body.authorization_model_id, tree)
    return reply({"tree": {"root": root}}, model)


async def _objects(call: StoreCall) -> tuple[list[str], SchemaVersion]:
    body = call.read(_ListObjects)
    call.node.quotas.admit_checks(call.app.id)

    def objects(app: AppView, schema: Outline, now: float) -> Steps[str]:
        inquiry = body.inquiry(app, schema, now)
        known_type(schema, body.type, "relation" if body.type in schema else "type", body.relation)
        return objects_of(inquiry, known_user(schema, body.user), body.relation, body.type)

    return await _run(call, body.authorization_model_id, objects)


async def _run(
    call: StoreCall, model_id: str | None, query: Callable[[AppView, Outline, float], Steps[T]]
) -> tuple[list[T], SchemaVersion]:
    """All of a query's results at one moment, under the model that is named or else the newest of that moment."""
    named, used = await call.model(model_id), []

    def under_model(app: AppView, now: float) -> Steps[T]:
        used.append(named or latest(app))
        return query(app, used[-1].outline, now)

    found, _ = await query_at(call.node, call.app, None, under_model, None)
    return found, used[-1]


def _record(
    call: StoreCall, app: AppView, inquiry: Inquiry, question: Question, verdict: Verdict, position: int
) -> None:
    """One with contextual tuples, or under an earlier model, cannot be asked again."""
    call.node.decisions.note(
        inquiry.app, question, verdict, inquiry.now, "openfga", repeatable=inquiry.app is app, position=position
    )


def _user(user: str) -> dict[str, dict[str, str]]:
    named, _, relation = user.partition("#")
    kind, _, name = named.partition(":")
    if relation:
        return {"userset": {"type": kind, "id": name, "relation": relation}}
    return {"wildcard": {"type": kind}} if name == "*" else {"object": {"type": kind, "id": name}}
