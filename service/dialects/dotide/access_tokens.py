"""Dotide's `/access_tokens`: the app's retrievable tokens, for its own client only."""

import heapq
from typing import Annotated, Any

import msgspec
from aiohttp import web

from grantlog.aggregates.token import IssuedToken, TokenNotFound
from grantlog.commands.tokens import RevokeToken, issue_token
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import digest_id
from service.dialects.dotide import scopes
from service.dialects.dotide.call import DotideCall, DotideRoutes
from service.dialects.dotide.scopes import Scope
from service.http.decoding import convert, decode_query
from service.http.replies import json_response

routes = DotideRoutes()

_ALL, _ONE = "/access_tokens", "/access_tokens/{token}"
_TOKEN_BYTES = 32
_LARGEST_PAGE = 10_000


class _Page(msgspec.Struct):
    limit: Annotated[int, msgspec.Meta(ge=0)] = 1_000
    offset: Annotated[int, msgspec.Meta(ge=0)] = 0


class _Sent(msgspec.Struct):
    scopes: list[dict[str, Any]]


class _Scopes(msgspec.Struct):
    scopes: list[Scope]


@routes.route("GET", _ALL)
async def list_tokens(call: DotideCall) -> web.Response:
    page, now = decode_query(call.request, _Page), call.node.now()
    live = [token for token in call.app.tokens.values() if token.retrievable and token.is_live(now)]
    end = page.offset + min(page.limit, _LARGEST_PAGE)
    tokens = heapq.nsmallest(end, live, key=lambda token: token.position)[page.offset :]
    described = {token.as_subject: _describe(call, token, now) for token in tokens}
    values = await call.node.store.secrets.decrypted(call.app.id, list(described))
    # One that was revoked during that read has no value any more.
    return json_response([{"access_token": values[n].decode(), **it} for n, it in described.items() if n in values])


@routes.route("POST", _ALL)
async def create_token(call: DotideCall) -> web.Response:
    wanted = await _read_scopes(call)

    def work(tx: Transaction) -> dict[str, Any]:
        value = issue_token(tx, None, None, retrievable=True, size=_TOKEN_BYTES)["token"]
        scopes.assign(tx, _find(call, value, tx.now), wanted)
        return _show(call, value, tx.now)

    shown = await call.submit(work)
    return call.created(shown, shown["access_token"])


@routes.route("GET", _ONE)
async def read_token(call: DotideCall) -> web.Response:
    return json_response(_show(call, call.request.match_info["token"], call.node.now()))


@routes.route("PUT", _ONE)
async def update_token(call: DotideCall) -> web.Response:
    value, wanted = call.request.match_info["token"], await _read_scopes(call)

    def work(tx: Transaction) -> dict[str, Any]:
        scopes.assign(tx, _find(call, value, tx.now), wanted)
        return _show(call, value, tx.now)

    return json_response(await call.submit(work))


@routes.route("DELETE", _ONE)
async def delete_token(call: DotideCall) -> web.Response:
    await call.submit(lambda tx: RevokeToken(_find(call, call.request.match_info["token"], tx.now).id).execute(tx))
    return web.Response(status=204)


async def _read_scopes(call: DotideCall) -> list[Scope]:
    """A null counts as left out, which never widens a scope."""
    sent = (await call.body(_Sent)).scopes
    return convert({"scopes": [{k: v for k, v in each.items() if v is not None} for each in sent]}, _Scopes).scopes


def _find(call: DotideCall, value: str, now: float) -> IssuedToken:
    token = call.app.tokens.get(digest_id(value))
    if token is None or not token.retrievable or not token.is_live(now):
        raise TokenNotFound("access_token")
    return token


def _show(call: DotideCall, value: str, now: float) -> dict[str, Any]:
    return {"access_token": value, **_describe(call, _find(call, value, now), now)}


def _describe(call: DotideCall, token: IssuedToken, now: float) -> dict[str, Any]:
    times = call.times(token.created, token.updated or token.created)
    return {"scopes": scopes.current(call.app.grants, token, now), **times}
