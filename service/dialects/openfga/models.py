"""Authorization models, and their assertions."""

import asyncio
from typing import Any

import msgspec
from aiohttp import web

from grantlog.aggregates.schema import SchemaVersion
from grantlog.commands.schemas import SetSchema
from grantlog.conditions import from_stored
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.openfga.assertions import Assertion, Assertions, OpenFgaAssertions, to_stored
from grantlog.openfga.refusals import InvalidModel
from grantlog.openfga.to_model import model_of_text
from grantlog.openfga.to_text import text_of_model
from projections.openfga.models import id_of, latest
from service.dialects.openfga.call import StoreCall, StoreRoutes, Stores
from service.dialects.openfga.paging import Page, token
from service.http.decoding import decode_query
from service.http.paging import Position
from service.http.replies import json_response

routes = StoreRoutes()


class _Assertions(msgspec.Struct):
    assertions: list[Assertion] | None = None


def _written(model: SchemaVersion) -> dict[str, Any]:
    """It parses the text, so call it off the event loop."""
    written = model_of_text(from_stored(model.stored))
    types = [{"relations": {}, "metadata": None, **it} for it in written["type_definitions"]]
    return {"id": id_of(model), "conditions": {}, **written, "type_definitions": types}


async def _in_path(call: StoreCall) -> SchemaVersion:
    return await call.node.part(Stores).models.named(call.app, call.request.match_info["model"])


@routes.of_store("POST", "/authorization-models", Right.MANAGE)
async def write_model(call: StoreCall) -> web.Response:
    model = call.read(dict[str, Any])
    try:
        text = await asyncio.to_thread(text_of_model, model)
        command = await SetSchema(text).prepared(call.node.hasher)
    except Invalid as refusal:
        raise InvalidModel(refusal.field or "model", refusal.detail) from None

    def work(tx: Transaction) -> str:
        command.execute(tx, again=True)
        return id_of(latest(tx))

    return json_response({"authorization_model_id": await call.change(work)}, 201)


@routes.of_store("GET", "/authorization-models", Right.AUDIT)
async def list_models(call: StoreCall) -> web.Response:
    page = decode_query(call.request, Page)
    until = page.place("models", Position) or call.app.position
    found = await call.node.part(Stores).models.newest(call.app, until, page.size + 1)
    models = [await asyncio.to_thread(_written, it) for it in found[: page.size]]
    following = token("models", found[-1].position) if len(found) > page.size else ""
    return json_response({"authorization_models": models, "continuation_token": following})


@routes.of_store("GET", "/authorization-models/{model}", Right.AUDIT)
async def read_model(call: StoreCall) -> web.Response:
    return json_response({"authorization_model": await asyncio.to_thread(_written, await _in_path(call))})


@routes.of_store("PUT", "/assertions/{model}", Right.MANAGE)
async def write_assertions(call: StoreCall) -> web.Response:
    model = await _in_path(call)
    stored = to_stored(model.outline, call.read(_Assertions).assertions or [])

    def work(tx: Transaction) -> None:
        with tx.change(OpenFgaAssertions, id_of(model)) as assertions:
            assertions.set(stored)

    await call.change(work)
    return web.Response(status=204)


@routes.of_store("GET", "/assertions/{model}", Right.AUDIT)
async def read_assertions(call: StoreCall) -> web.Response:
    model_id = id_of(await _in_path(call))
    held = call.app.facts(Assertions).get(model_id)
    listed = [] if held is None else msgspec.Raw(held.stored)
    return json_response({"authorization_model_id": model_id, "assertions": listed})
