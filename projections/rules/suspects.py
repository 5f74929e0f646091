"""Gathers whose access, and to what, may rest on some facts."""

from collections.abc import Iterable
from itertools import chain

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.grant import GrantRule
from projections.pacing import Work, chunks
from projections.rules.claims import TRIGGER_CLAIMS, Claim, Claims
from projections.rules.holders import all_holders
from projections.rules.matching import Rule
from projections.rules.principals import BROAD, SubjectPrincipals, expand, own_principals
from projections.views.app_view import AppView

Suspect = tuple[str, Rule | list[Claim]]
"""A subject, and one rule or many claims through which it may have access."""


class Suspects:
    """Of one view at one time."""

    def __init__(self, app: AppView, now: float) -> None:
        self.app, self.now, self.claims = app, now, Claims(app)
        self._found: list[Suspect] = []
        self._shared: dict[str, list[Claim]] = {}
        self._opened: dict[str, list[Claim]] = {}
        self._restricted: dict[str, dict[str, None]] = {}
        """By principal, the resources that a restriction which has come or gone is on."""

    def add(self, principal: str, through: Rule | list[Claim]) -> Work[None]:
        """Everyone who has this principal."""
        for chunk in chunks((yield from expand(self.app, [principal]))):
            self._found.extend((subject, through) for subject in chunk)
            yield None

    def add_rule(self, rule: Rule) -> Work[None]:
        if rule.subject.startswith(names.CONTAINERS):
            self.share(rule.subject, [(rule.resource, rule)])
        else:
            yield from self.add(rule.subject, rule)

    def share(self, principal: str, claims: Iterable[Claim]) -> None:
        """Like `add`, but a group that many facts name is opened only once."""
        self._shared.setdefault(principal, []).extend(claims)

    def held_by(self, principals: Iterable[str]) -> Work[list[Claim]]:
        found: list[Claim] = []
        for chunk in chunks(chain.from_iterable((yield from self.claims.held_by(principals)))):
            found += chunk
            yield None
        return found

    def opened_by(self, group: str) -> Work[list[Claim]]:
        """What being in a group gives."""
        if group not in self._opened:
            self._opened[group] = yield from self.held_by(own_principals(self.app, [group], self.now))
        return self._opened[group]

    def restrict(self, principal: str, resources: Iterable[str] = ()) -> None:
        """A restriction of this principal's can bear on anything that its holders are allowed, and on its resources."""
        self._restricted.setdefault(principal, {}).update(dict.fromkeys(resources))

    def restrict_by(self, principal: str, rule: DenyRule) -> Work[None]:
        reached = [rule.resource] if rule.tags is None else (yield from self.claims.carrying(rule.resource, rule.tags))
        self.restrict(principal, reached)

    def finish(self) -> Work[list[Suspect]]:
        for principal, through in self._shared.items():
            yield from self.add(principal, through)
        held: dict[str, list[Claim]] = {}
        for principal, resources in self._restricted.items():
            yield from self._add_restricted(principal, list(resources), held)
        return self._found

    def _add_restricted(self, principal: str, resources: list[str], held: dict[str, list[Claim]]) -> Work[None]:
        app, bound = self.app, (yield from expand(self.app, [principal]))
        if not bound.keys().isdisjoint(BROAD):
            bound |= yield from expand(app, all_holders(app))
        carved: dict[str, list[Claim]] = {}
        for subject in bound:
            self._found.append((subject, TRIGGER_CLAIMS))
            for each in SubjectPrincipals.of(app, subject, self.now).principals:
                if each not in held:
                    held[each] = yield from self.held_by([each])
                if each not in carved:
                    carved[each] = yield from _carved_out(held[each], resources)
                self._found += ((subject, claims) for claims in (held[each], carved[each]) if claims)
            yield None


def _carved_out(claims: list[Claim], resources: list[str]) -> Work[list[Claim]]:
    """Claims on these resources, for each action that one of `claims` has on their type."""
    by_type: dict[str, dict[object, Rule]] = {}
    for chunk in chunks(claims if resources else ()):
        for resource, rule in chunk:
            if isinstance(rule, GrantRule):
                by_type.setdefault(resource.partition(":")[0], {})[rule.actions, rule.ignore_case] = rule
        yield None
    return [(resource, rule) for resource in resources for rule in by_type.get(resource.partition(":")[0], {}).values()]
