"""Owners of resources, of things and of groups, and the topics that follow the last two.

Ownership reaches a decision only as ACL entries, written in the same transaction. So checks, explanations,
history and subscribers need to know nothing of it.
"""

from collections.abc import Iterator

from grantlog import names
from grantlog.aggregates import entry as acl
from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.entry import AclEntry, EntryKey, EntryProtected, EntryRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.ownership import OWNABLE, OWNERS, Owner, OwnerAdded, OwnerRemoved, Ownership
from grantlog.aggregates.resource import CreatedResource, ResourceNotFound
from grantlog.aggregates.token import IssuedToken
from grantlog.aggregates.topic_link import LinkedTopic, TopicLink
from grantlog.catalog import AGGREGATES, MANAGED_RESOURCES
from grantlog.commands.entries import PutEntry
from grantlog.commands.resources import CreateResource, actions_of_owners, valid_owners
from grantlog.domain.aggregate import FactSource
from grantlog.domain.callers import Right
from grantlog.domain.command import Command, Result
from grantlog.domain.evasion import Restricted
from grantlog.domain.fact import Facts
from grantlog.domain.refusals import Forbidden, Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names import levels, scoped_topics
from grantlog.names.nesting import walk

_USE = ("subscribe", "publish")
_OWN = (*_USE, names.OWNER_ACTION)
REPLACED = "owners.replaced"


def owners_of(owners: Facts[Owner], subject: str) -> list[str]:
    """The direct owners of a thing or group, earliest first."""
    return [each.owner for each in sorted(owners.find("subject", subject), key=lambda each: each.position)]


def link_topic(tx: Transaction, resource: str, scope: str, creator: str | None) -> None:
    """Make a topic follow the owners of its thing or group, beginning with those that it has now."""
    with tx.change(TopicLink, resource) as link:
        link.link(scope, creator)
    for owner in owners_of(tx.facts(Owner), scope):
        for action in _OWN:
            _protect(tx, (resource, action, owner))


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
    leaving = [owner for owner in acl.owners_of(tx.facts(EntryRule), resource) if owner not in owners]
    scope, linked = scoped_topics.scope_of(resource), tx.facts(LinkedTopic).get(resource)
    for owner in leaving:
        if owns_by_scope(tx, resource, owner):
            raise EntryProtected(f"must include {owner}, who owns the topics of {scope}", field="owners")
    for owner in owners:
        for action in actions_of_owners(resource):
            _protect(tx, (resource, action, owner), REPLACED)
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


def _protect(tx: Transaction, key: EntryKey, cause: str = OwnerAdded.TOPIC) -> None:
    with tx.change(AclEntry, key) as entry:
        if entry.state is not None and not entry.state.protected:
            entry.end(cause)
        if entry.state is None:
            entry.put(protected=True)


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
        before = acl.owners_of(tx.facts(EntryRule), levels.single_resource(self.resource))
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


class _OwnerCommand(Command, frozen=True):
    subject: str
    owner: str

    def _key(self) -> tuple[str, str]:
        return names.subject(self.subject, "subject", OWNABLE), names.subject(self.owner, "owner", OWNERS)

    def _entries(self, tx: Transaction) -> Iterator[EntryKey]:
        """The entries that rest on this ownership alone."""
        for topic in sorted(tx.facts(LinkedTopic).find("scope", self.subject), key=lambda each: each.position):
            if topic.creator != self.owner:
                yield from ((topic.resource, action, self.owner) for action in _OWN)


class AddOwner(_OwnerCommand, frozen=True, tag="add_owner"):
    """Give a thing or group an owner, who then owns each topic that `create_topic` makes or has made there."""

    def execute(self, tx: Transaction) -> Result:
        with tx.change(Ownership, self._key()) as ownership:
            ownership.add(tx.facts(Owner))
        for key in self._entries(tx):
            _protect(tx, key)
        return {}


class RemoveOwner(_OwnerCommand, frozen=True, tag="remove_owner"):
    """End an ownership and the entries that it brought. The former owner keeps the topics that it created."""

    def execute(self, tx: Transaction) -> Result:
        with tx.change(Ownership, self._key()) as ownership:
            ownership.end(None)
        for key in self._entries(tx):
            with tx.change(AclEntry, key) as entry:
                entry.end(OwnerRemoved.TOPIC)
        return {}


class CreateTopic(Command, frozen=True, tag="create_topic"):
    """Create a topic in the scope of a user, group or thing, or else of the app, with its default entries.

    The creator, the scope's user or thing, and the scope's owners own it. A group may subscribe and publish in
    its scope, and `authenticated` may subscribe in the app's; those entries can be removed.
    """

    name: str
    scope: str | None = None
    creator: str | None = None

    def execute(self, tx: Transaction) -> Result:
        scope, resource = self.scope, scoped_topics.topic_in(self.scope, self.name)
        settings = tx.facts(AppSettings).get(None)
        if settings is not None and settings.presence_suffix and resource.endswith("/p"):
            raise Invalid("name", "in this app, topics that end in /p are reserved for presence")
        creators = [] if self.creator is None else [names.subject(self.creator, "creator", names.IDENTITIES)]
        itself = [scope] if scope is not None and scope.startswith(names.IDENTITIES) else []
        CreateResource(resource, [*itself, *creators]).execute(tx)
        if scope is None:
            PutEntry(resource, "subscribe", names.AUTHENTICATED).execute(tx)
        elif scope.startswith(OWNABLE):
            link_topic(tx, resource, scope, self.creator)
            if scope.startswith("group:"):
                for action in _USE:
                    PutEntry(resource, action, scope).execute(tx)
        return {"resource": resource}
