"""Events as Urbs sees them: a setting was published, recalled or removed."""

from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any, Literal, NamedTuple

from grantlog.aggregates.app import TriggerChanged
from grantlog.aggregates.deny import DenyEvent, DenyExpired, DenyRemoved, DenySet, DenyStarted
from grantlog.aggregates.entry import EntryPut, EntryPutUntil, EntryRemoved, MemberTuplePut, TuplePut
from grantlog.aggregates.grant import GrantExpired, GrantNarrowed, GrantRevoked, GrantSet
from grantlog.aggregates.membership import MemberRemoved
from grantlog.aggregates.schema import SchemaEvent, SchemaRemoved, SchemaSet
from grantlog.aggregates.suspension import SubjectResumed, SubjectSuspended, SuspensionEvent
from grantlog.domain.event import Event
from grantlog.schema.forms import form_of
from grantlog.schema.model import Admitted
from grantlog.storage.store import Store
from grantlog.timekeeping.clock import format_time
from grantlog.urbs.aggregates.assignment import SettingRemoved
from grantlog.urbs.aggregates.release import SettingPublished, SettingRecalled
from grantlog.urbs.names import Address, uid_of
from projections.urbs.history import users_at

UrbsName = Literal["setting.publish", "setting.recall", "setting.remove"]

_USERS_PER_CALL = 1_000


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
"""`translate(event, store, with_users)` yields a `Notice` for each call.

It must yield the same ones in the same order every time, since a call's ID is its place among them. It must not hold
a database connection while it yields. `with_users` is false where the format has no room for users.
"""


def _access(event: Event, level: str, resource: str, value: str, subject: str | None) -> Notice:
    users = [subject.removeprefix("user:")] if subject and subject.startswith("user:") else []
    return Notice(event.app, level, resource, value, format_time(event.timestamp), subject, users)


async def _granted(event: GrantSet, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, event.level, event.resource, ",".join(event.actions), event.subject)


async def _ended(
    event: GrantRevoked | GrantNarrowed | GrantExpired, store: Store, with_users: bool
) -> AsyncIterator[Notice]:
    yield _access(event, event.level, event.resource, "", event.subject)


async def _deny_changed(event: DenyEvent, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, "deny", event.resource, "", event.subject)


async def _suspension_changed(event: SuspensionEvent, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, "suspension", event.subject, "", event.subject)


async def _entry_put(event: EntryPut, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, "acl", event.resource, event.action, event.subject)


async def _tuple_put(event: TuplePut, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    if event.condition is None:
        notice = _access(event, "acl", event.resource, event.action, event.subject)
        yield notice if form_of(event.subject) == Admitted("user") else notice._replace(users=[])


async def _schema_changed(event: SchemaEvent, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, "app", "schema", str(event.position) if isinstance(event, SchemaSet) else "", None)


async def _entry_removed(event: EntryRemoved, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, "acl", event.resource, "", event.subject)


async def _member_removed(event: MemberRemoved, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, event.group.partition(":")[0], event.group, "", event.member)


async def _switched(event: TriggerChanged, store: Store, with_users: bool) -> AsyncIterator[Notice]:
    yield _access(event, "app", "trigger", "1" if event.enabled else "0", None)


async def _setting_changed(
    event: SettingPublished | SettingRecalled | SettingRemoved, store: Store, with_users: bool
) -> AsyncIterator[Notice]:
    subjects = [event.subject] if isinstance(event, SettingRemoved) else event.subjects
    value = event.value if isinstance(event, SettingPublished) else ""
    product, module, name = Address.of(event.resource).path
    only = subjects[0] if len(subjects) == 1 else None
    notice = Notice(product, module, name, value, format_time(event.timestamp), only)
    if not with_users:
        yield notice
        return
    async for users in _audiences(store, event, subjects):
        for start in range(0, len(users), _USERS_PER_CALL):
            yield notice._replace(users=[uid_of(user) for user in users[start : start + _USERS_PER_CALL]])


async def _audiences(store: Store, event: Event, subjects: Sequence[str]) -> AsyncIterator[list[str]]:
    """The users who were named, then each group's members."""
    yield [subject for subject in subjects if subject.startswith("user:")]
    for subject in subjects:
        if subject.startswith("group:"):
            yield await users_at(store, event.app, subject, event.position, event.timestamp.timestamp())


TRANSLATIONS: dict[str, tuple[UrbsName, Translate]] = {
    GrantSet.TOPIC: ("setting.publish", _granted),
    GrantRevoked.TOPIC: ("setting.recall", _ended),
    GrantNarrowed.TOPIC: ("setting.recall", _ended),
    GrantExpired.TOPIC: ("setting.recall", _ended),
    EntryPut.TOPIC: ("setting.publish", _entry_put),
    EntryPutUntil.TOPIC: ("setting.publish", _entry_put),
    TuplePut.TOPIC: ("setting.publish", _tuple_put),
    MemberTuplePut.TOPIC: ("setting.publish", _tuple_put),
    EntryRemoved.TOPIC: ("setting.remove", _entry_removed),
    MemberRemoved.TOPIC: ("setting.remove", _member_removed),
    DenySet.TOPIC: ("setting.recall", _deny_changed),
    DenyStarted.TOPIC: ("setting.recall", _deny_changed),
    DenyRemoved.TOPIC: ("setting.remove", _deny_changed),
    DenyExpired.TOPIC: ("setting.remove", _deny_changed),
    SubjectSuspended.TOPIC: ("setting.recall", _suspension_changed),
    SubjectResumed.TOPIC: ("setting.remove", _suspension_changed),
    TriggerChanged.TOPIC: ("setting.publish", _switched),
    SchemaSet.TOPIC: ("setting.publish", _schema_changed),
    SchemaRemoved.TOPIC: ("setting.remove", _schema_changed),
    SettingPublished.TOPIC: ("setting.publish", _setting_changed),
    SettingRecalled.TOPIC: ("setting.recall", _setting_changed),
    SettingRemoved.TOPIC: ("setting.remove", _setting_changed),
}
"""By event type. These are the types that a webhook's `events` can select in an Urbs format.

A notice has no room for a start or a condition, so a grant on terms or a tuple with a condition is never published: it
would pass for a plain one.
"""
