"""Events as Urbs sees them: a setting was published, recalled or removed."""

from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

from grantlog.aggregates.app import TriggerChanged
from grantlog.aggregates.entry import EntryPut, EntryRemoved
from grantlog.aggregates.grant import GrantExpired, GrantRevoked, GrantSet
from grantlog.aggregates.membership import MemberRemoved
from grantlog.domain.event import Event
from grantlog.storage.store import Store
from grantlog.timekeeping.clock import format_time

UrbsName = Literal["setting.publish", "setting.recall", "setting.remove"]


class Notice(NamedTuple):
    """One call to the receiver."""

    product: str
    module: str
    name: str
    value: str
    assigned_at: str
    subject: str | None = None
    """Whom it concerns, for a header."""
    users: Sequence[str] = ()
    """For the `urbs-console` envelope."""


Translate = Callable[[Any, Store, bool], AsyncIterator[Notice]]
T = TypeVar("T", bound=Translate)

TRANSLATIONS: dict[str, tuple[UrbsName, Translate]] = {}
"""By event type. The Urbs formats send these types and no others."""


def translates(kind: type[Event], name: UrbsName) -> Callable[[T], T]:
    """Registers `async def translate(event, store, with_users)`, which yields a `Notice` for each call.

    It must yield the same ones in the same order every time, since a call's ID is its place among them. It must
    not hold a database connection while it yields. `with_users` is false where the format has no room for users.
    """

    def register(translate: T) -> T:
        TRANSLATIONS[kind.TOPIC] = name, translate
        return translate

    return register


def _access(event: Event, level: str, resource: str, value: str, subject: str | None) -> Notice:
    users = [subject.removeprefix("user:")] if subject and subject.startswith("user:") else []
    return Notice(event.app, level, resource, value, format_time(event.timestamp), subject, users)


@translates(GrantSet, "setting.publish")
async def _granted(event: GrantSet, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, event.level, event.resource, ",".join(event.actions), event.subject)


@translates(GrantRevoked, "setting.recall")
@translates(GrantExpired, "setting.recall")
async def _ended(event: GrantRevoked | GrantExpired, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, event.level, event.resource, "", event.subject)


@translates(EntryPut, "setting.publish")
async def _entry_put(event: EntryPut, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, "acl", event.resource, event.action, event.subject)


@translates(EntryRemoved, "setting.remove")
async def _entry_removed(event: EntryRemoved, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, "acl", event.resource, "", event.subject)


@translates(MemberRemoved, "setting.remove")
async def _member_removed(event: MemberRemoved, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, event.group.partition(":")[0], event.group, "", event.member)


@translates(TriggerChanged, "setting.publish")
async def _switched(event: TriggerChanged, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, "app", "trigger", "1" if event.enabled else "0", None)
