"""Importing the users and groups that settings go to. The caller's right has been settled."""

from collections.abc import Callable, Iterable

from grantlog.aggregates.membership import Member
from grantlog.commands.memberships import AddMember, RemoveMember
from grantlog.commands.subjects import DeleteSubject
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.urbs import names as urbs_names
from grantlog.urbs.aggregates.group import ImportedGroup, UrbsGroup, known_group
from grantlog.urbs.aggregates.rule import PercentRule
from grantlog.urbs.aggregates.user import ImportedUser, UrbsUser

_MARK_LEEWAY = 3_600


def import_users(tx: Transaction, users: Iterable[str]) -> None:
    for subject in users:
        with tx.change(UrbsUser, subject) as user:
            user.add()


def enrol_users(tx: Transaction, product: str, users: Iterable[str]) -> None:
    """Make those that are known count as new to each `newUserPercent` rule that the product has."""
    rules = tx.facts(PercentRule).find("product", product)
    newest = max((it.position for it in rules if it.kind == "newUserPercent"), default=0)
    for subject in users:
        with tx.change(UrbsUser, subject) as user:
            if user.state is not None and user.state.new_since(product)[0] < newest:
                user.enrol(product)


def is_known(tx: Transaction, subject: str) -> bool:
    return (tx.facts(ImportedUser) if subject.startswith("user:") else tx.facts(ImportedGroup)).get(subject) is not None


def import_group(tx: Transaction, subject: str, desc: str = "") -> None:
    """A group that is known already stays as it is."""
    with tx.change(UrbsGroup, subject) as group:
        group.add(urbs_names.description(desc))


def describe_group(tx: Transaction, subject: str, desc: str) -> None:
    with tx.change(UrbsGroup, _known(tx, subject).group) as group:
        group.describe(urbs_names.description(desc))


def mark_group(tx: Transaction, subject: str, sync_at: int) -> None:
    if abs(sync_at - tx.now) > _MARK_LEEWAY:
        raise Invalid("syncAt", "must be within an hour of now, in seconds since 1970")
    with tx.change(UrbsGroup, _known(tx, subject).group) as group:
        group.mark(sync_at)


def delete_group(tx: Transaction, subject: str) -> None:
    DeleteSubject(_known(tx, subject).group).execute(tx)


def add_members(tx: Transaction, subject: str, users: list[str]) -> None:
    """Unknown users are imported, and those who are members already count as synced and keep their deadlines."""
    with tx.change(UrbsGroup, _known(tx, subject).group) as group:
        group.confirm([user for user in users if _is_member(tx, subject, user)])
    import_users(tx, users)
    for user in users:
        AddMember(subject, user).execute(tx)


def remove_member(tx: Transaction, subject: str, user: str) -> None:
    if _is_member(tx, _known(tx, subject).group, user):
        RemoveMember(subject, user).execute(tx)


def sweep_members(tx: Transaction, subject: str, is_stale: Callable[[ImportedGroup, int], bool]) -> None:
    """Remove the users for whom `is_stale` holds of the position at which an import last named them."""
    group = _known(tx, subject)
    for membership in sorted(tx.facts(Member).find("group", subject), key=lambda each: each.position):
        if membership.member.startswith("user:") and is_stale(group, group.synced_at(membership)):
            remove_member(tx, subject, membership.member)


def _is_member(tx: Transaction, group: str, user: str) -> bool:
    return (held := tx.facts(Member).get((group, user))) is not None and held.is_live(tx.now)


def _known(tx: Transaction, subject: str) -> ImportedGroup:
    return known_group(tx.facts(ImportedGroup), subject)
