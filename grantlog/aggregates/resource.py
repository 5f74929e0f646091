"""A created resource: one that can carry tags, owners and ACL entries."""

from sys import intern
from typing import ClassVar

from msgspec.structs import replace

from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.origin import Declarable, FromFile, Origin
from grantlog.domain.refusals import Conflict, NotFound
from grantlog.names import scoped_topics


class ResourceExists(Conflict):
    code = "resource_exists"


class ResourceNotFound(NotFound):
    code = "resource_not_found"

    def __init__(self) -> None:
        super().__init__("no such resource has been created", field="resource")


class CreatedResource(Fact, frozen=True):
    INDEXED = ("scope",)

    resource: str
    tags: tuple[str, ...]
    attributes: dict[str, str]
    created: float
    updated: float
    position: int
    actor: str
    origin: Origin | None = None

    @property
    def key(self) -> str:
        return self.resource

    @property
    def scope(self) -> str | None:
        """The user, group or thing whose topic it is, and with which it is deleted."""
        return scoped_topics.scope_of(self.resource)

    @property
    def as_resource(self) -> str:
        return self.resource


class ResourceEvent(Event, FromFile):
    FACT: ClassVar = CreatedResource
    resource: str

    @property
    def key(self) -> str:
        return self.resource

    @property
    def about(self) -> tuple[None, str]:
        return None, self.resource


class ResourceCreated(ResourceEvent):
    """A resource was created. Its owners' entries follow as `acl.entry_put` events."""

    TOPIC = "resource.created"
    owners: list[str]
    tags: list[str]
    attributes: dict[str, str]

    def evolve(self, before: None) -> CreatedResource:
        now, name, actor = self.timestamp.timestamp(), intern(self.resource), intern(self.actor)
        return CreatedResource(name, tuple(self.tags), self.attributes, now, now, self.position, actor, self.origin)


class ResourceUpdated(ResourceEvent):
    """A resource now has these tags and attributes."""

    TOPIC = "resource.updated"
    tags: list[str]
    attributes: dict[str, str]

    def evolve(self, before: CreatedResource) -> CreatedResource:
        now = self.timestamp.timestamp()
        return replace(before, tags=tuple(self.tags), attributes=self.attributes, updated=now, origin=self.origin)


class ResourceDeleted(ResourceEvent):
    """A resource was deleted. Each of its grants and entries ended just before, with an event of its own."""

    TOPIC = "resource.deleted"

    def evolve(self, before: CreatedResource) -> None:
        return None


class Resource(Declarable):
    FACT = CreatedResource
    EVENTS = (ResourceCreated, ResourceUpdated, ResourceDeleted)
    SUBJECT_FIELDS = ("scope",)

    def create(self, owners: list[str], tags: list[str], attributes: dict[str, str]) -> None:
        if self.state is not None:
            raise ResourceExists("this resource exists", field="resource")
        self.record(ResourceCreated, resource=self.key, owners=owners, tags=tags, attributes=attributes)

    def update(self, tags: list[str] | None, attributes: dict[str, str] | None) -> None:
        """Replace whichever of the two is given."""
        if self.state is None:
            raise ResourceNotFound
        tags = list(self.state.tags) if tags is None else tags
        attributes = self.state.attributes if attributes is None else attributes
        if (tuple(tags), attributes) != (self.state.tags, self.state.attributes) or self.changes_hands:
            self.record(ResourceUpdated, resource=self.key, tags=tags, attributes=attributes)

    def delete(self) -> None:
        if self.state is None:
            raise ResourceNotFound
        self.record(ResourceDeleted, resource=self.key)

    def delete_uncreated(self) -> None:
        """Under a schema, rules may name a resource that was never created."""
        self.record(ResourceDeleted, resource=self.key)

    def end(self, cause: str) -> None:
        self.delete()
