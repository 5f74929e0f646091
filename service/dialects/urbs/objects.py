"""Products, modules, settings and labels."""

from collections.abc import Iterable

from grantlog import names
from grantlog.aggregates.entry import owners_of
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import format_deadline, format_time
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.object import CatalogItem, children, descendants, existing, online
from grantlog.urbs.aggregates.viewer import Viewer
from grantlog.urbs.commands import objects as urbs_objects
from grantlog.urbs.commands import owners as urbs_owners
from grantlog.urbs.names import Address, Kind, uid_of
from projections.urbs.rights import READ
from projections.urbs.settings import reach
from service.dialects.urbs.call import LABEL, MODULE, PRODUCT, SETTING, Json, UrbsCall, hid
from service.dialects.urbs.routing import CONSOLE, V1, UrbsRoutes, owner, super_admin

routes = UrbsRoutes()

_OBJECTS = (PRODUCT, MODULE, SETTING, LABEL)
_COLLECTIONS: dict[str, Kind] = {"products": "product", "modules": "module", "settings": "setting", "labels": "label"}
_UNDER_PARENTS = (f"{PRODUCT}/modules", f"{MODULE}/settings", f"{PRODUCT}/labels")


class Update(urbs_objects.Details):
    uids: list[str] | None = None


class Create(Update, kw_only=True):
    name: str


def _status(call: UrbsCall, item: CatalogItem) -> int:
    """In urbs-setting, a module's counts its settings, and a setting's or label's its holders."""
    if item.retired is not None:
        return -1
    if not call.direct:
        return 0
    if item.address.kind == "module":
        return sum(it.retired is None for it in children(call.app.facts(CatalogItem), item.address))
    return reach(call.app, item, call.node.now())


def _shown(call: UrbsCall, address: Address) -> Json:
    app, listed = call.app, sorted if call.direct else list
    item, (kind, path) = existing(app.facts(CatalogItem), address), address
    owners = [(it, app.facts(Viewer).get(it)) for it in owners_of(app.entries, item.resource)]
    shown: Json = {
        "name": path[-1],
        "desc": item.desc,
        "status": _status(call, item),
        "createdAt": format_time(item.created),
        "updatedAt": format_time(item.updated),
        "offlineAt": format_deadline(item.retired),
        "users": [{"uid": uid_of(it), "name": viewer.name if viewer else ""} for it, viewer in owners],
    }
    if kind == "product":
        shown["deletedAt"] = None
    if kind in ("setting", "label"):
        shown |= {"hid": hid(item.position), "product": path[0], "release": item.release}
        shown |= {"channels": listed(item.channels), "clients": listed(item.clients)}
    if kind == "setting":
        shown |= {"module": path[1], "values": listed(item.values)}
    return shown


def _listed(call: UrbsCall, items: Iterable[CatalogItem]) -> Json:
    readable = (item for item in items if item.retired is None and call.may_see(item))
    page, paging = call.page(readable, lambda item: (item.position, item.address.path[-1]))
    return {**paging, "result": [_shown(call, item.address) for item in page]}


def _collection(call: UrbsCall) -> tuple[Kind, Address | None]:
    """The kind that the path lists, and the parent that it names."""
    kind = _COLLECTIONS[call.request.path.rpartition("/")[2]]
    return kind, None if kind == "product" else call.address


@routes.route("POST", "/products", by=super_admin)
@routes.route("POST", *_UNDER_PARENTS, by=owner)
async def create(call: UrbsCall) -> Json:
    (kind, parent), body = _collection(call), await call.read(Create)
    address = Address(kind, (*(parent.path if parent else ()), urbs_names.name(body.name, kind, "name")))
    owners = None if call.direct and body.uids is None else urbs_names.people(body.uids or [], "uids")

    def work(tx: Transaction) -> Json:
        call.require_undenied(names.OWNER_ACTION, address)
        urbs_objects.create(tx, address, body, owners)
        return _shown(call, address)

    return await call.change(work)


@routes.route("GET", "/products", *_UNDER_PARENTS)
async def list_objects(call: UrbsCall) -> Json:
    (kind, parent), items = _collection(call), call.app.facts(CatalogItem)
    call.require_reader(parent)
    return _listed(call, items.find("siblings", (kind, existing(items, parent).address.path if parent else ())))


@routes.route("GET", f"{PRODUCT}/settings")
async def list_settings_of_product(call: UrbsCall) -> Json:
    if call.caller.subject is None:
        call.require_reader()
    call.require_undenied(READ, call.address)
    items = call.app.facts(CatalogItem)
    below = descendants(items, existing(items, call.address).address)
    return _listed(call, (item for item in below if item.address.kind == "setting"))


@routes.route("GET", f"{PRODUCT}/statistics")
async def statistics(call: UrbsCall) -> Json:
    call.require_reader(call.address)
    items, now = call.app.facts(CatalogItem), call.node.now()
    below = [it for it in descendants(items, online(items, call.address).address) if it.retired is None]
    seen = [it for it in below if call.may_see(it)]
    counts = {f"{kind}s": sum(it.address.kind == kind for it in seen) for kind in ("label", "module", "setting")}
    sums = {"release": sum(it.release for it in seen), "status": sum(reach(call.app, it, now) for it in seen)}
    return {"result": counts | sums}


@routes.route("GET", *_OBJECTS)
async def read(call: UrbsCall) -> Json:
    if call.caller.subject is None or call.address.kind != "setting":
        call.require_reader(call.address)
    call.require_undenied(READ, call.address)
    return {"result": _shown(call, call.address)}


@routes.route("PUT", *_OBJECTS, by=owner)
async def update(call: UrbsCall) -> Json:
    address, body = call.address, await call.read(Update)
    if body.uids is None and not body.given(address.kind):
        raise Invalid("body", f"names nothing that a {address.kind} has")

    def work(tx: Transaction) -> Json:
        urbs_objects.update(tx, address, body)
        if body.uids is not None:
            urbs_owners.replace_owners(tx, address, urbs_names.people(body.uids, "uids"))
        return _shown(call, address)

    return await call.change(work)


@routes.route("PUT", *(f"{path}:offline" for path in _OBJECTS), by=owner)
async def retire(call: UrbsCall) -> Json:
    return await call.change(lambda tx: urbs_objects.retire(tx, call.address) or not call.direct)


@routes.route("DELETE", PRODUCT, by=super_admin, under=(CONSOLE,))
async def delete(call: UrbsCall) -> Json:
    def work(tx: Transaction) -> None:
        call.require_undenied(names.OWNER_ACTION, call.address)
        urbs_objects.delete(tx, call.address)

    return await call.change(work)


@routes.route("DELETE", PRODUCT, LABEL, by=super_admin, under=(V1,))
async def delete_retired(call: UrbsCall) -> Json:
    return await call.change(lambda tx: urbs_objects.delete_retired(tx, call.address))
