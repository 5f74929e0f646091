"""Users, groups and members."""

from typing import Annotated

import msgspec

from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import format_time
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.group import ImportedGroup, known_group
from grantlog.urbs.aggregates.user import ImportedUser
from grantlog.urbs.commands import audience as urbs_audience
from grantlog.urbs.names import uid_of
from projections.urbs.settings import users_in
from service.dialects.urbs.call import GROUP, USER, Json, UrbsCall
from service.dialects.urbs.routing import V1, UrbsRoutes, super_admin

routes = UrbsRoutes()


class Users(msgspec.Struct):
    users: Annotated[list[str], msgspec.Meta(min_length=1)]

    @property
    def subjects(self) -> list[str]:
        return urbs_names.users(self.users, "users")


class NewGroup(msgspec.Struct):
    uid: str
    kind: str | None = None
    desc: str | None = None


class NewGroups(msgspec.Struct):
    groups: Annotated[list[NewGroup], msgspec.Meta(min_length=1, max_length=urbs_names.TARGETS)]


class GroupUpdate(msgspec.Struct):
    desc: str


class DirectGroupUpdate(msgspec.Struct, rename="camel"):
    desc: str | None = None
    sync_at: Annotated[int, msgspec.Meta(ge=1, le=2**53)] | None = None


class Leavers(msgspec.Struct, rename="camel"):
    user: str | None = None
    sync_lt: Annotated[int, msgspec.Meta(ge=1, le=2**53)] | None = None


def group_identity(subject: str) -> tuple[str, str]:
    """A group's uid and kind."""
    kind, _, uid = uid_of(subject).rpartition(":")
    return uid, kind or urbs_names.DEFAULT_GROUP_KIND


def shown_user(user: ImportedUser) -> Json:
    """Urbs's last two fields are those of its cache of labels."""
    return {"uid": uid_of(user.subject), "createdAt": format_time(user.created), "activeAt": 0, "labels": ""}


def _shown(call: UrbsCall, group: ImportedGroup) -> Json:
    uid, kind = group_identity(group.group)
    times = {"createdAt": format_time(group.created), "updatedAt": format_time(group.updated)}
    members = {"status": users_in(call.app, group.group, call.node.now()), "syncAt": group.mark_at()}
    return {"uid": uid, "kind": kind, "desc": group.desc, **members, **times}


@routes.route("POST", "/users:batch", by=super_admin)
async def import_users(call: UrbsCall) -> Json:
    users = (await call.read(Users)).subjects
    return await call.change(lambda tx: urbs_audience.import_users(tx, users))


@routes.route("GET", "/users")
async def list_users(call: UrbsCall) -> Json:
    call.require_reader()
    page, paging = call.page(call.app.facts(ImportedUser).values(), lambda it: (it.position, uid_of(it.subject)))
    return {**paging, "result": [shown_user(it) for it in page]}


@routes.route("GET", f"{USER}:exists", under=(V1,))
async def user_exists(call: UrbsCall) -> Json:
    call.require_reader()
    return {"result": call.app.facts(ImportedUser).get(call.user) is not None}


@routes.route("GET", f"{GROUP}:exists", under=(V1,))
async def group_exists(call: UrbsCall) -> Json:
    call.require_reader()
    return {"result": call.app.facts(ImportedGroup).get(call.group) is not None}


@routes.route("POST", "/groups:batch", by=super_admin)
async def import_groups(call: UrbsCall) -> Json:
    body = await call.read(NewGroups)

    def work(tx: Transaction) -> None:
        for index, it in enumerate(body.groups):
            if call.direct and not it.kind:
                raise Invalid(f"groups[{index}].kind", "is required")
            urbs_audience.import_group(tx, urbs_names.group(it.uid, it.kind, f"groups[{index}]"), it.desc or "")

    return await call.change(work)


@routes.route("GET", "/groups")
async def list_groups(call: UrbsCall) -> Json:
    call.require_reader()
    kind, groups = call.request.query.get("kind"), call.app.facts(ImportedGroup).values()
    of_kind = (it for it in groups if not kind or group_identity(it.group)[1] == kind)
    page, paging = call.page(of_kind, lambda it: (it.position, group_identity(it.group)[0]))
    return {**paging, "result": [_shown(call, it) for it in page]}


@routes.route("PUT", GROUP, by=super_admin)
async def update_group(call: UrbsCall) -> Json:
    body = await call.read(DirectGroupUpdate) if call.direct else DirectGroupUpdate((await call.read(GroupUpdate)).desc)
    if body.desc is None and body.sync_at is None:
        raise Invalid("desc", "give desc or syncAt")

    def work(tx: Transaction) -> Json:
        if body.desc is not None:
            urbs_audience.describe_group(tx, call.group, body.desc)
        if body.sync_at is not None:
            urbs_audience.mark_group(tx, call.group, body.sync_at)
        return _shown(call, known_group(tx.facts(ImportedGroup), call.group))

    return await call.change(work)


@routes.route("DELETE", GROUP, by=super_admin)
async def delete_group(call: UrbsCall) -> Json:
    def work(tx: Transaction) -> None:
        if not call.direct or urbs_audience.is_known(tx, call.group):
            urbs_audience.delete_group(tx, call.group)

    return await call.change(work)


@routes.route("POST", f"{GROUP}/members:batch", by=super_admin)
async def add_members(call: UrbsCall) -> Json:
    users = (await call.read(Users)).subjects
    return await call.change(lambda tx: urbs_audience.add_members(tx, call.group, users))


@routes.route("GET", f"{GROUP}/members")
async def list_members(call: UrbsCall) -> Json:
    call.require_reader()
    group = known_group(call.app.facts(ImportedGroup), call.group)
    members, now = call.app.members.find("group", group.group), call.node.now()
    users = (it for it in members if it.member.startswith("user:") and it.is_live(now))
    page, paging = call.page(users, lambda it: (it.position, uid_of(it.member)))
    times = await call.node.store.stamps_of(list({at for it in page for at in (it.position, group.synced_at(it))}))
    shown = [
        {
            "user": uid_of(it.member),
            "createdAt": format_time(times[it.position]),
            "syncAt": group.mark_at(group.synced_at(it)) if call.direct else int(times[group.synced_at(it)]),
        }
        for it in page
    ]
    return {**paging, "result": shown}


@routes.route("DELETE", f"{GROUP}/members", by=super_admin)
async def remove_members(call: UrbsCall) -> Json:
    query, node = call.query(Leavers), call.node
    if query.user is not None and query.sync_lt is None:
        user = urbs_names.user(query.user, "user")
        return await call.change(lambda tx: urbs_audience.remove_member(tx, call.group, user))
    if query.user is not None or query.sync_lt is None:
        raise Invalid("user", "give either user or syncLt")
    if query.sync_lt > node.now() + 86_400:
        raise Invalid("syncLt", "is in the future; give seconds since 1970")
    limit = query.sync_lt
    until = None if call.direct else await node.position_before(limit, node.views.position)

    def is_stale(group: ImportedGroup, synced: int) -> bool:
        """urbs-setting goes by the group's marks, and the console, which cannot set one, by the clock."""
        return group.mark_at(synced) < limit if until is None else synced <= until

    return await call.change(lambda tx: urbs_audience.sweep_members(tx, call.group, is_stale))
