"""An ACL entry: one subject and one action on a created resource."""

from sys import intern
from typing import ClassVar, Literal

from msgspec.structs import replace

from grantlog import names
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import EXPIRED, Event
from grantlog.domain.fact import Expiring, Facts
from grantlog.domain.refusals import Conflict, NotFound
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

    @property
    def key(self) -> EntryKey:
        return self.resource, self.action, self.subject


def owners_of(entries: Facts[EntryRule], resource: str) -> list[str]:
    """Oldest first."""
    found = [entry for entry in entries.find("resource", resource) if entry.action == names.OWNER_ACTION]
    return [entry.subject for entry in sorted(found, key=lambda entry: entry.position)]


class EntryEvent(Event):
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


class EntryPut(EntryEvent):
    """A subject may now do an action on a resource. A `protected` entry is an owner's."""

    TOPIC = "acl.entry_put"

    def evolve(self, before: None) -> EntryRule:
        resource, action, subject = map(intern, self.key)
        return EntryRule(resource, action, subject, self.protected, self.position, intern(self.actor))


class EntryPutUntil(EntryPut):
    """A subject may do an action on a resource until `expires_at`."""

    TOPIC = "acl.entry_put_until"
    expires_at: str

    def evolve(self, before: None) -> EntryRule:
        return replace(super().evolve(before), expires_at=read_deadline(self.expires_at))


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


class AclEntry(Aggregate):
    FACT = EntryRule
    EVENTS = (EntryPut, EntryPutUntil, EntryRescheduled, EntryRemoved)
    SUBJECT_FIELDS = ("subject",)
    RESOURCE_FIELDS = ("resource",)

    def put(self, *, protected: bool = False, expires_at: str | None = None) -> None:
        """An owner's entry has no deadline."""
        if self.state is not None:
            raise EntryExists("the ACL already has this entry")
        if expires_at is None or protected:
            self._record(EntryPut, protected=protected)
        else:
            self._record(EntryPutUntil, protected=False, expires_at=expires_at)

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
