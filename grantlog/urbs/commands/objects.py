"""Creating, updating, retiring and deleting Urbs objects. The caller's right has been settled."""

from typing import Any

import msgspec

from grantlog.commands.resources import CreateResource, DeleteResource
from grantlog.domain.transaction import Transaction
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.object import CatalogItem, ObjectOnline, UrbsObject, descendants, existing, online
from grantlog.urbs.commands.owners import owner_set
from grantlog.urbs.names import Address, Kind

_LISTS = {"setting": {"channels": 64, "clients": 64, "values": 10}, "label": {"channels": 64, "clients": 64}}
"""The lists that each kind has, and how long each may be."""


class Details(msgspec.Struct, kw_only=True):
    """None leaves a field as it is."""

    desc: str | None = None
    channels: list[str] | None = None
    clients: list[str] | None = None
    values: list[str] | None = None

    def given(self, kind: Kind) -> dict[str, Any]:
        """Those that were given and that this kind of object has, validated."""
        found: dict[str, Any] = {} if self.desc is None else {"desc": urbs_names.description(self.desc)}
        for field, most in _LISTS.get(kind, {}).items():
            if (items := getattr(self, field)) is not None:
                urbs_names.bounded(items, field, most)
                found[field] = [urbs_names.value(item, field) for item in dict.fromkeys(items)]
        return found


def create(tx: Transaction, address: Address, details: Details, owners: list[str] | None) -> None:
    """None makes an object that nobody owns, which only programs change until it is given an owner."""
    if address.parent is not None:
        online(tx.facts(CatalogItem), address.parent)
    owners = [] if owners is None else owner_set(owners)
    with tx.change(UrbsObject, address.resource) as item:
        item.create(**details.given(address.kind))
    CreateResource(address.resource, owners).execute(tx)


def update(tx: Transaction, address: Address, details: Details) -> None:
    with tx.change(UrbsObject, online(tx.facts(CatalogItem), address).resource) as item:
        item.update(**details.given(address.kind))


def retire(tx: Transaction, address: Address) -> bool:
    """Take it offline, with everything below it. Returns whether it was online."""
    was_online = existing(tx.facts(CatalogItem), address).retired is None
    for each in _with_descendants(tx, address):
        with tx.change(UrbsObject, each.resource) as item:
            item.retire()
    return was_online


def delete(tx: Transaction, address: Address) -> None:
    """Delete it and everything below it, with their owners, assignments and rules."""
    for each in _with_descendants(tx, address):
        with tx.change(UrbsObject, each.resource) as item:
            item.delete()
        DeleteResource(each.resource).execute(tx)


def delete_retired(tx: Transaction, address: Address) -> bool:
    """Returns whether there was one to delete. Raises `ObjectOnline`."""
    items = tx.facts(CatalogItem)
    if address.parent is not None:
        existing(items, address.parent)
    if (item := items.get(address.resource)) is None:
        return False
    if item.retired is None:
        raise ObjectOnline(f"this {address.kind} is not offline")
    delete(tx, address)
    return True


def _with_descendants(tx: Transaction, address: Address) -> list[CatalogItem]:
    items = tx.facts(CatalogItem)
    return [*descendants(items, address), existing(items, address)]
