"""An app's schema: which actions imply which, and what is inherited."""

from typing import ClassVar

from grantlog.domain.aggregate import FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.origin import Declarable, FromFile, Origin
from grantlog.domain.refusals import NotFound
from grantlog.schema.outline import Outline, outline_of


class SchemaNotFound(NotFound):
    code = "schema_not_found"

    def __init__(self) -> None:
        super().__init__("the app has no schema")


class SchemaVersion(Fact, frozen=True):
    stored: str
    """The text, as `conditions.to_stored` writes it."""
    strict: bool
    position: int
    actor: str
    created: float
    origin: Origin | None = None

    @property
    def key(self) -> None:
        return None

    @property
    def outline(self) -> Outline:
        return outline_of(self.stored)


def schema_in(app: FactSource) -> Outline | None:
    version = app.facts(SchemaVersion).get(None)
    return None if version is None else version.outline


class SchemaEvent(Event, FromFile):
    FACT: ClassVar = SchemaVersion

    @property
    def key(self) -> None:
        return None


class SchemaSet(SchemaEvent):
    """The app now has this schema. Text of several lines is written as `json:` and a JSON string.

    From here on an entry may allow more, or less, than it says by itself.
    """

    TOPIC = "schema.set"
    schema: str
    strict: bool

    def evolve(self, before: SchemaVersion | None) -> SchemaVersion:
        return SchemaVersion(
            self.schema, self.strict, self.position, self.actor, self.timestamp.timestamp(), self.origin
        )


class SchemaRemoved(SchemaEvent):
    """The app no longer has a schema. Its tuples stay, and count for nothing."""

    TOPIC = "schema.removed"

    def evolve(self, before: SchemaVersion) -> None:
        return None


class AppSchema(Declarable):
    FACT = SchemaVersion
    EVENTS = (SchemaSet, SchemaRemoved)

    def set(self, stored: str, strict: bool, again: bool = False) -> None:
        """With `again`, even the same text makes a new version."""
        is_so = self.state is not None and (self.state.stored, self.state.strict) == (stored, strict)
        if again or not is_so or self.changes_hands:
            self.record(SchemaSet, schema=stored, strict=strict)

    def remove(self) -> None:
        if self.state is not None:
            self.record(SchemaRemoved)
