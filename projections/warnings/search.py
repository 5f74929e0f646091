"""Looks through an app's facts, never further than one request may."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from projections.views.app_view import AppView
from projections.views.grants import R

T = TypeVar("T")

AT_ONCE = 500
IN_A_REQUEST = 20_000
_CHARACTERS_IN_A_STEP = 64


class Search:
    """Unlike `find`, it copies no index, however many facts that holds."""

    def __init__(self, app: AppView, now: float) -> None:
        self.app = app
        self.now = now
        self._left = IN_A_REQUEST

    def step(self, cost: int = 1) -> bool:
        """Whether the request may look at one more fact."""
        self._left -= cost
        return self._left >= 0

    def some(self, facts: Iterable[T]) -> Iterator[T]:
        for _, fact in zip(range(AT_ONCE), facts, strict=False):
            if not self.step():
                return
            yield fact

    def grant(self, subject: str, resource: str, tags: tuple[str, ...] | None = None) -> GrantRule | None:
        rule = self.app.grants.get((subject, resource, tags))
        return rule if rule is not None and not rule.has_ended(self.now) else None

    def denies_of(self, subject: str) -> Iterator[DenyRule]:
        return self._live(self.app.denies.newest_of(subject))

    def grants_of(self, subject: str) -> Iterator[GrantRule]:
        """The newest first, as a mistake is most often taken back soon."""
        return self._live(self.app.grants.newest_of(subject))

    def grants_on(self, resource: str, tags: tuple[str, ...] | None) -> Iterator[GrantRule]:
        return self._live(self.app.grants.newest_on(resource, tags))

    def entries_of(self, subject: str) -> Iterator[EntryRule]:
        return self.some(self.app.entries.newest_of(subject))

    def _live(self, rules: Iterable[R]) -> Iterator[R]:
        """Also those yet to start. Long names take longer to compare, so they count for more."""
        for rule in self.some(rules):
            size = len(rule.subject) + len(rule.resource) + sum(map(len, rule.tags or ()))
            if self.step(size // _CHARACTERS_IN_A_STEP) and not rule.has_ended(self.now):
                yield rule
