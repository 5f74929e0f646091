"""Changing who owns a created resource."""

from grantlog import names
from grantlog.aggregates.entry import AclEntry, EntryProtected, EntryRule, owners_of
from grantlog.aggregates.membership import Member
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.resource import CreatedResource, ResourceNotFound
from grantlog.aggregates.token import IssuedToken
from grantlog.aggregates.topic_link import LinkedTopic, TopicLink
from grantlog.catalog import AGGREGATES, MANAGED_RESOURCES
from grantlog.commands.resources import actions_of_owners, protect, valid_owners
from grantlog.domain.aggregate import FactSource
from grantlog.domain.callers import Right
from grantlog.domain.command import Command, Result
from grantlog.domain.evasion import Restricted
from grantlog.domain.refusals import Forbidden, Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names import levels, scoped_topics
from grantlog.names.nesting import walk

REPLACED = "owners.replaced"
"""The `cause` of the entries that a change of owners ends."""


def set_owners(tx: Transaction, resource: str, owners: list[str]) -> None:
    """Make exactly these the owners of a created resource. The caller's right has been settled.

    New owners' entries are put before former owners' go, and those who stay keep theirs. Every refusal comes before any
    change: `ResourceNotFound`, `TokenNotFound`, `Invalid`, or `EntryProtected` for an owner by a topic's scope.
    """
    if tx.facts(CreatedResource).get(resource) is None:
        raise ResourceNotFound
    owners = valid_owners(tx, owners)
    for aggregate in AGGREGATES.values():
        aggregate.check_owners(tx, resource, owners)
    leaving = [owner for owner in owners_of(tx.facts(EntryRule), resource) if owner not in owners]
    scope, linked = scoped_topics.scope_of(resource), tx.facts(LinkedTopic).get(resource)
    for owner in leaving:
        if owns_by_scope(tx, resource, owner):
            raise EntryProtected(f"must include {owner}, who owns the topics of {scope}", field="owners")
    for owner in owners:
        for action in actions_of_owners(resource):
            protect(tx, (resource, action, owner), REPLACED)
    for owner in leaving:
        for action in actions_of_owners(resource):
            with tx.change(AclEntry, (resource, action, owner)) as entry:
                if entry.state is not None:
                    entry.end(REPLACED)
    if linked and linked.creator in leaving:
        with tx.change(TopicLink, resource) as link:
            link.forget_creator()


def owns_by_scope(app: FactSource, resource: str, owner: str) -> bool:
    """Whether it is the user or thing whose topic this is, or an owner whom the topic follows."""
    scope = scoped_topics.scope_of(resource)
    if owner == scope and owner.startswith(names.IDENTITIES):
        return True
    return bool(app.facts(LinkedTopic).get(resource) and app.facts(Owner).get((scope, owner)))


class SetOwners(Command, frozen=True, tag="set_owners"):
    """Make exactly these the owners of a created resource. A former owner loses only its owner's entries.

    An owner with no deadline may send it, to add owners or to step down. Only a manager takes another's ownership away.
    """

    resource: str
    owners: list[str]

    def permitted_to_owners_of(self) -> str | None:
        return None if self.resource.startswith(MANAGED_RESOURCES) else self.resource

    def execute(self, tx: Transaction) -> Result:
        if all(_will_expire(tx, owner) for owner in self.owners):
            raise Invalid("owners", "must list at least one subject, other than a token that expires")
        before = owners_of(tx.facts(EntryRule), levels.single_resource(self.resource))
        if tx.caller.right < Right.MANAGE and not {*before} <= {*self.owners, tx.caller.subject}:
            raise Forbidden("an owner may add owners and step down, but only a manager removes another", field="owners")
        if tx.caller.right < Right.MANAGE and _principals_for_good(tx).isdisjoint(before):
            raise Restricted("set the owners of what the caller owns only until a deadline")
        set_owners(tx, self.resource, self.owners)
        return {}


def _principals_for_good(tx: Transaction) -> set[str]:
    """Whom the caller counts as with no deadline on the way."""
    if (subject := tx.caller.subject) is None or _will_expire(tx, subject):
        return set()
    starts, members = [subject, names.DEFAULT_ROLE] if subject.startswith("user:") else [subject], tx.facts(Member)
    above = walk(starts, lambda each: ((it.group, it) for it in members.find("member", each) if it.expires_at is None))
    return {each for each, _ in above}


def _will_expire(tx: Transaction, subject: str) -> bool:
    token = tx.facts(IssuedToken).get(subject.removeprefix("token:")) if subject.startswith("token:") else None
    return token is not None and token.expires_at is not None
