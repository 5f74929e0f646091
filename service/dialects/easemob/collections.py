"""Listing and reading users, groups and roles."""

from collections.abc import Iterable
from typing import Annotated

import msgspec
from aiohttp import web

from grantlog import limits, names
from projections.pacing import Steps, chunks, collect
from service.dialects.easemob import entities, queries
from service.dialects.easemob.call import EasemobCall, EasemobRoutes
from service.dialects.easemob.urls import ANY_ENTITY, ANY_KIND, permitted_path_of
from service.http.decoding import decode_query
from service.http.paging import PageQuery

routes = EasemobRoutes()

_DESCRIBED_AT_ONCE = 100


class _Query(msgspec.Struct):
    limit: Annotated[int, msgspec.Meta(ge=1)] = 10
    cursor: str | None = None
    ql: str = ""


async def page_of(call: EasemobCall, path: str, kind: str, subjects: Iterable[str]) -> web.Response:
    asked = decode_query(call.request, _Query)
    query, paging = queries.parse(asked.ql, kind), PageQuery(limit=min(asked.limit, limits.PAGE), cursor=asked.cursor)
    if query.order is None:
        page, cursor = paging.page(subjects, str)
    else:
        wanted = await collect(_places(call, query, list(subjects)))
        places, cursor = await paging.paced_page(wanted, lambda place: place, queries.Place)
        page = [place.subject for place in places]
    found = [query.selected(call.describe(subject)) for subject in page]
    return call.reply(path, [], entities=found, count=len(page), **({"cursor": cursor} if cursor else {}))


def _places(call: EasemobCall, query: queries.Query, subjects: list[str]) -> Steps[queries.Place]:
    for chunk in chunks(subjects, _DESCRIBED_AT_ONCE):
        described = ((subject, entities.describe(call.app, subject)) for subject in chunk)
        yield from [query.place_of(subject, entity) for subject, entity in described if query.wants(entity)]
        yield None


def readable(call: EasemobCall, kind: str, below: str = "") -> str:
    """The user or group in the path. Path permissions see its name, however the request spelled it."""
    subject = call.lookup(kind)
    call.require_path(permitted_path_of(subject or f"{kind}:{call.request.match_info['id']}") + below)
    return subject or entities.raise_missing(kind)


@routes.route("GET", "")
async def read_application(call: EasemobCall) -> web.Response:
    call.require_path("/")
    return call.reply(None, [], entities=[entities.describe_application(call.app)])


@routes.route("GET", ANY_KIND)
async def list_entities(call: EasemobCall) -> web.Response:
    kind = call.request.match_info["kind"]
    if kind == "role":
        call.require_manager()
    call.require_path(f"/{kind}s")
    return await page_of(call, f"/{kind}s", kind, (each.subject for each in call.app.subjects.find("kind", kind)))


@routes.route("GET", ANY_ENTITY)
async def read_entity(call: EasemobCall) -> web.Response:
    kind = call.request.match_info["kind"]
    if kind == "role" or (kind == "user" and names.fold(call.request.match_info["id"]) == "me"):
        return call.reply(f"/{kind}s", [call.own_or_managed(kind)])
    return call.reply(f"/{kind}s", [readable(call, kind)])
