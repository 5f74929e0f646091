"""Owners of things and groups, and the topics that follow them.

Ownership reaches a decision only as ACL entries, written in the same transaction. So checks, explanations,
history and subscribers need to know nothing of it.
"""

from collections.abc import Iterator

from grantlog import names
from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.entry import AclEntry, EntryKey
from grantlog.aggregates.ownership import OWNABLE, OWNERS, Owner, OwnerAdded, OwnerRemoved, Ownership
from grantlog.aggregates.topic_link import LinkedTopic, TopicLink
from grantlog.commands.entries import PutEntry
from grantlog.commands.resources import CreateResource
from grantlog.domain.command import Command, Result
from grantlog.domain.fact import Facts
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names import scoped_topics

_USE = ("subscribe", "publish")
_OWN = (*_USE, names.OWNER_ACTION)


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


def _protect(tx: Transaction, key: EntryKey) -> None:
    with tx.change(AclEntry, key) as entry:
        if entry.state is not None and not entry.state.protected:
            entry.end(OwnerAdded.TOPIC)
        if entry.state is None:
            entry.put(protected=True)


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
