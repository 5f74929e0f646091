"""Giving out settings and labels, by name or by rule, and taking them back. The caller's right has been settled."""

from typing import Any

from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.assignment import UrbsAssignment
from grantlog.urbs.aggregates.object import CLEANUP, CatalogItem, UrbsObject, online
from grantlog.urbs.aggregates.release import PublishedRelease, ReleaseNotFound, UrbsRelease
from grantlog.urbs.aggregates.rule import PercentRule, RuleKind, UrbsRule
from grantlog.urbs.commands.audience import import_group, import_users, is_known
from grantlog.urbs.names import Address


def assign(
    tx: Transaction, address: Address, subjects: list[str], value: str, desc: str, *, importing: bool
) -> tuple[int, list[str]]:
    """Returns the release's number and who got it. Unknown users and groups are imported, or else passed over."""
    if not subjects:
        raise Invalid("users", "name at least one user or group")
    number = _next_release(tx, address, value)
    if not importing:
        subjects = [subject for subject in subjects if is_known(tx, subject)]
    import_users(tx, (it for it in subjects if it.startswith("user:")))
    for group in (it for it in subjects if it.startswith("group:")):
        import_group(tx, group)
    for subject in subjects:
        with tx.change(UrbsAssignment, (address.resource, subject)) as assignment:
            assignment.set(value, number)
    if subjects:
        with tx.change(UrbsRelease, (address.resource, number)) as release:
            release.publish(subjects, value, urbs_names.description(desc))
    return number, subjects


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


def roll_back(tx: Transaction, address: Address, subject: str) -> None:
    """Give a user or group the value that its assignment replaced, which is empty if there was none."""
    with tx.change(UrbsAssignment, (_online(tx, address).resource, subject)) as assignment:
        assignment.roll_back()


def clean_up(tx: Transaction, address: Address) -> None:
    """Take a setting or label from everyone. Its rules go first, so that none fills in for an assignment."""
    resource = _online(tx, address).resource
    for aggregate in (UrbsRule, UrbsAssignment, UrbsRelease):
        facts: list[Any] = tx.facts(aggregate.FACT).find("resource", resource)
        for fact in sorted(facts, key=lambda it: it.position):
            with tx.change(aggregate, fact.key) as each:
                each.end(CLEANUP)
    with tx.change(UrbsObject, resource) as item:
        item.clean()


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
