"""An ACL entry: one subject and one action on a created resource."""

from sys import intern
from typing import ClassVar, Literal

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Conflict, NotFound

EntryKey = tuple[str, str, str]
"""Resource, action, subject."""


class EntryExists(Conflict):
    code = "entry_exists"


class EntryProtected(Conflict):
    code = "entry_protected"


class EntryNotFound(NotFound):
    code = "entry_not_found"


class EntryRule(Fact, frozen=True):
    INDEXED = ("subject", "resource")
    level: ClassVar[Literal["acl"]] = "acl"

    resource: str
    action: str
    subject: str
    protected: bool
    position: int
    actor: str

    @property
    def key(self) -> EntryKey:
        return self.resource, self.action, self.subject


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


class EntryRemoved(EntryEvent):
    """An entry is gone. `cause` is set when a deletion did it, or the replacement of an Urbs object's owners."""

    TOPIC = "acl.entry_removed"
    cause: str | None

    def evolve(self, before: EntryRule) -> None:
        return None


class AclEntry(Aggregate):
    FACT = EntryRule
    EVENTS = (EntryPut, EntryRemoved)
    SUBJECT_FIELDS = ("subject",)
    RESOURCE_FIELDS = ("resource",)

    def put(self, *, protected: bool = False) -> None:
        if self.state is not None:
            raise EntryExists("the ACL already has this entry")
        self._record(EntryPut, protected=protected)

    def remove(self) -> None:
        if self.state is None:
            raise EntryNotFound("the ACL has no such entry")
        if self.state.protected:
            raise EntryProtected("an owner's entry cannot be removed")
        self._record(EntryRemoved, protected=False, cause=None)

    def disown(self, by: type[Aggregate]) -> None:
        """Remove an owner's entry. Only the aggregate that `MANAGES` a resource can replace its owners."""
        if not self.key[0].startswith(by.MANAGES):
            raise EntryProtected("the owners of this resource cannot be replaced")
        self.end("owners.replaced")

    def end(self, cause: str) -> None:
        self._record(EntryRemoved, protected=self.state.protected, cause=cause)

    def _record(self, event: type[EntryEvent], **fields: object) -> None:
        resource, action, subject = self.key
        self.record(event, resource=resource, action=action, subject=subject, **fields)
