"""The hook that `thrid.hook` declares."""

from dataclasses import dataclass
from functools import partial

from grantlog.timekeeping.clock import Clock
from grantlog.urbs.aggregates.assignment import SettingRemoved
from grantlog.urbs.aggregates.release import SettingPublished, SettingRecalled
from hooks.urbs.operations import OPERATION_TYPES
from hooks.webhooks.endpoint import Subscription, Target
from hooks.webhooks.formats import Formats
from hooks.webhooks.registry import Declared
from service.dialects.urbs.section import Hook, Thrid, UrbsSection
from service.node import Node
from service.runtime.delivery import webhooks

# The Urbs names would also select grants and ACL entries, which an Urbs receiver would take for settings.
_TYPES: dict[str, tuple[str, ...]] = {
    "setting.publish": (SettingPublished.TOPIC,),
    "setting.recall": (SettingRecalled.TOPIC,),
    "setting.remove": (SettingRemoved.TOPIC,),
    **{str(name): types for name, types in OPERATION_TYPES.items()},
}


@dataclass(frozen=True)
class _ExactTypes(Subscription):
    """The formats do not offer rules and cleanups, lest a native webhook's `*` start to select them."""

    def types(self, formats: Formats) -> frozenset[str]:
        return frozenset(self.events)


def _subscription(hook: Hook) -> Subscription:
    types = list(dict.fromkeys(it for name in hook.events for it in _TYPES[name]))
    return _ExactTypes(types, format=hook.format, omits=frozenset(OPERATION_TYPES).difference(hook.events))


def _headers(thrid: Thrid, clock: Clock) -> dict[str, str]:
    return thrid.authorization(clock())


async def declare_hooks(node: Node) -> None:
    for app, section in node.config.sections(UrbsSection).items():
        if (hook := section.thrid.hook) is not None and hook.events:
            target = Target(hook.url, headers=partial(_headers, section.thrid, node.timekeeper.database_clock.now))
            subscription = _subscription(hook)
            # A new hook starts here, and not wherever the log ends by the time that its delivery first runs.
            node.part(webhooks).declare(app, "thrid", Declared(target, subscription, after=node.views.position))
