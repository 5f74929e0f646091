"""Gathers whose access, and to what, may rest on some facts."""

from collections.abc import Iterable
from itertools import chain

from grantlog import names
from projections.pacing import Work, chunks
from projections.rules.claims import Claim, Claims
from projections.rules.matching import Rule
from projections.rules.principals import expand, own_principals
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
            self._opened[group] = yield from self.held_by(own_principals(self.app, [group]))
        return self._opened[group]

    def finish(self) -> Work[list[Suspect]]:
        for principal, through in self._shared.items():
            yield from self.add(principal, through)
        return self._found
