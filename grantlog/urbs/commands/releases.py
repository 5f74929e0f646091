"""Giving out settings and labels, by name or by rule, and taking them back. The caller's right has been settled."""

from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.assignment import UrbsAssignment
from grantlog.urbs.aggregates.object import CatalogItem, UrbsObject, online
from grantlog.urbs.aggregates.release import PublishedRelease, ReleaseNotFound, UrbsRelease
from grantlog.urbs.aggregates.rule import PercentRule, RuleKind, UrbsRule
from grantlog.urbs.commands.audience import import_group, import_users
from grantlog.urbs.names import Address


def assign(tx: Transaction, address: Address, users: list[str], groups: list[str], value: str, desc: str) -> int:
    """Returns the release's number. Unknown users and groups are imported."""
    if not users and not groups:
        raise Invalid("users", "name at least one user or group")
    number = _next_release(tx, address, value)
    import_users(tx, users)
    for group in groups:
        import_group(tx, group)
    for subject in users + groups:
        with tx.change(UrbsAssignment, (address.resource, subject)) as assignment:
            assignment.set(value, number)
    with tx.change(UrbsRelease, (address.resource, number)) as release:
        release.publish(users + groups, value, urbs_names.description(desc))
    return number


def recall(tx: Transaction, address: Address, number: int) -> None:
    published = tx.facts(PublishedRelease).get((_online(tx, address).resource, number))
    if published is None:
        raise ReleaseNotFound
    for subject in published.subjects:
        with tx.change(UrbsAssignment, (address.resource, subject)) as assignment:
            assignment.recall(number)
    with tx.change(UrbsRelease, published.key) as release:
        release.recall()


def remove(tx: Transaction, address: Address, subject: str) -> bool:
    """Returns whether the user or group itself held it."""
    with tx.change(UrbsAssignment, (_online(tx, address).resource, subject)) as assignment:
        return assignment.remove()


def create_rule(tx: Transaction, address: Address, kind: RuleKind, percent: int, value: str, desc: str) -> None:
    number = _next_release(tx, address, value)
    with tx.change(UrbsRule, (address.resource, kind)) as rule:
        rule.create(percent, value, urbs_names.description(desc), number)


def update_rule(tx: Transaction, old: PercentRule, percent: int, value: str | None, desc: str | None) -> None:
    """None keeps the value or the description."""
    number = _next_release(tx, Address.of(old.resource), value or "")
    with tx.change(UrbsRule, old.key) as rule:
        desc = old.desc if desc is None else urbs_names.description(desc)
        rule.set(percent, old.value if value is None else value, desc, number)


def delete_rule(tx: Transaction, old: PercentRule) -> None:
    with tx.change(UrbsRule, old.key) as rule:
        rule.end(None)


def _online(tx: Transaction, address: Address) -> CatalogItem:
    return online(tx.facts(CatalogItem), address)


def _next_release(tx: Transaction, address: Address, value: str) -> int:
    _online(tx, address).check_value(value)
    with tx.change(UrbsObject, address.resource) as item:
        return item.next_release()
