"""An ACL entry: one subject and one action on one resource.

A *tuple* is an entry for a relation of the app's schema. It counts only while a schema admits it.
"""

from sys import intern
from typing import ClassVar, Literal

from msgspec.structs import replace

from grantlog import names
from grantlog.domain.event import EXPIRED, Event
from grantlog.domain.fact import Expiring, Facts
from grantlog.domain.origin import Declarable, FromFile, Origin
from grantlog.domain.refusals import Conflict, NotFound
from grantlog.schema.forms import form_of, is_membership, is_wildcard
from grantlog.timekeeping.clock import read_deadline

EntryKey = tuple[str, str, str]
"""Resource, action, subject."""


class EntryExists(Conflict):
    code = "entry_exists"


class EntryProtected(Conflict):
    code = "entry_protected"


class EntryNotFound(NotFound):
    code = "entry_not_found"


class EntryRule(Expiring, frozen=True):
    INDEXED = ("subject", "resource")
    level: ClassVar[Literal["acl"]] = "acl"

    resource: str
    action: str
    subject: str
    protected: bool
    position: int
    actor: str
    expires_at: float | None = None
    terms: str | None = None
    """None unless it is a tuple. Then the name of its condition, if any, and after a space its stored values."""
    origin: Origin | None = None

    @property
    def key(self) -> EntryKey:
        return self.resource, self.action, self.subject

    @property
    def condition(self) -> str | None:
        return self.terms.partition(" ")[0] if self.terms else None

    @property
    def values(self) -> str | None:
        return (self.terms or "").partition(" ")[2] or None

    @property
    def named(self) -> str | None:
        """The one thing that a tuple's subject is, or is a userset of."""
        return None if self.terms is None or is_wildcard(self.subject) else self.subject.partition("#")[0]

    @property
    def related(self) -> str | None:
        """A tuple's resource, which may be a subject elsewhere."""
        return None if self.terms is None else self.resource


def terms_of(condition: str | None, values: str | None) -> str:
    return intern(f"{condition} {values}" if values else condition or "")


def owners_of(entries: Facts[EntryRule], resource: str) -> list[str]:
    """Oldest first."""
    found = [entry for entry in entries.find("resource", resource) if entry.action == names.OWNER_ACTION]
    return [entry.subject for entry in sorted(found, key=lambda entry: entry.position)]


class EntryEvent(Event, FromFile):
    FACT: ClassVar = EntryRule
    resource: str
    action: str
    subject: str
    protected: bool

    @property
    def key(self) -> EntryKey:
        return self.resource, self.action, self.subject

    @property
    def about(self) -> tuple[str, str]:
        return self.subject, self.resource


class _Marked:
    typed = False
    """Written only where it is true, so that an app without a schema has the events that it always had."""


class EntryPut(EntryEvent, _Marked):
    """A subject may now do an action on a resource. A `protected` entry is an owner's.

    A tuple of a user or thing, with no condition or deadline, is recorded so too, and has `typed`.
    """

    TOPIC = "acl.entry_put"

    def evolve(self, before: None) -> EntryRule:
        return EntryRule(
            intern(self.resource),
            intern(self.action),
            intern(self.subject),
            self.protected,
            self.position,
            intern(self.actor),
            None,
            "" if self.typed else None,
            None if self.rules_file is None else self.origin,
        )


class EntryPutUntil(EntryPut):
    """A subject may do an action on a resource until `expires_at`."""

    TOPIC = "acl.entry_put_until"
    expires_at: str

    def evolve(self, before: None) -> EntryRule:
        return replace(super().evolve(before), expires_at=read_deadline(self.expires_at))


class TuplePut(EntryEvent):
    """A tuple that only the app's schema can read: its subject is a userset, a wildcard or another resource, or it has
    terms. `condition` names one of the schema's, and `context` is a JSON object of values for it.
    """

    TOPIC = "acl.tuple_put"
    expires_at: str | None
    condition: str | None
    context: str | None

    def evolve(self, before: None) -> EntryRule:
        resource, action, subject = map(intern, self.key)
        terms = read_deadline(self.expires_at), terms_of(self.condition, self.context)
        return EntryRule(resource, action, subject, False, self.position, intern(self.actor), *terms, self.origin)


class MemberTuplePut(TuplePut):
    """Like `acl.tuple_put`, for a `member` of a group or role that a membership cannot express."""

    TOPIC = "acl.member_tuple_put"


class EntryRescheduled(EntryEvent):
    """An entry's deadline was set while the clock was ahead. It is now `expires_at`, which is earlier."""

    TOPIC = "acl.entry_rescheduled"
    expires_at: str

    def evolve(self, before: EntryRule) -> EntryRule:
        return replace(before, expires_at=read_deadline(self.expires_at))


class EntryRemoved(EntryEvent):
    """An entry is gone. `cause` is set when a deletion or a change of owners did it, or is `expired`."""

    TOPIC = "acl.entry_removed"
    cause: str | None

    def evolve(self, before: EntryRule) -> None:
        return None


class AclEntry(Declarable):
    FACT = EntryRule
    EVENTS = (EntryPut, EntryPutUntil, TuplePut, MemberTuplePut, EntryRescheduled, EntryRemoved)
    SUBJECT_FIELDS = ("subject", "named", "related")
    RESOURCE_FIELDS = ("resource", "named")

    def put(self, *, protected: bool = False, expires_at: str | None = None) -> None:
        """An owner's entry has no deadline."""
        if self.state is not None and not self.changes_hands:
            raise EntryExists("the ACL already has this entry")
        if protected and self.claim is not None and self.claim[0] is not None and self.claim[0].drifted:
            self.claim = None  # An owner made at run time is no file's, even where it replaces a file's entry.
        if expires_at is None or protected:
            self._record(EntryPut, protected=protected)
        else:
            self._record(EntryPutUntil, protected=False, expires_at=expires_at)

    def put_tuple(self, condition: str | None, values: str | None, expires_at: str | None) -> None:
        if self.state is not None and not self.changes_hands:
            raise EntryExists("the ACL already has this entry")
        resource, action, subject = self.key
        is_plain = form_of(subject) in (("user", None, False, None), ("thing", None, False, None))
        if is_plain and not (condition or expires_at or is_membership(resource, action)):
            self._record(EntryPut, protected=False)
            vars(put := self.pending_events[-1])["typed"] = True
            put.apply(self)
        else:
            event = MemberTuplePut if is_membership(resource, action) else TuplePut
            self._record(event, protected=False, expires_at=expires_at, condition=condition, context=values)

    def expire(self) -> None:
        self.end(EXPIRED)

    def reschedule(self, expires_at: str) -> None:
        self._record(EntryRescheduled, protected=False, expires_at=expires_at)

    def remove(self) -> None:
        if self.state is None:
            raise EntryNotFound("the ACL has no such entry")
        if self.state.protected:
            raise EntryProtected("an owner's entry cannot be removed")
        self._record(EntryRemoved, protected=False, cause=None)

    def end(self, cause: str) -> None:
        self._record(EntryRemoved, protected=self.state.protected, cause=cause)

    def _record(self, event: type[EntryEvent], **fields: object) -> None:
        resource, action, subject = self.key
        self.record(event, resource=resource, action=action, subject=subject, **fields)
