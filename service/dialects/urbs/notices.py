"""Setting events as the Urbs hook formats send them, and the hook that `thrid.hook` declares."""

from collections.abc import AsyncIterator, Sequence
from functools import partial

from grantlog.storage.store import Store
from grantlog.timekeeping.clock import Clock, format_time
from grantlog.urbs.aggregates.assignment import SettingRemoved
from grantlog.urbs.aggregates.release import SettingPublished, SettingRecalled
from grantlog.urbs.names import Address, uid_of
from hooks.webhooks.endpoint import Subscription, Target
from hooks.webhooks.registry import Declared
from hooks.webhooks.urbs_format import Notice, translates
from projections.urbs.history import users_at
from service.auth.identity_server import Thrid, UrbsSection
from service.delivery import webhooks
from service.dialects.urbs.call import routes
from service.node import Node

_USERS_PER_CALL = 1_000
# The Urbs names would also select grants and ACL entries, which an Urbs receiver would take for settings.
_TYPES = {
    "setting.publish": SettingPublished.TOPIC,
    "setting.recall": SettingRecalled.TOPIC,
    "setting.remove": SettingRemoved.TOPIC,
}


@translates(SettingPublished, "setting.publish")
@translates(SettingRecalled, "setting.recall")
@translates(SettingRemoved, "setting.remove")
async def _notices(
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
    async for users in _audiences(store, event.app, subjects, event.position):
        for start in range(0, len(users), _USERS_PER_CALL):
            yield notice._replace(users=[uid_of(user) for user in users[start : start + _USERS_PER_CALL]])


async def _audiences(store: Store, app: str, subjects: Sequence[str], position: int) -> AsyncIterator[list[str]]:
    """The users who were named, then each group's members."""
    yield [subject for subject in subjects if subject.startswith("user:")]
    for subject in subjects:
        if subject.startswith("group:"):
            yield await users_at(store, app, subject, position)


def _headers(thrid: Thrid, clock: Clock) -> dict[str, str]:
    return thrid.authorization(clock())


@routes.job
async def declare_hooks(node: Node) -> None:
    for app, section in node.config.sections(UrbsSection).items():
        if (hook := section.thrid.hook) is not None and hook.events:
            target = Target(hook.url, headers=partial(_headers, section.thrid, node.timekeeper.database_clock.now))
            subscription = Subscription([_TYPES[name] for name in hook.events], format=hook.format)
            # A new hook starts here, and not wherever the log ends by the time that its delivery first runs.
            node.part(webhooks).declare(app, "thrid", Declared(target, subscription, after=node.views.position))
