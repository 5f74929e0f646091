"""From a request to its store, its caller and its model."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import msgspec
from aiohttp import hdrs, web

from grantlog.aggregates.schema import SchemaVersion
from grantlog.domain.callers import Caller, Right
from grantlog.domain.refusals import Invalid, Refusal, Unauthenticated
from grantlog.domain.transaction import Transaction
from grantlog.names import ulids
from grantlog.openfga.refusals import StoreNotFound
from grantlog.openfga.store import is_deleted
from projections.dialects.admission import require_served
from projections.openfga.models import Models, id_of
from projections.views.app_view import AppView
from service.auth.authentication import WRONG_CREDENTIALS, Authenticator
from service.dialects.openfga.errors import TokenMissing, render
from service.http.decoding import decode, read_body
from service.http.fast_path import is_small
from service.http.large_bodies import current_admission
from service.http.replies import json_response
from service.http.routing import Call, Render, Routes
from service.node import Node

T = TypeVar("T")

MODEL_HEADER = "Openfga-Authorization-Model-Id"

_decoder: Callable[[Any], msgspec.json.Decoder[Any]] = cache(msgspec.json.Decoder)


class Stores:
    """Apps by their store IDs. Get it with `node.part(Stores)`."""

    def __init__(self, node: Node) -> None:
        self._views = node.views
        self._ids: dict[str, str] = {}
        self._counted = 0
        self.models = Models(node.store)

    @property
    def ids(self) -> dict[str, str]:
        """Apps are only ever added. One that is named after an older app's store ID does not take that over."""
        apps, closed = self._views.apps, self._views.gate.closed
        if len(apps) > self._counted:
            # A closed app may yet be undone. A request for its store waits until none is closed, and then asks again.
            new, unsure = list(islice(apps.values(), self._counted, None)), set(map(ulids.store_id, closed))
            sure = [it for it in new if ulids.store_id(it.id) not in unsure]
            for app in sorted(sure, key=lambda it: it.settings.created):
                self._ids.setdefault(ulids.store_id(app.id), app.id)
            if len(sure) == len(new):
                self._counted = len(apps)
        return self._ids

    def find(self, store_id: str) -> AppView | None:
        return self._views.apps.get(self.ids.get(store_id, ""))


class StoreCall(Call):
    __slots__ = ()

    def read(self, kind: type[T]) -> T:
        body: T = decode(self.body or b"{}", _decoder(kind))
        return body

    async def model(self, model_id: str | None) -> SchemaVersion | None:
        """None stands for the newest, which is to be looked up at the moment of its use."""
        return await self.node.part(Stores).models.named(self.app, model_id) if model_id else None

    async def change(self, work: Callable[[Transaction], T]) -> T:
        def admitted(tx: Transaction) -> T:
            if is_deleted(tx):
                raise StoreNotFound
            require_served(self.app, "openfga")
            return work(tx)

        return await self.submit(admitted)


Handler = Callable[[StoreCall], Awaitable[web.StreamResponse]]


@dataclass
class StoreRoutes(Routes):
    render: Render = field(default=render)

    def of_store(
        self, method: str, path: str, needs: Right, missing: Callable[[], Refusal] | None = StoreNotFound
    ) -> Callable[[Handler], Handler]:
        """A route below `/stores/ID`. Where there is no such store it raises `missing`, or with None answers 204."""

        def register(handler: Handler) -> Handler:
            async def handle(node: Node, request: web.Request) -> web.StreamResponse:
                store_id = request.match_info["store"]
                app, caller, body = await admit(node, request, needs, store_id)
                if not ulids.is_ulid(store_id):
                    raise Invalid("store_id", "must be a ULID")
                if app is not None and not is_deleted(app):
                    return await handler(StoreCall(node, request, caller, body, app_id=app.id))
                if missing is not None:
                    raise missing()
                return web.Response(status=204)

            self.raw(method, f"/stores/{{store}}{path}")(handle)
            return handler

        return register


async def admit(
    node: Node, request: web.Request, needs: Right, store_id: str = ""
) -> tuple[AppView | None, Caller, bytes]:
    """The store's app, a caller that has the right, and the body. The views are fresh as of the body's arrival."""
    if not is_small(request):
        app, _ = await _identify(node, request, needs, store_id)
        current_admission.get().app_id = None if app is None else app.id
    body = await read_body(request)
    return *await _identify(node, request, needs, store_id), body


def reply(value: object, model: SchemaVersion) -> web.Response:
    response = json_response(value)
    response.headers[MODEL_HEADER] = id_of(model)
    return response


async def _identify(node: Node, request: web.Request, needs: Right, store_id: str) -> tuple[AppView | None, Caller]:
    await node.follower.fresh()
    app = node.part(Stores).find(store_id)
    if app is not None and not is_deleted(app):
        require_served(app, "openfga")
    if (header := request.headers.get(hdrs.AUTHORIZATION)) is None:
        raise TokenMissing
    if (caller := await node.part(Authenticator).header(header, app)) is None:
        node.part(Authenticator).note_failure(header, app)
        raise Unauthenticated(WRONG_CREDENTIALS if store_id else "this needs the admin key")
    caller.require(needs)
    return app, caller
