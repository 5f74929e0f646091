"""Changing who owns Urbs objects, and who may view them. An object never loses its last owner."""

from grantlog import names
from grantlog.aggregates.entry import AclEntry, EntryRule
from grantlog.domain.fact import Facts
from grantlog.domain.refusals import Conflict, Invalid
from grantlog.domain.transaction import Transaction
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.object import CatalogItem, existing
from grantlog.urbs.aggregates.viewer import UrbsViewer
from grantlog.urbs.names import Address

_OWNERS = 9


class LastOwner(Conflict):
    code = "last_owner"

    def __init__(self, resource: str) -> None:
        super().__init__(f"this user is the only owner of {resource}; give that another owner first")


def owners_of(entries: Facts[EntryRule], resource: str) -> list[str]:
    """Oldest first."""
    found = [entry for entry in entries.find("resource", resource) if entry.action == names.OWNER_ACTION]
    return [entry.subject for entry in sorted(found, key=lambda entry: entry.position)]


def owner_set(owners: list[str]) -> list[str]:
    if not 0 < len(owners) <= _OWNERS:
        raise Invalid("uids", f"an object must have 1 to {_OWNERS} owners")
    return owners


def replace_owners(tx: Transaction, address: Address, owners: list[str]) -> None:
    """Those who stay keep their entries."""
    resource = existing(tx.facts(CatalogItem), address).resource
    before = owners_of(tx.facts(EntryRule), resource)
    for owner in dict.fromkeys([*owner_set(owners), *before]):
        with tx.change(AclEntry, (resource, names.OWNER_ACTION, owner)) as entry:
            if owner not in before:
                entry.put(protected=True)
            elif owner not in owners:
                entry.disown()


def add_owner(tx: Transaction, address: Address, subject: str) -> None:
    if subject not in (owners := owners_of(tx.facts(EntryRule), address.resource)):
        replace_owners(tx, address, [*owners, subject])


def remove_owner(tx: Transaction, address: Address, subject: str) -> None:
    others = [owner for owner in owners_of(tx.facts(EntryRule), address.resource) if owner != subject]
    if not others:
        raise LastOwner(existing(tx.facts(CatalogItem), address).resource)
    replace_owners(tx, address, others)


def refuse_last_owner(tx: Transaction, subject: str) -> None:
    """Call before deleting a subject, which ends its entries."""
    for item in _owned_by(tx, subject):
        if owners_of(tx.facts(EntryRule), item.resource) == [subject]:
            raise LastOwner(item.resource)


def add_viewer(tx: Transaction, subject: str, name: str) -> None:
    with tx.change(UrbsViewer, subject) as viewer:
        viewer.set(urbs_names.description(name, "name"))


def remove_viewer(tx: Transaction, subject: str) -> None:
    """Whoever is put out of the console also stops owning anything."""
    with tx.change(UrbsViewer, subject) as viewer:
        viewer.end(None)
    for item in _owned_by(tx, subject):
        remove_owner(tx, item.address, subject)


def _owned_by(tx: Transaction, subject: str) -> list[CatalogItem]:
    items, held = tx.facts(CatalogItem), tx.facts(EntryRule).find("subject", subject)
    owned = [item for entry in held if entry.action == names.OWNER_ACTION and (item := items.get(entry.resource))]
    return sorted(owned, key=lambda item: item.position)
