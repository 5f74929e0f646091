"""The hook that `thrid.hook` declares."""

from functools import partial

from grantlog.timekeeping.clock import Clock
from grantlog.urbs.aggregates.assignment import SettingRemoved
from grantlog.urbs.aggregates.release import SettingPublished, SettingRecalled
from hooks.webhooks.endpoint import Subscription, Target
from hooks.webhooks.registry import Declared
from service.dialects.urbs.section import Thrid, UrbsSection
from service.node import Node
from service.runtime.delivery import webhooks

# The Urbs names would also select grants and ACL entries, which an Urbs receiver would take for settings.
_TYPES = {
    "setting.publish": SettingPublished.TOPIC,
    "setting.recall": SettingRecalled.TOPIC,
    "setting.remove": SettingRemoved.TOPIC,
}


def _headers(thrid: Thrid, clock: Clock) -> dict[str, str]:
    return thrid.authorization(clock())


async def declare_hooks(node: Node) -> None:
    for app, section in node.config.sections(UrbsSection).items():
        if (hook := section.thrid.hook) is not None and hook.events:
            target = Target(hook.url, headers=partial(_headers, section.thrid, node.timekeeper.database_clock.now))
            subscription = Subscription([_TYPES[name] for name in hook.events], format=hook.format)
            # A new hook starts here, and not wherever the log ends by the time that its delivery first runs.
            node.part(webhooks).declare(app, "thrid", Declared(target, subscription, after=node.views.position))
