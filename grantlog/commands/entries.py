"""Putting and removing ACL entries."""

from grantlog import names
from grantlog.aggregates.entry import AclEntry, EntryKey
from grantlog.aggregates.resource import CreatedResource, ResourceNotFound
from grantlog.domain.command import Command, Result
from grantlog.domain.transaction import Transaction
from grantlog.names import levels
from grantlog.timekeeping.clock import deadline


class _EntryCommand(Command, frozen=True):
    resource: str
    action: str
    subject: str

    def permitted_to_owners_of(self) -> str:
        return self.resource

    def _key(self, tx: Transaction) -> EntryKey:
        key = levels.single_resource(self.resource), names.action(self.action), names.subject(self.subject)
        if tx.facts(CreatedResource).get(self.resource) is None:
            raise ResourceNotFound
        return key


class PutEntry(_EntryCommand, frozen=True, tag="put_entry"):
    """Add an entry to a created resource's ACL. It is an error if the entry exists."""

    ttl: int | None = None
    expires_at: str | None = None

    def execute(self, tx: Transaction) -> Result:
        names.grantable(self.action)
        expires_at = deadline(tx.now, self.ttl, self.expires_at)
        with tx.change(AclEntry, self._key(tx)) as entry:
            tx.subject(self.subject)
            entry.put(expires_at=expires_at)
        return {} if expires_at is None else {"expires_at": expires_at}


class RemoveEntry(_EntryCommand, frozen=True, tag="remove_entry"):
    """Remove an entry. It is an error if it does not exist or is an owner's."""

    def execute(self, tx: Transaction) -> Result:
        with tx.change(AclEntry, self._key(tx)) as entry:
            entry.remove()
        return {}
