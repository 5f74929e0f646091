"""Listing, reading, changing and deleting users, groups and roles, and creating the last two."""

from collections.abc import Iterable
from typing import Annotated, Any
from urllib.parse import quote

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.aggregates.subject import SubjectExists
from grantlog.commands.subjects import DeleteSubject, RegisterSubject, UpdateSubject
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from service.dialects.easemob import entities
from service.dialects.easemob.call import EasemobCall, EasemobRoutes
from service.http.decoding import convert, decode_query
from service.http.paging import PageQuery

routes = EasemobRoutes()

ANY_KIND = "/{kind:user|group|role}{s:s?}"
ANY_ENTITY = f"{ANY_KIND}/{{id:[^/]+}}"


class _Query(msgspec.Struct):
    limit: Annotated[int, msgspec.Meta(ge=1)] = 10
    cursor: str | None = None
    ql: str = ""


def page_of(call: EasemobCall, path: str, subjects: Iterable[str]) -> web.Response:
    query = decode_query(call.request, _Query)
    # An unfiltered answer would pass for a filtered one.
    if query.ql.lower().split() not in ([], ["select", "*"]):
        raise Invalid("ql", "queries are not supported, other than select *")
    page, cursor = PageQuery(limit=min(query.limit, limits.PAGE), cursor=query.cursor).page(subjects, str)
    return call.reply(path, page, count=len(page), **({"cursor": cursor} if cursor else {}))


def readable(call: EasemobCall, kind: str, below: str = "") -> str:
    """The user or group in the path. Path permissions see its name, however the request spelled it."""
    subject = call.lookup(kind)
    name = call.request.match_info["id"] if subject is None else subject.partition(":")[2]
    call.require_path(f"/{kind}s/{quote(name, safe='', errors='replace')}{below}")
    return subject or entities.raise_missing(kind)


@routes.route("GET", ANY_KIND)
async def list_entities(call: EasemobCall) -> web.Response:
    kind = call.request.match_info["kind"]
    if kind == "role":
        call.require_manager()
    call.require_path(f"/{kind}s")
    return page_of(call, f"/{kind}s", (each.subject for each in call.app.subjects.find("kind", kind)))


@routes.route("POST", "/{kind:group|role}{s:s?}")
async def create_group_or_role(call: EasemobCall) -> web.Response:
    call.require_manager()
    kind, sent = call.request.match_info["kind"], await call.body(dict[str, Any])
    field = entities.NAMED_BY[kind]
    if not isinstance(name := sent.get(field), str):
        raise Invalid(field, "is required" if name is None else "must be text")
    subject = entities.new_subject(kind, name)
    attributes = entities.attributes_of(kind, sent) | ({"name": name} if kind == "role" else {})

    def work(tx: Transaction) -> web.Response:
        call.require_manager()
        register(tx, RegisterSubject(subject, attributes=attributes))
        return call.reply(f"/{kind}s", [subject])

    return await call.submit(work)


def register(tx: Transaction, command: RegisterSubject) -> None:
    """Execute it, with refusals that name this dialect's field."""
    try:
        command.execute(tx)
    except (SubjectExists, Invalid) as refusal:
        if refusal.field == "subject":
            refusal.field = entities.NAMED_BY[command.subject.partition(":")[0]]
        raise


@routes.route("GET", ANY_ENTITY)
async def read_entity(call: EasemobCall) -> web.Response:
    kind = call.request.match_info["kind"]
    if kind == "role" or (kind == "user" and names.fold(call.request.match_info["id"]) == "me"):
        return call.reply(f"/{kind}s", [call.own_or_managed(kind)])
    return call.reply(f"/{kind}s", [readable(call, kind)])


@routes.route("PUT", ANY_ENTITY)
async def update_entity(call: EasemobCall) -> web.Response:
    kind = call.request.match_info["kind"]
    addressed = call.own_or_managed(kind)
    sent = await call.body(dict[str, Any])
    if addressed in call.app.suspended and sent.get("disabled") is True:
        del sent["disabled"]  # A client sends back what it has read.
    changed, field = entities.attributes_of(kind, sent), entities.NAMED_BY[kind]
    if sent.get("password") is not None:
        raise Invalid("password", "is changed with PUT /users/{id}/password")

    def work(tx: Transaction) -> web.Response:
        subject = call.own_or_managed(kind)
        if sent.get(field) is not None and names.fold(f"{kind}:{convert(sent[field], str)}") != names.fold(subject):
            raise Invalid(field, "cannot be changed")
        registered = call.app.subjects.get(subject)
        UpdateSubject(subject, {**(registered.attributes if registered else {}), **changed}).execute(tx)
        return call.reply(f"/{kind}s", [subject])

    return await call.submit(work)


@routes.route("DELETE", ANY_ENTITY)
async def delete_entity(call: EasemobCall) -> web.Response:
    kind = call.request.match_info["kind"]

    def work(tx: Transaction) -> web.Response:
        subject = call.own_or_managed(kind)
        call.require_unguarded(subject)
        reply = call.reply(f"/{kind}s", [subject])
        DeleteSubject(subject).execute(tx)
        return reply

    return await call.submit(work)
