"""Assigning settings and labels, recalling a release, and removing one user or group."""

import msgspec

from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import format_time
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.assignment import Assigned
from grantlog.urbs.aggregates.object import CatalogItem, existing
from grantlog.urbs.aggregates.release import PublishedRelease, ReleaseNotFound
from grantlog.urbs.commands import releases as urbs_releases
from grantlog.urbs.names import uid_of
from service.dialects.urbs.audience import group_identity
from service.dialects.urbs.call import GROUP, LABEL, PRODUCT, SETTING, USER, Json, UrbsCall, UrbsRoutes, hid

routes = UrbsRoutes()

# Urbs's guide to adapter programs spells this one route in the singular.
_LABEL_AS_IN_THE_GUIDE = PRODUCT + "/label/{label:[^/:]+}"


class Assign(msgspec.Struct):
    users: list[str] | None = None
    groups: list[str] | None = None
    value: str | None = None
    desc: str | None = None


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


def _targets(subjects: tuple[str, ...]) -> Json:
    return {f"{kind}s": [uid_of(it) for it in subjects if it.startswith(f"{kind}:")] for kind in ("user", "group")}


@routes.route("POST", f"{SETTING}:assign", f"{LABEL}:assign", f"{_LABEL_AS_IN_THE_GUIDE}:assign")
async def assign(call: UrbsCall) -> Json:
    address, body = call.address, await call.read(Assign)
    users, groups = urbs_names.users(body.users or [], "users"), urbs_names.groups(body.groups or [], "groups")
    value = body.value or "" if address.kind == "setting" else ""

    def work(tx: Transaction) -> Json:
        release = urbs_releases.assign(tx, address, users, groups, value, body.desc or "")
        return {"release": release, **_targets((*users, *groups)), **with_value(call, value)}

    return await call.as_owner(address, work)


@routes.route("POST", f"{SETTING}:recall", f"{LABEL}:recall")
async def recall(call: UrbsCall) -> Json:
    address, body = call.address, await call.read(Recall)
    if bool(body.hid) == bool(body.release):
        raise Invalid("release", "give either release or hid")

    def work(tx: Transaction) -> None:
        releases = tx.facts(PublishedRelease).find("resource", address.resource) if body.hid else []
        number = body.release or next((it.release for it in releases if hid(it.position) == body.hid), None)
        if number is None:
            raise ReleaseNotFound
        urbs_releases.recall(tx, address, number)

    return await call.as_owner(address, work)


@routes.route("GET", f"{SETTING}/logs", f"{LABEL}/logs")
async def list_releases(call: UrbsCall) -> Json:
    releases = call.app.facts(PublishedRelease).find("resource", readable_item(call).resource)
    page, paging = call.page(releases, lambda it: (it.position, it.desc))
    shown = [
        {
            "hid": hid(it.position),
            "release": it.release,
            "operator": it.actor.removeprefix("user:"),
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
    kind = call.request.match_info["holders"].removesuffix("s")
    assigned = call.app.facts(Assigned).find("resource", readable_item(call).resource)
    of_kind = (it for it in assigned if it.subject.startswith(kind))
    page, paging = call.page(of_kind, lambda it: (it.position, uid_of(it.subject)))

    def shown(it: Assigned) -> Json:
        uid, group_kind = group_identity(it.subject)
        holder = {"user": uid} if kind == "user" else {"group": uid, "kind": group_kind}
        return {**holder, "release": it.release, "assignedAt": format_time(it.assigned), **with_value(call, it.value)}

    return {**paging, "result": [shown(it) for it in page]}


@routes.route("DELETE", SETTING + USER, LABEL + USER)
async def remove_user(call: UrbsCall) -> Json:
    return await call.as_owner(call.address, lambda tx: urbs_releases.remove(tx, call.address, call.user))


@routes.route("DELETE", SETTING + GROUP, LABEL + GROUP)
async def remove_group(call: UrbsCall) -> Json:
    return await call.as_owner(call.address, lambda tx: urbs_releases.remove(tx, call.address, call.group))
