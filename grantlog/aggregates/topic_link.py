"""The link that makes a topic's owners follow those of its thing or group."""

from typing import ClassVar

from msgspec.structs import replace

from grantlog.aggregates.subject import SubjectDeleted
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact


class LinkedTopic(Fact, frozen=True):
    INDEXED = ("resource", "scope", "creator")

    resource: str
    scope: str
    creator: str | None
    position: int

    @property
    def key(self) -> str:
        return self.resource


class TopicLinkEvent(Event):
    FACT: ClassVar = LinkedTopic
    resource: str
    scope: str

    @property
    def key(self) -> str:
        return self.resource

    @property
    def about(self) -> tuple[None, str]:
        return None, self.resource


class TopicLinked(TopicLinkEvent):
    """Whoever owns the thing or group `scope` owns this topic too. Its `creator` does in any case."""

    TOPIC = "topic.linked"
    creator: str | None

    def evolve(self, before: None) -> LinkedTopic:
        return LinkedTopic(self.resource, self.scope, self.creator, self.position)


class TopicCreatorRemoved(TopicLinkEvent):
    """A linked topic's creator was deleted, or owns it no more. Nobody with that name counts as its creator."""

    TOPIC = "topic.creator_removed"

    def evolve(self, before: LinkedTopic) -> LinkedTopic:
        return replace(before, creator=None)


class TopicUnlinked(TopicLinkEvent):
    """A linked topic is being deleted."""

    TOPIC = "topic.unlinked"

    def evolve(self, before: LinkedTopic) -> None:
        return None


class TopicLink(Aggregate):
    FACT = LinkedTopic
    EVENTS = (TopicLinked, TopicCreatorRemoved, TopicUnlinked)
    SUBJECT_FIELDS = ("creator",)
    RESOURCE_FIELDS = ("resource",)

    def link(self, scope: str, creator: str | None) -> None:
        self.record(TopicLinked, resource=self.key, scope=scope, creator=creator)

    def forget_creator(self) -> None:
        self.record(TopicCreatorRemoved, resource=self.key, scope=self.state.scope)

    def end(self, cause: str) -> None:
        """The link outlives its creator, but not its topic."""
        event = TopicCreatorRemoved if cause == SubjectDeleted.TOPIC else TopicUnlinked
        self.record(event, resource=self.key, scope=self.state.scope)
