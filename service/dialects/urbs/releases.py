"""Assigning settings and labels, and taking them back: from a release, from one holder, or from everyone."""

from collections.abc import Sequence
from typing import Annotated

import msgspec

from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import format_time
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.assignment import Assigned
from grantlog.urbs.aggregates.group import ImportedGroup, known_group
from grantlog.urbs.aggregates.object import CatalogItem, existing
from grantlog.urbs.aggregates.release import PublishedRelease, ReleaseNotFound
from grantlog.urbs.aggregates.viewer import Viewer
from grantlog.urbs.commands import releases as urbs_releases
from grantlog.urbs.names import uid_of
from projections.urbs.settings import users_in
from service.dialects.urbs.audience import group_identity
from service.dialects.urbs.call import GROUP, LABEL, PRODUCT, SETTING, USER, Json, UrbsCall, hid
from service.dialects.urbs.routing import CONSOLE, V2, UrbsRoutes, owner

routes = UrbsRoutes()

# Urbs's guide to adapter programs spells this one route in the singular.
_LABEL_AS_IN_THE_GUIDE = PRODUCT + "/label/{label:[^/:]+}"


class _Assign(msgspec.Struct):
    users: list[str] | None = None
    value: str | None = None
    desc: str | None = None


class Assign(_Assign):
    groups: list[str] | None = None


class GroupOfKind(msgspec.Struct):
    kind: Annotated[str, msgspec.Meta(min_length=1)]
    uid: str


class AssignV2(_Assign):
    groups: Annotated[list[GroupOfKind], msgspec.Meta(max_length=urbs_names.TARGETS)] | None = None


class Recall(msgspec.Struct):
    hid: str | None = None
    release: int | None = None


def readable_item(call: UrbsCall) -> CatalogItem:
    """The setting or label in the path, if the caller may read who has it."""
    call.require_reader(call.address)
    return existing(call.app.facts(CatalogItem), call.address)


def with_value(call: UrbsCall, value: str) -> Json:
    """Labels have no value."""
    return {"value": value} if call.address.kind == "setting" else {}


def _targets(subjects: Sequence[str]) -> Json:
    return {f"{kind}s": [uid_of(it) for it in subjects if it.startswith(f"{kind}:")] for kind in ("user", "group")}


async def _assign(call: UrbsCall, body: _Assign, groups: list[str]) -> Json:
    address, subjects = call.address, urbs_names.users(body.users or [], "users") + groups
    value = body.value or "" if address.kind == "setting" else ""

    def work(tx: Transaction) -> Json:
        release, got = urbs_releases.assign(tx, address, subjects, value, body.desc or "", importing=not call.direct)
        targets = _targets(got)
        if call.direct:
            targets["groups"] = [it.rpartition(":")[2] for it in targets["groups"]]
        return {"release": release, **targets, **with_value(call, value)}

    return await call.change(work)


@routes.route("POST", f"{SETTING}:assign", f"{LABEL}:assign", f"{_LABEL_AS_IN_THE_GUIDE}:assign", by=owner)
async def assign(call: UrbsCall) -> Json:
    body = await call.read(Assign)
    return await _assign(call, body, urbs_names.groups(body.groups or [], "groups"))


@routes.route("POST", f"{SETTING}:assign", f"{LABEL}:assign", by=owner, under=(V2,))
async def assign_to_groups_of_any_kind(call: UrbsCall) -> Json:
    body = await call.read(AssignV2)
    groups = (urbs_names.group(it.uid, it.kind, f"groups[{index}]") for index, it in enumerate(body.groups or ()))
    return await _assign(call, body, list(dict.fromkeys(groups)))


@routes.route("POST", f"{SETTING}:recall", f"{LABEL}:recall", by=owner)
async def recall(call: UrbsCall) -> Json:
    address, body = call.address, await call.read(Recall)
    if bool(body.hid) == bool(body.release) or (call.direct and (body.release or 0) < 0):
        raise Invalid("release", "give either release or hid")

    def work(tx: Transaction) -> None:
        releases = tx.facts(PublishedRelease).find("resource", address.resource) if body.hid else []
        number = body.release or next((it.release for it in releases if hid(it.position) == body.hid), None)
        if number is None:
            raise ReleaseNotFound
        try:
            urbs_releases.recall(tx, address, number)
        except ReleaseNotFound:
            if not call.direct:
                raise

    return await call.change(work)


@routes.route("GET", f"{SETTING}/logs", f"{LABEL}/logs", under=(CONSOLE,))
async def list_releases(call: UrbsCall) -> Json:
    releases = call.app.facts(PublishedRelease).find("resource", readable_item(call).resource)
    page, paging = call.page(releases, lambda it: (it.position, it.desc))
    shown = [
        {
            "hid": hid(it.position),
            "release": it.release,
            "operator": it.actor.removeprefix("user:"),
            "operatorName": viewer.name if (viewer := call.app.facts(Viewer).get(it.actor)) else "",
            "action": "create",
            "desc": it.desc,
            "createdAt": format_time(it.created),
            **_targets(it.subjects),
            **with_value(call, it.value),
        }
        for it in page
    ]
    return {**paging, "result": shown}


@routes.route("GET", *(f"{item}/{{holders:users|groups}}" for item in (SETTING, LABEL)))
async def list_holders(call: UrbsCall) -> Json:
    kind, item = call.request.match_info["holders"].removesuffix("s"), readable_item(call)
    assigned = call.app.facts(Assigned).find("resource", item.resource) if item.retired is None else []
    of_kind = (it for it in assigned if it.subject.startswith(kind))
    page, paging = call.page(of_kind, lambda it: (it.position, uid_of(it.subject)))

    def shown(it: Assigned) -> Json:
        holder = {"user": uid_of(it.subject)} if kind == "user" else _holding_group(call, it.subject)
        values = {"value": it.value, "lastValue": it.last_value} if item.address.kind == "setting" else {}
        held = {f"{item.address.kind}HID": hid(item.position), "release": it.release}
        return {**holder, **held, "assignedAt": format_time(it.assigned), **values}

    return {**paging, "result": [shown(it) for it in page]}


def _holding_group(call: UrbsCall, subject: str) -> Json:
    (uid, kind), desc = group_identity(subject), known_group(call.app.facts(ImportedGroup), subject).desc
    return {"group": uid, "kind": kind, "desc": desc, "status": users_in(call.app, subject, call.node.now())}


@routes.route("DELETE", SETTING + USER, LABEL + USER, SETTING + GROUP, LABEL + GROUP, by=owner)
async def remove_holder(call: UrbsCall) -> Json:
    def work(tx: Transaction) -> bool:
        return urbs_releases.remove(tx, call.address, call.known_holder if call.direct else call.holder)

    return await call.change(work)


@routes.route("PUT", f"{SETTING}{USER}:rollback", f"{SETTING}{GROUP}:rollback", by=owner)
async def roll_back(call: UrbsCall) -> Json:
    return await call.change(lambda tx: urbs_releases.roll_back(tx, call.address, call.known_holder))


@routes.route("DELETE", f"{SETTING}:cleanup", f"{LABEL}:cleanup", by=owner)
async def clean_up(call: UrbsCall) -> Json:
    return await call.change(lambda tx: urbs_releases.clean_up(tx, call.address))
