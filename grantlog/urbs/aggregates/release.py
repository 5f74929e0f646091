"""A release: one request that gave a setting or label to users and groups, and that can be recalled."""

from typing import ClassVar

from grantlog.domain.aggregate import Aggregate, FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import NotFound
from grantlog.timekeeping.clock import format_time, read_time
from grantlog.urbs.aggregates.object import CLEANUP, CatalogItem, existing
from grantlog.urbs.names import Address


class ReleaseNotFound(NotFound):
    code = "urbs_release_not_found"

    def __init__(self) -> None:
        super().__init__("no such assignment was made, or it has been recalled")


class PublishedRelease(Fact, frozen=True):
    INDEXED = ("resource",)

    resource: str
    release: int
    subjects: tuple[str, ...]
    value: str
    desc: str
    created: float
    position: int
    actor: str

    @property
    def key(self) -> tuple[str, int]:
        return self.resource, self.release


class ReleaseEvent(Event):
    FACT: ClassVar = PublishedRelease
    resource: str
    release: int

    @property
    def key(self) -> tuple[str, int]:
        return self.resource, self.release

    @property
    def about(self) -> tuple[None, str]:
        return None, self.resource


class _Published(ReleaseEvent):
    subjects: list[str]
    value: str
    desc: str

    def evolve(self, before: None) -> PublishedRelease:
        made = self.timestamp.timestamp(), self.position, self.actor
        return PublishedRelease(self.resource, self.release, tuple(self.subjects), self.value, self.desc, *made)


class _Ended(ReleaseEvent):
    def evolve(self, before: PublishedRelease) -> None:
        return None


class SettingPublished(_Published):
    """A setting was assigned to these users and groups. Each got it just before, with an event of its own."""

    TOPIC = "setting.published"


class LabelPublished(_Published):
    """A label was assigned to these users and groups. Each got it just before, with an event of its own."""

    TOPIC = "urbs.label_published"


class SettingRecalled(_Ended):
    """A setting's release, made to these subjects, was recalled. Those that still held it lost it just before."""

    TOPIC = "setting.recalled"
    subjects: list[str]


class LabelRecalled(_Ended):
    """A label's release, made to these subjects, was recalled. Those that still held it lost it just before."""

    TOPIC = "urbs.label_recalled"
    subjects: list[str]


class ReleaseDropped(_Ended):
    """A release ended because its setting or label was deleted or cleaned up."""

    TOPIC = "urbs.release_dropped"
    cause: str


class ReleaseRestored(ReleaseEvent):
    """An undo brought back the release that `operator` made at the position `origin`. It can be recalled again."""

    TOPIC = "urbs.release_restored"
    origin: int
    subjects: list[str]
    value: str
    desc: str
    created_at: str
    operator: str

    def evolve(self, before: None) -> PublishedRelease:
        made = read_time(self.created_at), self.origin, self.operator
        return PublishedRelease(self.resource, self.release, tuple(self.subjects), self.value, self.desc, *made)


class UrbsRelease(Aggregate):
    FACT = PublishedRelease
    EVENTS = (SettingPublished, LabelPublished, SettingRecalled, LabelRecalled, ReleaseDropped, ReleaseRestored)
    RESOURCE_FIELDS = ("resource",)
    RETURNS_AFTER = (CLEANUP,)

    def publish(self, subjects: list[str], value: str, desc: str) -> None:
        self._record(
            SettingPublished if self._of_setting() else LabelPublished, subjects=subjects, value=value, desc=desc
        )

    def recall(self) -> None:
        self._record(SettingRecalled if self._of_setting() else LabelRecalled, subjects=list(self.state.subjects))

    def end(self, cause: str) -> None:
        self._record(ReleaseDropped, cause=cause)

    def bring_back(self, app: FactSource, it: PublishedRelease) -> None:
        existing(app.facts(CatalogItem), Address.of(it.resource))
        made = {"origin": it.position, "created_at": format_time(it.created), "operator": it.actor}
        self._record(ReleaseRestored, subjects=list(it.subjects), value=it.value, desc=it.desc, **made)

    def _of_setting(self) -> bool:
        return Address.of(self.key[0]).kind == "setting"

    def _record(self, event: type[ReleaseEvent], **fields: object) -> None:
        self.record(event, resource=self.key[0], release=self.key[1], **fields)
