"""An assignment: one user or group holds one setting or label."""

from sys import intern
from typing import ClassVar

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.urbs.names import Address


class Assigned(Fact, frozen=True):
    INDEXED = ("resource", "subject")

    resource: str
    subject: str
    value: str
    release: int
    assigned: float
    position: int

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
        return Assigned(resource, subject, value, self.release, self.timestamp.timestamp(), self.position)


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
    """A user or group lost a setting or label through the recall or deletion that `cause` names."""

    TOPIC = "urbs.assignment_ended"
    cause: str


class UrbsAssignment(Aggregate):
    FACT = Assigned
    EVENTS = (AssignmentSet, SettingRemoved, LabelRemoved, AssignmentEnded)
    SUBJECT_FIELDS = ("subject",)
    RESOURCE_FIELDS = ("resource",)

    def set(self, value: str, release: int) -> None:
        self._record(AssignmentSet, value=value, release=release)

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

    def _record(self, event: type[AssignmentEvent], **fields: object) -> None:
        self.record(event, resource=self.key[0], subject=self.key[1], **fields)
