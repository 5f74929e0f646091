"""Viewers, and single owners as a super admin gives and takes them."""

from typing import Annotated, Literal

import msgspec

from grantlog import limits, names
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import format_time
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.object import owned_by
from grantlog.urbs.aggregates.viewer import Viewer
from grantlog.urbs.commands import owners as urbs_owners
from grantlog.urbs.names import Address, uid_of
from projections.decision import owns
from service.dialects.urbs.call import USER, Json, UrbsCall, UrbsRoutes, address_of

routes = UrbsRoutes()


class NewViewer(msgspec.Struct):
    uid: str
    name: str = ""


class NewViewers(msgspec.Struct):
    users: Annotated[list[NewViewer], msgspec.Meta(min_length=1, max_length=limits.BATCH)]


class Permission(msgspec.Struct, forbid_unknown_fields=True):
    """Unknown fields are refused: a misspelt `module` would make the user an owner of the product."""

    product: str
    module: str | None = None
    setting: str | None = None
    label: str | None = None
    permission: Literal["all"] = "all"

    @property
    def address(self) -> Address:
        return address_of(
            {"product": self.product, "module": self.module, "setting": self.setting, "label": self.label}
        )


@routes.route("POST", "/ac/users")
async def add_viewers(call: UrbsCall) -> Json:
    body = await call.read(NewViewers)

    def work(tx: Transaction) -> None:
        for index, viewer in enumerate(body.users):
            urbs_owners.add_viewer(tx, urbs_names.user(viewer.uid, f"users[{index}].uid"), viewer.name)

    await call.as_super_admin(work)
    return {}


@routes.route("GET", "/ac/users")
async def list_viewers(call: UrbsCall) -> Json:
    call.require_reader()
    page, paging = call.page(
        call.app.facts(Viewer).values(), lambda it: (it.position, f"{uid_of(it.subject)} {it.name}")
    )
    shown = [{"uid": uid_of(it.subject), "name": it.name, "createdAt": format_time(it.created)} for it in page]
    return {**paging, "result": shown}


@routes.route("DELETE", f"/ac{USER}")
async def remove_viewer(call: UrbsCall) -> Json:
    def work(tx: Transaction) -> None:
        for item in owned_by(tx, call.user):
            call.require_undenied(names.OWNER_ACTION, item.address)
        urbs_owners.remove_viewer(tx, call.user)

    return await call.as_super_admin(work)


@routes.route("POST", f"/ac{USER}/permissions")
async def add_owner(call: UrbsCall) -> Json:
    address = (await call.read(Permission)).address
    return await call.as_super_admin(lambda tx: urbs_owners.add_owner(tx, address, call.user), address)


@routes.route("DELETE", f"/ac{USER}/permissions")
async def remove_owner(call: UrbsCall) -> Json:
    address = (await call.read(Permission)).address
    return await call.as_super_admin(lambda tx: urbs_owners.remove_owner(tx, address, call.user), address)


@routes.route("POST", "/ac/permission:check")
async def check_own_permission(call: UrbsCall) -> Json:
    resource, subject = (await call.read(Permission)).address.resource, call.caller.subject
    return {"result": subject is not None and owns(call.app, subject, resource, call.node.now())}
