"""`settings:unionAll`: everything that one user has in a product."""

from typing import Annotated

import msgspec

from grantlog import names
from grantlog.domain.refusals import Invalid
from grantlog.timekeeping.clock import format_time
from grantlog.urbs.names import Address
from projections.urbs import rights as urbs_rights
from projections.urbs.settings import Holding, holdings
from service.dialects.urbs.call import Json, UrbsCall, UrbsRoutes, hid

routes = UrbsRoutes()


class Wanted(msgspec.Struct, rename="camel"):
    product: Annotated[str, msgspec.Meta(min_length=1)]
    module: str = ""
    setting: str = ""
    channel: str = ""
    client: str = ""
    with_label: str = ""

    def includes(self, address: Address) -> bool:
        if address.kind == "label":
            return self.with_label == "true"
        return self.module in ("", address.path[1]) and self.setting in ("", address.path[2])


def _shown(held: Holding) -> Json:
    (kind, path), assigned = held.item.address, format_time(held.assigned)
    module, value = (path[1], held.value) if kind == "setting" else ("", "true")
    place = {"hid": hid(held.item.position), "product": path[0], "module": module, "name": path[-1]}
    return {**place, "value": value, "assignedAt": assigned, "updated_at": assigned}


def _union(call: UrbsCall, user: str) -> Json:
    wanted = call.query(Wanted)
    held = holdings(call.app, user, wanted.product, call.node.now(), wanted.channel, wanted.client)
    included = (it for it in held if wanted.includes(it.item.address))
    page, paging = call.page(included, lambda it: (it.position, "/".join(it.item.address.path[1:])))
    return {**paging, "result": [_shown(it) for it in page]}


@routes.route("GET", "/users/settings:unionAll")
@routes.route("GET", "/users/settings:unionAll", under="/v1")
async def own_settings(call: UrbsCall) -> Json:
    if call.caller.subject is None:
        raise Invalid("uid", "the app's credentials are no user's; ask for /api/v1/users/UID/settings:unionAll")
    return _union(call, call.caller.subject)


@routes.route("GET", "/users/{uid}/settings:unionAll")
@routes.route("GET", "/users/{uid}/settings:unionAll", under="/v1")
async def settings_of_user(call: UrbsCall) -> Json:
    user = names.subject(f"user:{call.request.match_info['uid']}", "uid")
    urbs_rights.require_self_or_program(call.caller, user)
    return _union(call, user)
