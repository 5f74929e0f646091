"""The tags and attributes of a resource that denies read, so that taking them away would give access."""

from collections.abc import Callable, Collection

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.resource import CreatedResource
from grantlog.conditions import condition_of
from grantlog.domain.aggregate import FactSource


def denied_tags(app: FactSource, resource: CreatedResource, stays: Callable[[DenyRule], bool]) -> tuple[str, ...]:
    """Those of its tags without which a deny that `stays` would let go of it."""
    denies, kind, tags, read = app.facts(DenyRule), resource.resource.partition(":")[0], resource.tags, set[str]()
    if not tags:
        return ()
    on_tags = {it for it in denies.distinct("condition") if condition_of(it).reads_tags}
    for rule in denies.values() if on_tags else denies.find("resource", kind):
        if rule.resource.partition(":")[0] == kind and stays(rule) and set(rule.tags or ()) <= set(tags):
            read.update(tags if rule.condition in on_tags else rule.tags or ())
    return tuple(tag for tag in tags if tag in read)


def denies_read(app: FactSource, resource: str, attributes: Collection[str], stays: Callable[[DenyRule], bool]) -> bool:
    """Whether the condition of a deny that `stays` may read one of these attributes of the resource."""
    denies, kind = app.facts(DenyRule), resource.partition(":")[0]
    reading = {it for it in denies.distinct("condition") if condition_of(it).reads_labels(False, attributes)}
    rules = (it for it in (denies.values() if reading else ()) if it.condition in reading)
    return any(it.resource.partition(":")[0] == kind and stays(it) for it in rules)
