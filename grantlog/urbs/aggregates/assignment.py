"""An assignment: one user or group holds one setting or label."""

from sys import intern
from typing import ClassVar

from msgspec.structs import replace

from grantlog.domain.aggregate import Aggregate, FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.timekeeping.clock import format_time, read_time
from grantlog.urbs.aggregates.group import ImportedGroup, known_group
from grantlog.urbs.aggregates.object import CLEANUP, CatalogItem, existing
from grantlog.urbs.aggregates.user import ImportedUser, known_user
from grantlog.urbs.names import Address


class Assigned(Fact, frozen=True):
    INDEXED = ("resource", "subject")

    resource: str
    subject: str
    value: str
    release: int
    assigned: float
    position: int
    last_value: str
    """The value that it replaced, if any."""

    @property
    def key(self) -> tuple[str, str]:
        return self.resource, self.subject


class AssignmentEvent(Event):
    FACT: ClassVar = Assigned
    resource: str
    subject: str

    @property
    def key(self) -> tuple[str, str]:
        return self.resource, self.subject

    @property
    def about(self) -> tuple[str, str]:
        return self.subject, self.resource


class AssignmentSet(AssignmentEvent):
    """A user or group now holds a setting with this value, or a label, in place of any earlier release of it."""

    TOPIC = "urbs.assignment_set"
    value: str
    release: int

    def evolve(self, before: Assigned | None) -> Assigned:
        resource, subject, value = intern(self.resource), intern(self.subject), intern(self.value)
        last_value = "" if before is None else before.value
        return Assigned(resource, subject, value, self.release, self.timestamp.timestamp(), self.position, last_value)


class AssignmentRolledBack(AssignmentEvent):
    """A user or group holds a setting with this earlier value again. It keeps its release, and counts as newest."""

    TOPIC = "urbs.assignment_rolled_back"
    value: str

    def evolve(self, before: Assigned) -> Assigned:
        return replace(before, value=intern(self.value), assigned=self.timestamp.timestamp(), position=self.position)


class AssignmentRestored(AssignmentEvent):
    """An undo brought back the assignment that was made at the position `origin`. It is no newer for that."""

    TOPIC = "urbs.assignment_restored"
    origin: int
    value: str
    last_value: str
    release: int
    assigned_at: str

    def evolve(self, before: Assigned | None) -> Assigned:
        held = intern(self.resource), intern(self.subject), intern(self.value)
        return Assigned(*held, self.release, read_time(self.assigned_at), self.origin, intern(self.last_value))


class _Ended(AssignmentEvent):
    def evolve(self, before: Assigned) -> None:
        return None


class SettingRemoved(_Ended):
    """A user or group was removed from a setting."""

    TOPIC = "setting.removed"


class LabelRemoved(_Ended):
    """A user or group was removed from a label."""

    TOPIC = "urbs.label_removed"


class AssignmentEnded(_Ended):
    """A user or group lost a setting or label through the recall, cleanup or deletion that `cause` names."""

    TOPIC = "urbs.assignment_ended"
    cause: str


class UrbsAssignment(Aggregate):
    FACT = Assigned
    EVENTS = (AssignmentSet, AssignmentRolledBack, SettingRemoved, LabelRemoved, AssignmentEnded, AssignmentRestored)
    SUBJECT_FIELDS = ("subject",)
    RESOURCE_FIELDS = ("resource",)
    RETURNS_AFTER = (CLEANUP,)

    def set(self, value: str, release: int) -> None:
        self._record(AssignmentSet, value=value, release=release)

    def roll_back(self) -> None:
        """It goes one step only, so a second time changes nothing."""
        if self.state is not None and self.state.value != self.state.last_value:
            self._record(AssignmentRolledBack, value=self.state.last_value)

    def recall(self, release: int) -> None:
        """A later release stays, and an earlier one does not come back."""
        if self.state is not None and self.state.release == release:
            self.end("recall")

    def remove(self) -> bool:
        """Returns whether there was anything to remove."""
        if self.state is None:
            return False
        self._record(SettingRemoved if Address.of(self.key[0]).kind == "setting" else LabelRemoved)
        return True

    def end(self, cause: str) -> None:
        self._record(AssignmentEnded, cause=cause)

    def bring_back(self, app: FactSource, held: Assigned) -> None:
        """Not to a user or group that Urbs has forgotten, whose name anyone may take."""
        existing(app.facts(CatalogItem), Address.of(held.resource))
        if held.subject.startswith("user:"):
            known_user(app.facts(ImportedUser), held.subject)
        else:
            known_group(app.facts(ImportedGroup), held.subject)
        values = {"value": held.value, "last_value": held.last_value, "release": held.release}
        self._record(AssignmentRestored, origin=held.position, assigned_at=format_time(held.assigned), **values)

    def _record(self, event: type[AssignmentEvent], **fields: object) -> None:
        self.record(event, resource=self.key[0], subject=self.key[1], **fields)
