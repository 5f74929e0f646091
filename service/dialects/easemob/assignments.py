"""Users in groups, and users and groups in roles. Either side may come first in the path."""

import msgspec
from aiohttp import web

from grantlog.aggregates.membership import MemberNotFound
from grantlog.commands.memberships import AddMember, RemoveMember
from grantlog.domain.refusals import NotFound
from grantlog.domain.transaction import Transaction
from projections.queries.subjects import is_member
from service.dialects.easemob import entities
from service.dialects.easemob.call import EasemobCall, EasemobRoutes
from service.dialects.easemob.collections import page_of, readable
from service.dialects.easemob.urls import ANY_ENTITY, REFERENCE, path_of, permitted_path_of

routes = EasemobRoutes()

_RELATED = f"{ANY_ENTITY}/{{other_kind:user|group|role}}{{other_s:s?}}"
_ONE_RELATED = f"{_RELATED}/{{other:{REFERENCE}}}"
_INNERMOST_FIRST = ("user", "group", "role")


class _Named(msgspec.Struct):
    name: str


@routes.route("GET", _RELATED)
async def list_related(call: EasemobCall) -> web.Response:
    subject, other_kind = _readable(call), _kinds(call)[1]
    members, now = call.app.members, call.node.now()
    if _member_comes_first(call):
        related = (each.group for each in members.find("member", subject) if each.is_live(now))
    else:
        related = (each.member for each in members.find("group", subject) if each.is_live(now))
    return await page_of(call, _path(call), other_kind, (each for each in related if each.startswith(f"{other_kind}:")))


@routes.route("GET", _ONE_RELATED)
async def read_related(call: EasemobCall) -> web.Response:
    subject, other = _readable(call), call.lookup(_kinds(call)[1], "other")
    if other is None or not is_member(call.app, *_group_and_member(call, subject, other), call.node.now()):
        raise MemberNotFound("there is no such assignment")
    return call.reply(_path(call), [other])


@routes.route("POST PUT DELETE", _ONE_RELATED)
async def assign_or_unassign(call: EasemobCall) -> web.Response:
    """Groups hold roles, so changing a group's members is managing roles."""
    kind, other_kind = _kinds(call)
    named = call.managed if call.request.method == "DELETE" else call.recipient
    return await call.submit(lambda tx: _change(call, tx, named(kind), named(other_kind, "other")))


@routes.route("POST PUT", f"/{{kind:user|group}}{{s:s?}}/{{id:{REFERENCE}}}/{{other_kind:role}}{{other_s:s?}}")
async def assign_named_role(call: EasemobCall) -> web.Response:
    call.require_manager()
    sent = await call.body(_Named)

    def work(tx: Transaction) -> web.Response:
        subject = call.recipient(_kinds(call)[0])
        role = entities.lookup(call.app, "role", sent.name) or entities.raise_missing("role")
        call.require_undenied("post", path_of(subject) + path_of(role))
        return _change(call, tx, subject, role)

    return await call.submit(work)


def _change(call: EasemobCall, tx: Transaction, subject: str, other: str) -> web.Response:
    command = RemoveMember if call.request.method == "DELETE" else AddMember
    group, member = _group_and_member(call, subject, other)
    call.require_unguarded(group)
    warnings = call.warned(tx, command(group, member))
    return call.reply(_path(call), [other], **warnings)


def _kinds(call: EasemobCall) -> tuple[str, str]:
    kind, other_kind = call.request.match_info["kind"], call.request.match_info["other_kind"]
    if kind == other_kind:
        raise NotFound(f"there is no route from a {kind} to {kind}s")
    return kind, other_kind


def _member_comes_first(call: EasemobCall) -> bool:
    first, second = map(_INNERMOST_FIRST.index, _kinds(call))
    return first < second


def _group_and_member(call: EasemobCall, subject: str, other: str) -> tuple[str, str]:
    return (other, subject) if _member_comes_first(call) else (subject, other)


def _readable(call: EasemobCall) -> str:
    kind, other_kind = kinds = _kinds(call)
    return call.own_or_managed(kind) if "role" in kinds else readable(call, kind, f"/{other_kind}s")


def _path(call: EasemobCall) -> str:
    kind, other_kind = _kinds(call)
    return permitted_path_of(f"{kind}:{call.request.match_info['id']}") + f"/{other_kind}s"
