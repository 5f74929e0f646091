"""Which unused rules and memberships could go without giving anybody anything.

Taking away what only allows can only refuse. So if all that the allowed requests rest on stays, and all that
restricts, no request changes its answer.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.domain.restrictions import excludes, excluding_relations, has_restrictions, is_restricted
from grantlog.schema.forms import MEMBER, as_member, is_membership
from projections.graph.nodes import Ground
from projections.pacing import Steps, chunks
from projections.views.app_view import AppView


def idle(
    app: AppView, is_used: Callable[[Ground], bool], is_relied_on: Callable[[str], bool] = lambda group: False
) -> Steps[Ground]:
    """What is not used, only ever allows, and can be removed alone. The view must not change meanwhile."""
    excluding, restricts, schema = excluding_relations(app), has_restrictions(app), app.schema

    @cache
    def does_more(group: str) -> bool:
        """Whether being in it also takes something away, or gives what no recorded decision shows, as to an owner."""
        if is_relied_on(group) or any(it.protected for it in app.entries.find("subject", group)):
            return True
        if schema is not None and (group.partition(":")[0], MEMBER) in schema.subtracted_in_place:
            return True
        return (restricts and is_restricted(app, group)) or any(
            does_more(it.group) for it in app.members.indexed("member", group)
        )

    def stays(fact: Ground) -> bool:
        if is_used(fact):
            return True
        if isinstance(fact, Member):
            return does_more(fact.group)
        return excludes(fact, excluding) or (isinstance(fact, EntryRule) and fact.protected)

    def takes_along(fact: Ground) -> Iterator[Ground]:
        """What the command that removes it would change too."""
        if isinstance(fact, GrantRule) and fact.reach == "app":
            tagged = app.grants.on_tags.get(fact.resource, {}).get(fact.subject, {}).values()
            yield from (it for it in tagged if not set(fact.actions).isdisjoint(it.actions))
        elif isinstance(fact, EntryRule) and is_membership(fact.resource, fact.action):
            yield from filter(None, [app.members.get((fact.resource, as_member(fact.subject)))])

    tables: list[Iterable[Ground]] = [app.grants.values(), app.entries.values(), app.members.values()]
    for table in tables:
        for chunk in chunks(table, 200):
            yield from (it for it in chunk if not (stays(it) or any(map(stays, takes_along(it)))))
            yield None


def removal_of(fact: Ground) -> dict[str, Any]:
    """The command that takes it away."""
    if isinstance(fact, Member):
        return {"type": "remove_member", "group": fact.group, "member": fact.member}
    place = {"subject": fact.subject, "resource": fact.resource}
    if isinstance(fact, EntryRule):
        return {"type": "remove_entry", **place, "action": fact.action}
    tags = {} if fact.tags is None else {"tags": list(fact.tags)}
    return {"type": "revoke", **place, "actions": list(fact.actions), **tags}
