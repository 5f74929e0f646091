"""The owners of things and of groups, and the topics that follow them.

Ownership reaches a decision only as ACL entries, written in the same transaction. So checks, explanations,
history and subscribers need to know nothing of it.
"""

from collections.abc import Iterator

from grantlog import names
from grantlog.aggregates.entry import AclEntry, EntryKey
from grantlog.aggregates.ownership import OWNABLE, OWNERS, Owner, OwnerAdded, OwnerRemoved, Ownership
from grantlog.aggregates.topic_link import LinkedTopic, TopicLink
from grantlog.commands.resources import actions_of_owners, protect
from grantlog.domain.command import Command, Result
from grantlog.domain.fact import Facts
from grantlog.domain.transaction import Transaction


def owners_of(owners: Facts[Owner], subject: str) -> list[str]:
    """The direct owners of a thing or group, earliest first."""
    return [each.owner for each in sorted(owners.find("subject", subject), key=lambda each: each.position)]


def link_topic(tx: Transaction, resource: str, scope: str, creator: str | None) -> None:
    """Make a topic follow the owners of its thing or group, beginning with those that it has now."""
    with tx.change(TopicLink, resource) as link:
        link.link(scope, creator)
    for owner in owners_of(tx.facts(Owner), scope):
        for action in actions_of_owners(resource):
            protect(tx, (resource, action, owner), OwnerAdded.TOPIC)


class _OwnerCommand(Command, frozen=True):
    subject: str
    owner: str

    def _key(self) -> tuple[str, str]:
        return names.subject(self.subject, "subject", OWNABLE), names.subject(self.owner, "owner", OWNERS)

    def _entries(self, tx: Transaction) -> Iterator[EntryKey]:
        """The entries that rest on this ownership alone."""
        for topic in sorted(tx.facts(LinkedTopic).find("scope", self.subject), key=lambda each: each.position):
            if topic.creator != self.owner:
                yield from ((topic.resource, action, self.owner) for action in actions_of_owners(topic.resource))


class AddOwner(_OwnerCommand, frozen=True, tag="add_owner"):
    """Give a thing or group an owner, who then owns each topic that `create_topic` makes or has made there."""

    def execute(self, tx: Transaction) -> Result:
        with tx.change(Ownership, self._key()) as ownership:
            ownership.add(tx.facts(Owner))
        for key in self._entries(tx):
            protect(tx, key, OwnerAdded.TOPIC)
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
