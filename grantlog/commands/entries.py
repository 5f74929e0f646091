"""Putting and removing ACL entries, tuples among them."""

from typing import Any

import msgspec

from grantlog import names
from grantlog.aggregates.entry import AclEntry, EntryExists, EntryKey, EntryRule
from grantlog.aggregates.membership import Member, Membership, MembershipCycle
from grantlog.aggregates.resource import CreatedResource, ResourceNotFound
from grantlog.aggregates.schema import schema_in
from grantlog.domain.command import Command, Result
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names import levels
from grantlog.schema import forms
from grantlog.schema.admission import admit_tuple, is_plain_entry, require_known
from grantlog.schema.outline import Outline
from grantlog.timekeeping.clock import deadline


class EntryCondition(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A condition of the schema, with values for some of its parameters. A check's context gives the others."""

    name: str
    context: dict[str, Any] | None = None


class _EntryCommand(Command, frozen=True):
    resource: str
    action: str
    subject: str

    def permitted_to_owners_of(self) -> str:
        return self.resource

    @property
    def _key(self) -> EntryKey:
        return levels.single_resource(self.resource), names.action(self.action), self.subject

    @property
    def _member(self) -> str | None:
        """Whom it puts in a group or role, if a membership can say the same."""
        return forms.as_member(self.subject) if forms.is_membership(self.resource, self.action) else None

    def _require_plain(self, tx: Transaction, schema: Outline | None) -> None:
        names.subject(self.subject)
        is_defined = schema is not None and self.resource.partition(":")[0] in schema.model.types
        if not is_defined and tx.facts(CreatedResource).get(self.resource) is None:
            raise ResourceNotFound

    def _membership(self, tx: Transaction) -> Member | None:
        """The one that says the same as this tuple."""
        found = tx.facts(Member).get((self.resource, self._member))
        return found if found is not None and found.is_live(tx.now) else None


class PutEntry(_EntryCommand, frozen=True, tag="put_entry"):
    """Add an entry to a created resource's ACL. It is an error if the entry exists.

    For a relation of the schema it is a tuple: the resource need not be created, the subject is any that the relation
    admits, and `condition` may name one of the schema's.
    """

    ttl: int | None = None
    expires_at: str | None = None
    condition: EntryCondition | str | None = None

    def execute(self, tx: Transaction, schema: Outline | None = None) -> Result:
        """A tuple is judged by `schema`, or else by the app's."""
        key, schema = self._key, schema or schema_in(tx)
        names.grantable(self.action)
        expires_at = deadline(tx.now, self.ttl, self.expires_at)
        if schema is not None and (self.resource.partition(":")[0], self.action) in schema.relations:
            if self.condition is not None or not is_plain_entry(schema, *key):
                self._put_tuple(tx, schema, expires_at)
                return {} if expires_at is None else {"expires_at": expires_at}
            if forms.is_membership(self.resource, self.action):
                raise Invalid("subject", "write a member as a tuple does, or use add_member")
        require_known(tx, self.resource, [self.action], "action")
        if self.condition is not None:
            raise Invalid("condition", "only an entry for a relation of the app's schema has one; use a grant")
        self._require_plain(tx, schema)
        with tx.change(AclEntry, key) as entry:
            tx.subject(self.subject)
            entry.put(expires_at=expires_at)
        return {} if expires_at is None else {"expires_at": expires_at}

    def _put_tuple(self, tx: Transaction, schema: Outline, expires_at: str | None) -> None:
        given = EntryCondition(self.condition) if isinstance(self.condition, str) else self.condition
        name = None if given is None else names.text(given.name, "condition", 256)
        admit_tuple(schema, self.resource, self.action, self.subject, name)
        values = given and schema.model.conditions[given.name].to_stored(given.context or {}, "condition.context")
        if self._membership(tx) is not None:
            raise EntryExists("the ACL already has this entry, as a membership")
        with tx.change(AclEntry, self._key) as entry:
            if entry.state is not None or given is not None or not self._join(tx, expires_at):
                entry.put_tuple(name, values or None, expires_at)

    def _join(self, tx: Transaction, expires_at: str | None) -> bool:
        """Record it as a membership if one can say the same. Memberships have no cycles, and a bounded depth."""
        if (member := self._member) is None:
            return False
        try:
            with tx.change(Membership, (names.subject(self.resource), member)) as membership:
                membership.add(tx.facts(Member), expires_at)
        except (MembershipCycle, Invalid):
            return False
        return True


class RemoveEntry(_EntryCommand, frozen=True, tag="remove_entry"):
    """Remove an entry. It is an error if it does not exist or is an owner's."""

    def execute(self, tx: Transaction) -> Result:
        key, schema = self._key, schema_in(tx)
        held = tx.facts(EntryRule).get(key)
        if schema is not None and (joined := self._membership(tx)) is not None:
            with tx.change(Membership, joined.key) as membership:
                membership.remove()
            if held is None or not held.is_live(tx.now):
                return {}
        if held is None:
            require_known(tx, self.resource, [self.action], "action")
            if schema is not None and self.resource.partition(":")[0] in schema.model.types:
                if self.subject not in (names.ANYONE, names.AUTHENTICATED):
                    forms.typed_subject(self.subject)
            else:
                self._require_plain(tx, schema)
        with tx.change(AclEntry, key) as entry:
            entry.remove()
        return {}
