"""What Urbs's console tells of an operator's work: a rule was created or updated, or a cleanup was made."""

from typing import Any, Literal

from grantlog.domain.event import Event
from grantlog.storage.store import Store
from grantlog.urbs.aggregates.object import ObjectCleaned
from grantlog.urbs.aggregates.rule import ChildRuleSet, RuleSet, RuleTerms
from grantlog.urbs.names import Address
from projections.past.log_ranges import facts_at
from projections.views.places import place_of

Operation = Literal["rule.create", "rule.update", "cleanup"]

_OF_RULES = (RuleSet.TOPIC, ChildRuleSet.TOPIC)
OPERATION_TYPES: dict[Operation, tuple[str, ...]] = {
    "rule.create": _OF_RULES,
    "rule.update": _OF_RULES,
    "cleanup": (ObjectCleaned.TOPIC,),
}


async def operation_of(event: Event, store: Store) -> tuple[Operation, dict[str, Any]]:
    """Its name and content. Only the log before a rule's event tells a creation from an update."""
    kind, path = Address.of(str(event.about[1]))
    content: dict[str, Any] = dict(
        zip(("product", "label") if kind == "label" else ("product", "module", "setting"), path, strict=True)
    )
    name: Operation = "cleanup"
    if isinstance(event, RuleTerms):
        (before,) = (await facts_at(store, event.app, [place_of(event)], event.position - 1)).values()
        name = "rule.create" if before is None else "rule.update"
        content |= {"kind": event.kind, "percent": event.percent, **({"desc": event.desc} if event.desc else {})}
    return name, content | {"operator": event.actor.removeprefix("user:")}
