"""Creating, listing and deleting stores."""

import secrets
from typing import Any

import msgspec
from aiohttp import web

from grantlog.commands.apps import CreateApp, UpdateApp
from grantlog.commands.schemas import SetSchema
from grantlog.domain.callers import Right
from grantlog.domain.transaction import Transaction
from grantlog.names import ulids
from grantlog.openfga.store import OpenFgaStore, StoreName, require_only_a_store
from grantlog.timekeeping.clock import format_time
from projections.dialects.admission import is_served
from projections.pacing import collect, smallest
from projections.views.app_view import AppView
from service.dialects.openfga.call import StoreCall, StoreRoutes, Stores, admit
from service.dialects.openfga.paging import Page, token
from service.http.decoding import decode_query
from service.http.replies import json_response
from service.node import Node

routes = StoreRoutes()


class _NewStore(msgspec.Struct):
    name: str


class _StoresQuery(Page, kw_only=True):
    name: str = ""


def _name_of(app: AppView) -> str:
    named = app.facts(StoreName).get(None)
    return app.id if named is None else named.name


def _store(app: AppView) -> dict[str, Any]:
    created = format_time(app.settings.created)
    return {"id": ulids.store_id(app.id), "name": _name_of(app), "created_at": created, "updated_at": created}


@routes.raw("POST", "/stores")
async def create_store(node: Node, request: web.Request) -> web.Response:
    """Nobody is told the new app's secret. Rotating it gives one."""
    _, caller, body = await admit(node, request, Right.ADMIN)
    name = StoreCall(node, request, caller, body).read(_NewStore).name
    app = ulids.ulid(node.now(), secrets.randbits(ulids.REST_BITS))

    def work(tx: Transaction) -> None:
        CreateApp(app, dialects=["openfga"]).execute(tx)
        with tx.change(OpenFgaStore, None) as store:
            store.create(name)

    await node.writer.submit(app, caller, work)
    return json_response(_store(node.views.app(app)), 201)


@routes.raw("GET", "/stores")
async def list_stores(node: Node, request: web.Request) -> web.Response:
    await admit(node, request, Right.ADMIN)
    query, ids = decode_query(request, _StoresQuery), node.part(Stores).ids

    def is_listed(store_id: str) -> bool:
        app = node.views.apps[ids[store_id]]
        return is_served(app, "openfga") and query.name in ("", _name_of(app))

    steps = smallest(list(ids), query.size + 1, str, query.place("stores", str), is_listed)
    found = await collect(steps)
    stores = [_store(node.views.apps[ids[it]]) for it in found[: query.size]]
    following = token("stores", found[-2]) if len(found) > query.size else ""
    return json_response({"stores": stores, "continuation_token": following})


@routes.of_store("GET", "", Right.CHECK)
async def read_store(call: StoreCall) -> web.Response:
    return json_response(_store(call.app))


@routes.of_store("DELETE", "", UpdateApp.NEEDS, missing=None)
async def delete_store(call: StoreCall) -> web.Response:
    """Without a schema its tuples count for nothing. Reverting the transaction brings the store back."""

    def work(tx: Transaction) -> None:
        require_only_a_store(tx)
        tx.annotate("the store was deleted")
        SetSchema(None).execute(tx)
        UpdateApp(dialects=[it for it in call.app.settings.dialects or () if it != "openfga"]).execute(tx)

    await call.change(work)
    return web.Response(status=204)
