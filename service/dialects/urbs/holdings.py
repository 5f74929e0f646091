"""What one user or group has: `settings:unionAll`, its own settings and labels, and the labels that gateways read."""

from collections.abc import Iterable
from typing import Annotated

import msgspec

from grantlog import names
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Invalid
from grantlog.timekeeping.clock import format_time
from grantlog.urbs.aggregates.object import CatalogItem, online
from grantlog.urbs.aggregates.user import ImportedUser, known_user
from grantlog.urbs.names import Address, Kind
from projections.urbs import rights as urbs_rights
from projections.urbs.settings import Holding, holdings, in_order_of_routing, own_holdings
from service.dialects.urbs.audience import shown_user
from service.dialects.urbs.call import GROUP, USER, Json, UrbsCall, address_of, hid
from service.dialects.urbs.routing import CONSOLE, TOP, UrbsRoutes

routes = UrbsRoutes()


class Filter(msgspec.Struct, rename="camel", kw_only=True):
    product: str = ""
    module: str = ""
    setting: str = ""
    channel: str = ""
    client: str = ""


class Wanted(Filter, kw_only=True):
    product: Annotated[str, msgspec.Meta(min_length=1)]
    with_label: str = ""

    def includes(self, address: Address) -> bool:
        if address.kind == "label":
            return self.with_label == "true"
        return self.module in ("", address.path[1]) and self.setting in ("", address.path[2])


def _in_brief(held: Holding) -> Json:
    """What an end user is told."""
    (kind, path), assigned = held.item.address, format_time(held.assigned)
    module, value = (path[1], held.value) if kind == "setting" else ("", "true")
    place = {"hid": hid(held.item.position), "product": path[0], "module": module, "name": path[-1]}
    return {**place, "value": value, "assignedAt": assigned, "updated_at": assigned}


def _in_full(held: Holding) -> Json:
    return _in_brief(held) | {"desc": held.item.desc, "lastValue": held.last_value, "release": held.release}


def _label(held: Holding) -> Json:
    full = _in_full(held)
    return {field: full[field] for field in ("hid", "product", "name", "desc", "release", "assignedAt")}


def _order(held: Holding) -> tuple[int, str]:
    return held.position, "/".join(held.item.address.path[1:])


def _page_across_products(call: UrbsCall, held: Iterable[Holding]) -> tuple[list[Holding], Json]:
    return call.page(held, _order, tie=lambda it: it.item.address.path[0])


def _asked_user(call: UrbsCall) -> str:
    user = names.subject(f"user:{call.request.match_info['uid']}", "uid")
    urbs_rights.require_self_or_program(call.caller, user)
    return user


def _caller_as_user(call: UrbsCall, instead: str) -> str:
    if call.caller.subject is None:
        raise Invalid("uid", f"the app's credentials are no user's; ask for /api/v1/users/UID/{instead}")
    return call.caller.subject


def _union(call: UrbsCall, user: str) -> Json:
    wanted, shown = call.query(Wanted), _in_full if call.caller.subject is None else _in_brief
    held = holdings(call.app, user, wanted.product, call.node.now())
    included = (it for it in held if it.is_for(wanted.channel, wanted.client) and wanted.includes(it.item.address))
    page, paging = call.page(included, _order)
    return {**paging, "result": [shown(it) for it in page]}


@routes.route("GET", "/users/settings:unionAll", for_people=True)
async def own_union(call: UrbsCall) -> Json:
    return _union(call, _caller_as_user(call, "settings:unionAll"))


@routes.route("GET", "/users/{uid}/settings:unionAll", for_people=True)
async def union_of_user(call: UrbsCall) -> Json:
    return _union(call, _asked_user(call))


def _own(call: UrbsCall, subject: str, kind: Kind) -> list[Holding]:
    held = own_holdings(call.app, subject, call.node.now())
    return [it for it in held if it.item.address.kind == kind and call.may_see(it.item)]


def _labels(call: UrbsCall, subject: str) -> Json:
    page, paging = _page_across_products(call, _own(call, subject, "label"))
    return {**paging, "result": [_label(it) for it in page]}


def _require_super_admin_or_reading_program(call: UrbsCall) -> None:
    urbs_rights.require(call.caller, Right.AUDIT if call.caller.subject is None else Right.MANAGE)


@routes.route("GET", "/users/labels", under=(CONSOLE,))
async def own_labels(call: UrbsCall) -> Json:
    return _labels(call, _caller_as_user(call, "labels"))


@routes.route("GET", f"{USER}/labels")
async def labels_of_user(call: UrbsCall) -> Json:
    _require_super_admin_or_reading_program(call)
    return _labels(call, call.known_holder)


@routes.route("GET", f"{GROUP}/labels")
async def labels_of_group(call: UrbsCall) -> Json:
    call.require_reader()
    return _labels(call, call.known_holder)


@routes.route("GET", f"{USER}/settings", f"{GROUP}/settings")
async def settings_of_holder(call: UrbsCall) -> Json:
    """Unlike in `unionAll`, a channel or a client picks the settings that list it."""
    call.require_reader()
    asked, path = call.query(Filter), tuple[str, ...]()
    if asked.product or asked.module or asked.setting:
        within = address_of({"product": asked.product, "module": asked.module, "setting": asked.setting, "label": None})
        path = online(call.app.facts(CatalogItem), within).address.path
    held = (it for it in _own(call, call.known_holder, "setting") if it.item.address.path[: len(path)] == path)
    listing = (it for it in held if asked.channel in ("", *it.item.channels) and asked.client in ("", *it.item.clients))
    page, paging = _page_across_products(call, listing)
    return {**paging, "result": [_in_full(it) for it in page]}


def _cached(item: CatalogItem) -> Json:
    fields = {"l": item.address.path[1], "cls": item.clients, "chs": item.channels}
    return {name: it for name, it in fields.items() if it}


@routes.route("GET", "/users/{uid}/labels:cache", under=(TOP,), for_people=True)
async def labels_for_gateway(call: UrbsCall) -> Json:
    user, now = _asked_user(call), call.node.now()
    held = holdings(call.app, user, call.query(Wanted).product, now)
    return {"timestamp": int(now), "result": [_cached(it.item) for it in in_order_of_routing(call.app, held)]}


@routes.route("PUT", f"{USER}/labels:cache")
async def refresh_labels(call: UrbsCall) -> Json:
    """Nothing is cached, so this only tells what a gateway would be told."""
    _require_super_admin_or_reading_program(call)
    user, now = known_user(call.app.facts(ImportedUser), call.user), call.node.now()
    by_product: dict[str, list[Json]] = {}
    if product := call.query(Filter).product:
        by_product[online(call.app.facts(CatalogItem), Address("product", (product,))).address.path[0]] = []
    for held in in_order_of_routing(call.app, holdings(call.app, user.subject, None, now)):
        if call.may_see(held.item):
            by_product.setdefault(held.item.address.path[0], []).append(_cached(held.item))
    cache = {name: {"activeAt": int(now), "labels": labels} for name, labels in by_product.items()}
    return {"result": shown_user(user) | {"activeAt": int(now), "labels": msgspec.json.encode(cache).decode()}}
