"""Creating, changing and deleting users, groups and roles."""

from typing import Any

from aiohttp import web

from grantlog import names
from grantlog.commands.subjects import DeleteSubject, RegisterSubject, UpdateSubject
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from service.dialects.easemob import entities
from service.dialects.easemob.activation import activation_in, set_activated
from service.dialects.easemob.call import EasemobCall, EasemobRoutes
from service.dialects.easemob.urls import ANY_ENTITY
from service.dialects.easemob.users import create_users, email_warnings, register
from service.http.decoding import convert

routes = EasemobRoutes()


@routes.route("POST PUT", "/{kind:group|role}{s:s?}")
async def create_group_or_role(call: EasemobCall) -> web.Response:
    call.require_manager()
    return await _create(call, call.request.match_info["kind"], await call.body(dict[str, Any]))


async def _create(call: EasemobCall, kind: str, sent: dict[str, Any]) -> web.Response:
    if kind == "user":
        return await create_users(call, [sent])
    field = entities.NAMED_BY[kind]
    if not isinstance(name := sent.get(field), str):
        raise Invalid(field, "is required" if name is None else "must be text")
    subject = entities.new_subject(kind, name)
    attributes = entities.attributes_of(kind, sent) | ({"name": name} if kind == "role" else {})

    def work(tx: Transaction) -> web.Response:
        call.require_manager()
        call.require_undenied("post", f"/{kind}s")
        register(tx, RegisterSubject(subject, attributes=attributes))
        return call.reply(f"/{kind}s", [subject])

    return await call.submit(work)


@routes.route("PUT", ANY_ENTITY)
async def update_or_create(call: EasemobCall) -> web.Response:
    """A manager's creates a role that is not there, and a user or group if the body names it too."""
    kind, reference = call.request.match_info["kind"], call.request.match_info["id"]
    if not call.manages:
        _addressed(call, kind)
    sent, field, known = await call.body(dict[str, Any]), entities.NAMED_BY[kind], call.lookup(kind)
    if call.manages and call.app.subjects.get(known) is None and not entities.is_uuid(reference):
        name = sent.get(field, reference if kind == "role" else None)
        if isinstance(name, str) and names.fold(name) == names.fold(reference):
            return await _create(call, kind, sent | {field: known.partition(":")[2] if known else name})
    return await _update(call, kind, sent)


def _addressed(call: EasemobCall, kind: str) -> str:
    """A path that runs on past a group's, and is no group's own, names a collection that is not kept here."""
    if kind == "group" and "/" in call.request.match_info["id"] and call.lookup(kind) is None:
        call.refuse_other_path()
    return call.own_or_managed(kind)


async def _update(call: EasemobCall, kind: str, sent: dict[str, Any]) -> web.Response:
    call.own_or_managed(kind)
    changed, field = entities.attributes_of(kind, sent), entities.NAMED_BY[kind]
    if sent.get("password") is not None:
        raise Invalid("password", "is changed with PUT /users/{id}/password")

    def work(tx: Transaction) -> web.Response:
        subject = call.own_or_managed(kind)
        if sent.get(field) is not None and names.fold(f"{kind}:{convert(sent[field], str)}") != names.fold(subject):
            raise Invalid(field, "cannot be changed")
        registered = call.app.subjects.get(subject)
        warnings = email_warnings(call, subject, changed.get("email"))
        UpdateSubject(subject, {**(registered.attributes if registered else {}), **changed}).execute(tx)
        if kind == "user" and (activated := activation_in(sent, subject in call.app.suspended)) is not None:
            set_activated(call, tx, subject, activated)
        return call.reply(f"/{kind}s", [subject], **warnings)

    return await call.submit(work)


@routes.route("DELETE", ANY_ENTITY)
async def delete_entity(call: EasemobCall) -> web.Response:
    kind = call.request.match_info["kind"]

    def work(tx: Transaction) -> web.Response:
        subject = _addressed(call, kind)
        call.require_unguarded(subject)
        reply = call.reply(f"/{kind}s", [subject])
        DeleteSubject(subject).execute(tx)
        return reply

    return await call.submit(work)
