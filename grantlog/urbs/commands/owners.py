"""Changing who owns Urbs objects, and who may view them. One that is online never loses its last owner."""

from grantlog.aggregates.entry import EntryRule, owners_of
from grantlog.commands.resource_owners import set_owners
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.object import MOST_OWNERS, CatalogItem, LastOwner, existing, owned_by
from grantlog.urbs.aggregates.viewer import UrbsViewer, Viewer, ViewerNotFound
from grantlog.urbs.names import Address


def owner_set(owners: list[str]) -> list[str]:
    if not 0 < len(owners) <= MOST_OWNERS:
        raise Invalid("uids", f"an object must have 1 to {MOST_OWNERS} owners")
    return owners


def replace_owners(tx: Transaction, address: Address, owners: list[str]) -> None:
    set_owners(tx, existing(tx.facts(CatalogItem), address).resource, owner_set(owners))


def add_owner(tx: Transaction, address: Address, subject: str) -> None:
    if subject not in (owners := owners_of(tx.facts(EntryRule), address.resource)):
        replace_owners(tx, address, [*owners, subject])


def remove_owner(tx: Transaction, address: Address, subject: str) -> None:
    item, owners = existing(tx.facts(CatalogItem), address), owners_of(tx.facts(EntryRule), address.resource)
    if owners == [subject] and item.retired is None:
        raise LastOwner(item.resource)
    if subject in owners:
        set_owners(tx, item.resource, [owner for owner in owners if owner != subject])


def add_viewer(tx: Transaction, subject: str, name: str) -> None:
    with tx.change(UrbsViewer, subject) as viewer:
        viewer.set(urbs_names.description(name, "name"))


def rename_viewer(tx: Transaction, subject: str, name: str) -> None:
    if tx.facts(Viewer).get(subject) is None:
        raise ViewerNotFound
    add_viewer(tx, subject, name)


def remove_viewer(tx: Transaction, subject: str) -> None:
    """Whoever is put out of the console also stops owning anything."""
    with tx.change(UrbsViewer, subject) as viewer:
        viewer.end(None)
    for item in owned_by(tx, subject):
        remove_owner(tx, item.address, subject)
