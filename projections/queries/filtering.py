"""Which resources of one type a caller may act on, for an application that keeps the rows itself.

The app does not know every row. But all those that nothing names get one answer, so one stand-in is asked about.
This module proposes the names whose answer may be another; the decision function judges each.
"""

from collections.abc import Iterable
from itertools import chain, groupby
from typing import Any, Literal, TypeVar

from msgspec.structs import replace

from grantlog import limits, names
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.conditions import condition_of
from projections.decision import decide
from projections.graph.seeker import Seeker
from projections.graph.upward import claims_of
from projections.pacing import Steps, Work, chunks, ordered
from projections.questions import Question
from projections.rules.claims import Claims, targets_of
from projections.rules.conditions import outcome_of
from projections.rules.denying import denied_as
from projections.rules.principals import claimed_among, principals_of, subjects_of
from projections.rules.verdicts import SOMEBODY
from projections.views.app_view import AppView
from projections.views.grants import ScopedRules

R = TypeVar("R", bound=ScopedRule)

Rest = Literal["allowed", "denied", "conditional"]
"""What a check says of each resource that is not listed. If that is `conditional`, none is listed."""

_SPELT_MANY_WAYS = ("topic", "alias", "path")
"""Patterns, reserved names and other spellings set some of these apart though nothing names them."""
_ANY_NAME = "\0"
"""No rule names it and no condition can read it. So what is allowed of it is allowed whatever the name."""


class Filter:
    """For a question about a bare type. It serves while the view does not change."""

    def __init__(self, app: AppView, question: Question, now: float) -> None:
        self._app, self._question, self._now = app, question, now
        self._prefix = f"{question.kind}:"
        self._seeker = None if app.schema is None else Seeker(app, question, now)
        self._subjects = subjects_of(app, question, now) if self._seeker is None else self._seeker.subjects
        self._principals = principals_of(app, self._subjects, now)
        self._relations = set() if app.schema is None else app.schema.under([(question.kind, question.action)])
        self._actions = {question.action, *(name for kind, name in self._relations if kind == question.kind)}

    def outcome(self, after: str = "") -> Work[tuple[Rest, Steps[str]]]:
        """The answer for the rest, and in order those beyond `after` that get the opposite one."""
        app, kind = self._app, self._question.kind
        if kind in _SPELT_MANY_WAYS:
            return "conditional", iter(())
        grants = yield from self._on_the_type(app.grants, self._principals)
        if not grants:
            return "denied", self._judged(self.proposed(after), True, after)
        bound_by = denied_as(app, self._subjects[0], self._principals, self._now)
        denies = yield from self._on_the_type(app.denies, bound_by)
        reading = [it for it in (*grants, *denies) if it.condition and "resource" in condition_of(it.condition).reads]
        rest = self._allows(self._prefix + _ANY_NAME)
        if not rest and any(map(self._reads_the_name, reading)):
            return "conditional", iter(())
        suspects: list[Iterable[str]] = []
        if app.schema is not None and not self._relations.isdisjoint(app.schema.subtracted):
            suspects.append(self.named())
        elif reading or (rest and any(rule.tags for rule in denies)):
            suspects.append(_keys(app.resources.by_key))
        if rest:
            holders = self._holders(app.denies, bound_by)
            suspects.append(it.resource for each in holders for it in app.denies.find("subject", each))
        if (few := (yield from self._if_few(chain.from_iterable(suspects)))) is None:
            return "conditional", iter(())
        if rest:
            return "allowed", self._judged(self._in_order(few, after), False, after)
        return "denied", self._judged(self.proposed(after, few), True, after)

    def proposed(self, after: str = "", more: Iterable[str] = ()) -> Steps[str]:
        """In order, with `more`: the resources to which the caller's own rules may lead."""
        app, action, start = self._app, self._question.action, max(after, self._prefix)
        wanted = None if app.schema is None else {(self._question.kind, action)}.intersection(app.schema.relations)
        found = list(more)
        claims = yield from claims_of(Claims(app), self._principals, self._seeker, wanted=wanted, start=start)
        for chunk in chunks(claims, 500):
            targets = (it for claim in chunk if claim[0].startswith(self._prefix) for it in targets_of(*claim))
            found += (it.resource for it in targets if it.action == action and not it.is_pattern)
            if not chunk[-1][0].startswith(self._prefix):
                break
            yield None
        yield from self._in_order(found, after)

    def named(self) -> Iterable[str]:
        """Among these is each resource of the type that a fact sets apart. They are unsorted, and may repeat."""
        app = self._app
        found = [_keys(app.resources.by_key), list(app.grants.on_resources), list(app.denies.on_resources)]
        found += list(app.tuples.subjects_on), *map(list, app.entries.by_action.values())
        if self._prefix in names.CONTAINERS:
            found += list(app.members.distinct("group")), claimed_among(self._subjects), list(app.grants.groups)
        if self._seeker is not None and self._seeker.userset is not None:
            found.append([self._seeker.userset[0]])
        return chain.from_iterable(found)

    def _holders(self, table: ScopedRules[R], principals: Iterable[str]) -> set[str]:
        """Where the schema decides who is in a group, the caller may be in any."""
        return {*principals, *(table.groups if self._app.derives_members else ())}

    def _on_the_type(self, table: ScopedRules[R], principals: Iterable[str]) -> Work[list[R]]:
        """The caller's live rules on the whole type or on tags of it, for the action or one that it rests on."""
        kind, found = self._question.kind, []
        tagged = table.on_tags.get(kind, {})
        for chunk in chunks(self._holders(table, principals), 500):
            for holder in chunk:
                for rule in filter(None, (table.get((holder, kind, None)), *tagged.get(holder, {}).values())):
                    bears = names.EVERY_ACTION in rule.actions or not self._actions.isdisjoint(rule.actions)
                    if bears and rule.is_live(self._now) and (rule.RESTRICTS or rule.tags is None):
                        found.append(rule)
            yield None
        return found

    def _reads_the_name(self, rule: ScopedRule) -> bool:
        """It then fails for the name that cannot be read, and in no other way than it would for any that can."""
        asked = (self._about(self._prefix + name) for name in (_ANY_NAME, SOMEBODY))
        one, other = (outcome_of(self._app, rule, it, self._subjects[0], self._now) for it in asked)
        return rule.tags is None and one != other

    def _if_few(self, resources: Iterable[str]) -> Work[set[str] | None]:
        found: set[str] = set()
        for chunk in chunks(resources):
            found.update(it for it in chunk if it.startswith(self._prefix))
            if len(found) > limits.FILTER_SUSPECTS:
                return None
            yield None
        return found

    def _in_order(self, resources: Iterable[str], after: str) -> Steps[str]:
        for resource, _ in groupby((yield from ordered(resources, start=after))):
            yield resource

    def _judged(self, resources: Steps[str], allowed: bool, after: str) -> Steps[str]:
        for resource in resources:
            yield resource if resource and resource > after and self._allows(resource) is allowed else None

    def _allows(self, resource: str) -> bool:
        return decide(self._app, self._about(resource), self._now) is not None

    def _about(self, resource: str) -> Question:
        return replace(self._question, name=resource.removeprefix(self._prefix), resource=resource)


def _keys(table: Iterable[Any]) -> list[str]:
    """A copy, which can be read across pauses."""
    return list(table)
