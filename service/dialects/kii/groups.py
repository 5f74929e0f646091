"""Groups, their members and their owner."""

from typing import Annotated

import msgspec
from aiohttp import web

from grantlog import limits, names
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.subject import Registration
from grantlog.commands.memberships import AddMember, RemoveMember
from grantlog.commands.owners import AddOwner, RemoveOwner, owners_of
from grantlog.commands.subjects import DeleteSubject, RegisterSubject, UpdateSubject
from grantlog.domain.refusals import Conflict, Invalid
from grantlog.domain.transaction import Transaction
from grantlog.storage.vault import new_id
from projections.queries.subjects import belongs_to, controls, is_known, is_member
from service.dialects.kii import directory
from service.dialects.kii.call import KiiCall, KiiRoutes
from service.dialects.kii.directory import id_of
from service.dialects.kii.replies import Missing, done, reply
from service.dialects.kii.restraints import (
    require_changeable,
    require_deletable,
    require_permission,
    require_undenied_topics,
)

routes = KiiRoutes()


class NewGroup(msgspec.Struct):
    name: str
    owner: str | None = None
    members: Annotated[list[str], msgspec.Meta(max_length=limits.BATCH)] | None = None


class NewOwner(msgspec.Struct):
    owner: str


def _describe(call: KiiCall, group: Registration) -> dict[str, str]:
    owners = owners_of(call.app.facts(Owner), group.subject)
    owner = {"owner": id_of(owners[0])} if owners else {}
    return {"groupID": id_of(group.subject), "name": group.attributes.get("name", id_of(group.subject)), **owner}


def _addressed(call: KiiCall) -> Registration:
    return directory.registered_in_path(call, "group")


def _controlled(call: KiiCall) -> str:
    """The group in the path, if the caller may change it."""
    group = _addressed(call).subject
    call.require("the admin or the group's owner", lambda identity: controls(call.app, identity, group, call.now))
    require_changeable(call, group)
    return group


def _add(call: KiiCall, tx: Transaction, group: str, user: str) -> None:
    require_permission(call, "post", "groups", id_of(group), "users", id_of(user))
    AddMember(group, user).execute(tx)


@routes.route("POST", "/groups")
@routes.route("PUT", "/groups/{group}")
async def create(call: KiiCall) -> web.Response:
    new, chosen = call.read(NewGroup), call.request.match_info.get("group")
    group = directory.new_subject("group", chosen or new_id(), "groupID")
    attributes = {"name": names.text(new.name, "name")}
    owner = call.identity if new.owner is None else f"user:{new.owner}"

    def work(tx: Transaction) -> list[str]:
        call.require(
            "the admin or the user named as owner", lambda identity: identity == owner and owner.startswith("user:")
        )
        require_permission(call, "post", "groups")
        directory.require_free(call, group)
        RegisterSubject(group, None, attributes).execute(tx)
        if owner is not None:
            AddOwner(group, directory.known(call, owner)).execute(tx)
            AddMember(group, owner).execute(tx)
        not_found = []
        for member in dict.fromkeys(new.members or ()):
            if not is_known(call.app, f"user:{member}"):
                not_found.append(member)
            else:
                _add(call, tx, group, f"user:{member}")
        return not_found

    response = reply({"groupID": id_of(group), "notFoundUsers": await call.submit(work)}, "GroupCreationResponse", 201)
    response.headers["Location"] = call.request.rel_url.raw_path + ("" if chosen else f"/{id_of(group)}")
    return response


@routes.route("GET", "/groups", "/groups/")
async def search(call: KiiCall) -> web.Response:
    query = call.request.query
    if ("is_member" in query) == ("owner" in query):
        raise Invalid("is_member", "give either is_member or owner")
    user = directory.find(call, "user", query.get("is_member", query.get("owner", "")))
    call.require("the admin or that user", lambda identity: identity == user)
    require_permission(call, "get", "users", id_of(user), "groups")
    if "owner" in query:
        found = [each.subject for each in call.app.facts(Owner).find("owner", user)]
    else:
        found = [each.group for each in call.app.members.find("member", user) if each.is_live(call.now)]
    groups = filter(None, (call.app.subjects.get(name) for name in sorted(found) if name.startswith("group:")))
    return reply({"groups": [_describe(call, group) for group in groups]}, "GroupsRetrievalResponse")


@routes.route("GET", "/groups/{group}")
async def read(call: KiiCall) -> web.Response:
    group = _addressed(call)
    require_permission(call, "get", "groups", id_of(group.subject))
    return reply(_describe(call, group), "GroupRetrievalResponse")


@routes.route("DELETE", "/groups/{group}")
async def delete(call: KiiCall) -> web.Response:
    def work(tx: Transaction) -> None:
        group = _controlled(call)
        require_permission(call, "delete", "groups", id_of(group))
        require_deletable(call, group)
        DeleteSubject(group).execute(tx)

    await call.submit(work)
    return done()


@routes.route("PUT", "/groups/{group}/name")
async def rename(call: KiiCall) -> web.Response:
    """The body is the name, as plain text."""
    name = names.text(call.body.decode(errors="surrogateescape"), "name")

    def work(tx: Transaction) -> None:
        group = _controlled(call)
        require_permission(call, "put", "groups", id_of(group))
        UpdateSubject(group, {**_addressed(call).attributes, "name": name}).execute(tx)

    await call.submit(work)
    return done()


@routes.route("PUT", "/groups/{group}/owner")
async def hand_over(call: KiiCall) -> web.Response:
    named = call.read(NewOwner).owner

    def work(tx: Transaction) -> None:
        group, owner = _controlled(call), directory.known(call, f"user:{named}")
        require_permission(call, "put", "groups", id_of(group))
        require_undenied_topics(call, group)
        before = owners_of(tx.facts(Owner), group)
        for former in before:
            if former != owner:
                RemoveOwner(group, former).execute(tx)
        if owner not in before:
            AddOwner(group, owner).execute(tx)
        if not is_member(call.app, group, owner, tx.now):
            _add(call, tx, group, owner)

    await call.submit(work)
    return done()


@routes.route("GET", "/groups/{group}/members")
async def list_members(call: KiiCall) -> web.Response:
    group = _addressed(call).subject
    call.require(
        "the admin, the group's owner or a member", lambda identity: belongs_to(call.app, identity, group, call.now)
    )
    require_permission(call, "get", "groups", id_of(group), "users")
    members = (each.member for each in call.app.members.find("group", group) if each.is_live(call.now))
    users = sorted(member for member in members if member.startswith("user:"))
    return reply({"members": [{"userID": id_of(user)} for user in users]}, "MembersRetrievalResponse")


@routes.route("PUT", "/groups/{group}/members/{user}")
async def add_member(call: KiiCall) -> web.Response:
    await call.submit(lambda tx: _add(call, tx, _controlled(call), directory.in_path(call, "user")))
    return done()


@routes.route("DELETE", "/groups/{group}/members/{user}")
async def remove_member(call: KiiCall) -> web.Response:
    def work(tx: Transaction) -> None:
        group, user = _addressed(call).subject, directory.in_path(call, "user")
        call.require(
            "the admin, the group's owner or that member",
            lambda identity: identity == user or controls(call.app, identity, group, call.now),
        )
        require_changeable(call, group)
        require_permission(call, "delete", "groups", id_of(group), "users", id_of(user))
        if not is_member(call.app, group, user, tx.now):
            raise Missing("USER_NOT_FOUND", "is not a member", field="userID", value=id_of(user), appID=call.app.id)
        if tx.facts(Owner).get((group, user)) is not None:
            raise Conflict("the owner cannot leave a group; hand it over first")
        RemoveMember(group, user).execute(tx)

    await call.submit(work)
    return done()
