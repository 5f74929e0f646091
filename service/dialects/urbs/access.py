"""Viewers, and single owners as a super admin gives and takes them."""

from typing import Annotated, Literal

import msgspec

from grantlog import limits, names
from grantlog.domain.callers import Right
from grantlog.domain.transaction import Transaction
from grantlog.names import OWNER_ACTION
from grantlog.timekeeping.clock import format_time
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.object import owned_by
from grantlog.urbs.aggregates.viewer import Viewer
from grantlog.urbs.commands import owners as urbs_owners
from grantlog.urbs.names import Address, uid_of
from service.dialects.urbs.call import USER, Json, UrbsCall, address_of
from service.dialects.urbs.routing import CONSOLE, UrbsRoutes, super_admin

routes = UrbsRoutes()

_FOUND = 10


class NewViewer(msgspec.Struct):
    uid: str
    name: str = ""


class NewViewers(msgspec.Struct):
    users: Annotated[list[NewViewer], msgspec.Meta(min_length=1, max_length=limits.BATCH)]


class Renaming(msgspec.Struct):
    name: str = ""


class Search(msgspec.Struct):
    key: Annotated[str, msgspec.Meta(min_length=1, max_length=limits.SUBJECT_BYTES)]


class Permission(msgspec.Struct, forbid_unknown_fields=True):
    """Unknown fields are refused: a misspelt `module` would make the user an owner of the product."""

    product: str | None = None
    module: str | None = None
    setting: str | None = None
    label: str | None = None
    permission: Literal["all"] = "all"

    @property
    def address(self) -> Address:
        return address_of(
            {"product": self.product, "module": self.module, "setting": self.setting, "label": self.label}
        )


def _shown(viewer: Viewer) -> Json:
    return {"uid": uid_of(viewer.subject), "name": viewer.name, "createdAt": format_time(viewer.created)}


@routes.route("POST", "/ac/users", by=super_admin, under=(CONSOLE,))
async def add_viewers(call: UrbsCall) -> Json:
    body = await call.read(NewViewers)

    def work(tx: Transaction) -> None:
        for index, viewer in enumerate(body.users):
            urbs_owners.add_viewer(tx, urbs_names.person(viewer.uid, f"users[{index}].uid"), viewer.name)

    await call.change(work)
    return {}


@routes.route("GET", "/ac/users", under=(CONSOLE,))
async def list_viewers(call: UrbsCall) -> Json:
    call.require_reader()
    page, paging = call.page(
        call.app.facts(Viewer).values(), lambda it: (it.position, f"{uid_of(it.subject)} {it.name}")
    )
    return {**paging, "result": [_shown(it) for it in page]}


@routes.route("GET", "/ac/users:search", under=(CONSOLE,))
async def search_viewers(call: UrbsCall) -> Json:
    call.require_reader()
    key, viewers = call.query(Search).key.casefold(), call.app.facts(Viewer).values()
    found = (it for it in viewers if key in uid_of(it.subject).casefold() or key in it.name.casefold())
    return {"result": [_shown(it) for it in sorted(found, key=lambda it: it.position)[:_FOUND]]}


@routes.route("PUT", f"/ac{USER}", by=super_admin, under=(CONSOLE,))
async def rename_viewer(call: UrbsCall) -> Json:
    body = await call.read(Renaming)
    await call.change(lambda tx: urbs_owners.rename_viewer(tx, call.person, body.name))
    return {}


@routes.route("DELETE", f"/ac{USER}", by=super_admin, under=(CONSOLE,))
async def remove_viewer(call: UrbsCall) -> Json:
    def work(tx: Transaction) -> None:
        for item in owned_by(tx, call.person):
            call.require_undenied(names.OWNER_ACTION, item.address)
        urbs_owners.remove_viewer(tx, call.person)

    return await call.change(work)


@routes.route("POST", f"/ac{USER}/permissions", by=super_admin, under=(CONSOLE,))
@routes.route("DELETE", f"/ac{USER}/permissions", by=super_admin, under=(CONSOLE,))
async def change_owner(call: UrbsCall) -> Json:
    address = (await call.read(Permission)).address
    change = urbs_owners.add_owner if call.request.method == "POST" else urbs_owners.remove_owner

    def work(tx: Transaction) -> None:
        call.require_undenied(names.OWNER_ACTION, address)
        change(tx, address, call.person)

    return await call.change(work)


@routes.route("POST", "/ac/permission:check", under=(CONSOLE,))
async def check_own_permission(call: UrbsCall) -> Json:
    """Naming no object asks whether the caller may do what a super admin does."""
    asked, subject = await call.read(Permission), call.caller.subject
    if not (asked.product or asked.module or asked.setting or asked.label):
        return {"result": call.caller.right >= Right.MANAGE}
    resource = asked.address.resource
    return {"result": subject is not None and call.node.allows(call.app, subject, OWNER_ACTION, resource, via="urbs")}
