"""`write`, `read` and `changes`."""

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.openfga.refusals import InvalidStartTime, NoModel, TokenOfOtherType
from grantlog.openfga.writing import Deletes, Writes, write
from grantlog.timekeeping.clock import format_time, parse_time
from projections.openfga import reading
from projections.openfga.models import id_of, latest
from service.dialects.openfga.call import MODEL_HEADER, StoreCall, StoreRoutes
from service.dialects.openfga.paging import Page, token
from service.http.decoding import decode_query
from service.http.paging import Position
from service.http.replies import json_response

routes = StoreRoutes()


class _Write(msgspec.Struct):
    writes: Writes | None = None
    deletes: Deletes | None = None
    authorization_model_id: str | None = None


class _Wanted(msgspec.Struct):
    object: str | None = None
    relation: str | None = None
    user: str | None = None


class _Read(Page, kw_only=True):
    tuple_key: _Wanted | None = None


class _Changes(Page, kw_only=True):
    type: str = ""
    start_time: str = ""


@routes.of_store("POST", "/write", Right.MANAGE, NoModel)
async def write_tuples(call: StoreCall) -> web.Response:
    body = call.read(_Write)
    named = await call.model(body.authorization_model_id)

    def work(tx: Transaction) -> str:
        model = named or latest(tx)
        write(tx, model.outline, body.writes or Writes(), body.deletes or Deletes())
        return id_of(model)

    response = json_response({})
    response.headers[MODEL_HEADER] = await call.change(work)
    return response


@routes.of_store("POST", "/read", Right.AUDIT)
async def read_tuples(call: StoreCall) -> web.Response:
    body, node = call.read(_Read), call.node
    wanted, after = _filter(body.tuple_key or _Wanted()), body.place("tuples", Position) or 0
    found = await reading.read(node.store, call.app, wanted, after, body.size + 1, node.now())
    tuples = [{"key": it.key, "timestamp": format_time(it.time)} for it in found[: body.size]]
    following = token("tuples", found[-2].position) if len(found) > body.size else ""
    return json_response({"tuples": tuples, "continuation_token": following})


@routes.of_store("GET", "/changes", Right.AUDIT)
async def read_changes(call: StoreCall) -> web.Response:
    query = decode_query(call.request, _Changes)
    kind = query.type and names.text(query.type, "type", limits.SUBJECT_BYTES)
    found = await reading.changes(call.node.store, call.app, kind, await _start(call, query), query.size)
    changes = [
        {
            "tuple_key": it.key,
            "operation": "TUPLE_OPERATION_DELETE" if it.is_removal else "TUPLE_OPERATION_WRITE",
            "timestamp": format_time(it.time),
        }
        for it in found
    ]
    following = token("changes", (kind, found[-1].position)) if found else query.continuation_token or ""
    return json_response({"changes": changes, "continuation_token": following})


def _filter(given: _Wanted) -> reading.Filter:
    wanted = reading.Filter(given.object or "", given.relation or "", given.user or "")
    for field, value in wanted._asdict().items():
        if value:
            names.text(value, f"tuple_key.{field}", limits.TYPED_SUBJECT_BYTES)
    kind, colon, name = wanted.object.partition(":")
    if any(wanted) and not (kind and colon and (name or wanted.user)):
        raise Invalid("tuple_key.object", "must be TYPE:ID, or TYPE: together with a user")
    return wanted


async def _start(call: StoreCall, query: _Changes) -> int:
    """The position after which to look."""
    if (place := query.place("changes", tuple[str, Position])) is not None:
        if place[0] != query.type:
            raise TokenOfOtherType("type", "is not the one that the continuation token was issued for")
        return int(place[1])
    if not query.start_time:
        return 0
    try:
        time = parse_time(query.start_time, "start_time")
    except Invalid as refusal:
        raise InvalidStartTime("start_time", refusal.detail) from None
    return await call.node.position_before(min(time, call.node.now() + 1), call.node.views.position)
