"""Keeps an end user from getting around a restriction or a condition by what a dialect lets it change."""

from collections.abc import Iterator, Mapping
from typing import Any

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import schema_in
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.conditions import Condition, condition_of
from grantlog.domain.aggregate import FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Forbidden
from grantlog.domain.restrictions import brings_denies, excludes, excluding_relations
from grantlog.schema.forms import is_membership


class Restricted(Forbidden):
    code = "restricted"

    def __init__(self, what: str) -> None:
        super().__init__(f"only a manager may {what}")


def refuse_evasion(app: FactSource, event: Event, before: Fact | None, after: Fact | None) -> None:
    """Raises `Restricted`. Call it before the event is folded, for a caller that may not manage the app.

    It goes by events, so it holds for every route and every cascade. A token may take its own restrictions along as it
    ends, or nobody could log out.
    """
    ends_with_token = str(getattr(event, "cause", "")).startswith("token.")
    match fact := before or after:
        case DenyRule() if not ends_with_token:
            raise Restricted("end a deny")
        case Suspended(cause=None) if not ends_with_token:
            raise Restricted("end a suspension")
        case Member() if not ends_with_token and brings_denies(app, fact.group):
            raise Restricted("change who is in a group that is denied something")
        case EntryRule() if is_membership(fact.resource, fact.action) and brings_denies(app, fact.resource):
            raise Restricted("change who is in a group that is denied something")
        case EntryRule() | GrantRule() if after is None and getattr(event, "cause", None) and not ends_with_token:
            if excludes(fact, excluding_relations(app)):
                raise Restricted("end a rule that excludes somebody")
        case Registration():
            if any(_changes(it.subject_attributes, before, after) for it in _conditions(app, "subject")):
                raise Restricted("change an attribute that a condition reads")
        case CreatedResource():
            if before is None and any(app.facts(EntryRule).find(it, fact.resource) for it in ("resource", "named")):
                # Under a schema they come before the resource, and its creator would take them over.
                raise Restricted("create a resource that entries already name")
            _refuse_to_relabel(app, fact.resource, before, after)


def _refuse_to_relabel(app: FactSource, resource: str, before: Any, after: Any) -> None:
    old, new = (set(it.tags if it else ()) for it in (before, after))
    for rule in app.facts(DenyRule).find("resource", resource.partition(":")[0]) if old - new else ():
        if rule.tags and old.issuperset(rule.tags) and not new.issuperset(rule.tags):
            raise Restricted("take away tags by which something is denied")
    for grant in (
        app.facts(GrantRule).find("resource", resource.partition(":")[0]) if old - new and schema_in(app) else ()
    ):
        is_lost = grant.tags and old.issuperset(grant.tags) and not new.issuperset(grant.tags)
        if is_lost and excludes(grant, excluding_relations(app)):
            raise Restricted("take away tags by which somebody is excluded")
    for condition in _conditions(app, "resource"):
        if (condition.reads_tags and old != new) or _changes(condition.resource_attributes, before, after):
            raise Restricted("change a tag or an attribute that a condition reads")


def _conditions(app: FactSource, party: str) -> Iterator[Condition]:
    for stored in (*app.facts(GrantRule).distinct("condition"), *app.facts(DenyRule).distinct("condition")):
        if party in stored:
            yield condition_of(stored)


def _changes(read: frozenset[str] | None, before: Any, after: Any) -> bool:
    old: Mapping[str, str] = before.attributes if before else {}
    new: Mapping[str, str] = after.attributes if after else {}
    return old != new if read is None else any(old.get(key) != new.get(key) for key in read)
