"""A viewer: a user of the delegated login who may read the whole app."""

from typing import ClassVar

from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import NotFound


class ViewerNotFound(NotFound):
    code = "viewer_not_found"

    def __init__(self) -> None:
        super().__init__("this user is not a viewer")


class Viewer(Fact, frozen=True):
    INDEXED = ("subject",)

    subject: str
    name: str
    created: float
    position: int

    @property
    def key(self) -> str:
        return self.subject


class ViewerEvent(Event):
    FACT: ClassVar = Viewer
    subject: str

    @property
    def key(self) -> str:
        return self.subject

    @property
    def about(self) -> tuple[str, None]:
        return self.subject, None


class ViewerSet(ViewerEvent):
    """A user is now a viewer with this display name, and has the `audit` right when logged in by cookie."""

    TOPIC = "urbs.viewer_set"
    name: str

    def evolve(self, before: Viewer | None) -> Viewer:
        if before is None:
            return Viewer(self.subject, self.name, self.timestamp.timestamp(), self.position)
        return Viewer(self.subject, self.name, before.created, before.position)


class ViewerRemoved(ViewerEvent):
    """A user is no longer a viewer. `cause` is set when a deletion did it."""

    TOPIC = "urbs.viewer_removed"
    cause: str | None

    def evolve(self, before: Viewer) -> None:
        return None


class UrbsViewer(Aggregate):
    FACT = Viewer
    EVENTS = (ViewerSet, ViewerRemoved)
    SUBJECT_FIELDS = ("subject",)

    def set(self, name: str) -> None:
        if self.state is None or self.state.name != name:
            self.record(ViewerSet, subject=self.key, name=name)

    def end(self, cause: str | None) -> None:
        if self.state is None:
            raise ViewerNotFound
        self.record(ViewerRemoved, subject=self.key, cause=cause)
