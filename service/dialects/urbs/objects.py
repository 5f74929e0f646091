"""Products, modules, settings and labels."""

from collections.abc import Iterable

from grantlog import names
from grantlog.aggregates.entry import owners_of
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import format_deadline, format_time
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.object import CatalogItem, descendants, existing
from grantlog.urbs.aggregates.viewer import Viewer
from grantlog.urbs.commands import objects as urbs_objects
from grantlog.urbs.commands import owners as urbs_owners
from grantlog.urbs.names import Address, Kind, uid_of
from projections.dialects.restrictions import is_restricted
from projections.urbs.rights import READ
from projections.views.app_view import AppView
from service.dialects.urbs.call import LABEL, MODULE, PRODUCT, SETTING, Json, UrbsCall, UrbsRoutes, hid

routes = UrbsRoutes()

_OBJECTS = (PRODUCT, MODULE, SETTING, LABEL)
_COLLECTIONS: dict[str, Kind] = {"products": "product", "modules": "module", "settings": "setting", "labels": "label"}
_COLLECTION_PATHS = ("/products", f"{PRODUCT}/modules", f"{MODULE}/settings", f"{PRODUCT}/labels")


class Update(urbs_objects.Details):
    uids: list[str] | None = None


class Create(Update, kw_only=True):
    name: str


def _shown(app: AppView, address: Address) -> Json:
    item, (kind, path) = existing(app.facts(CatalogItem), address), address
    owners = [(owner, app.facts(Viewer).get(owner)) for owner in owners_of(app.entries, item.resource)]
    shown: Json = {
        "name": path[-1],
        "desc": item.desc,
        "status": 0 if item.retired is None else -1,
        "createdAt": format_time(item.created),
        "updatedAt": format_time(item.updated),
        "offlineAt": format_deadline(item.retired),
        "users": [{"uid": uid_of(owner), "name": viewer.name if viewer else ""} for owner, viewer in owners],
    }
    if kind == "product":
        shown["deletedAt"] = None
    if kind in ("setting", "label"):
        shown |= {"hid": hid(item.position), "product": path[0], "release": item.release}
        shown |= {"channels": item.channels, "clients": item.clients}
    if kind == "setting":
        shown |= {"module": path[1], "values": item.values}
    return shown


def _listed(call: UrbsCall, items: Iterable[CatalogItem]) -> Json:
    online, now = (item for item in items if item.retired is None), call.node.now()
    readable = (item for item in online if not is_restricted(call.app, call.caller, READ, item.resource, now))
    page, paging = call.page(readable, lambda item: (item.position, item.address.path[-1]))
    return {**paging, "result": [_shown(call.app, item.address) for item in page]}


def _collection(call: UrbsCall) -> tuple[Kind, Address | None]:
    """The kind that the path lists, and the parent that it names."""
    kind = _COLLECTIONS[call.request.path.rpartition("/")[2]]
    return kind, None if kind == "product" else call.address


@routes.route("POST", *_COLLECTION_PATHS)
async def create(call: UrbsCall) -> Json:
    (kind, parent), body = _collection(call), await call.read(Create)
    address = Address(kind, (*(parent.path if parent else ()), urbs_names.name(body.name, kind, "name")))
    owners = urbs_names.users(body.uids or [], "uids")

    def work(tx: Transaction) -> Json:
        call.require_undenied(names.OWNER_ACTION, address)
        urbs_objects.create(tx, address, body, owners)
        return _shown(call.app, address)

    return await (call.as_super_admin(work) if parent is None else call.as_owner(parent, work))


@routes.route("GET", *_COLLECTION_PATHS)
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


@routes.route("GET", *_OBJECTS)
async def read(call: UrbsCall) -> Json:
    if call.caller.subject is None or call.address.kind != "setting":
        call.require_reader(call.address)
    call.require_undenied(READ, call.address)
    return {"result": _shown(call.app, call.address)}


@routes.route("PUT", *_OBJECTS)
async def update(call: UrbsCall) -> Json:
    address, body = call.address, await call.read(Update)
    if body.uids is None and not body.given(address.kind):
        raise Invalid("body", f"names nothing that a {address.kind} has")

    def work(tx: Transaction) -> Json:
        urbs_objects.update(tx, address, body)
        if body.uids is not None:
            urbs_owners.replace_owners(tx, address, urbs_names.users(body.uids, "uids"))
        return _shown(call.app, address)

    return await call.as_owner(address, work)


@routes.route("PUT", *(f"{path}:offline" for path in _OBJECTS))
async def retire(call: UrbsCall) -> Json:
    return await call.as_owner(call.address, lambda tx: urbs_objects.retire(tx, call.address))


@routes.route("DELETE", PRODUCT)
async def delete(call: UrbsCall) -> Json:
    return await call.as_super_admin(lambda tx: urbs_objects.delete(tx, call.address), call.address)
