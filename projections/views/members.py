"""One app's memberships, and the principals that they give each subject."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from grantlog import names
from grantlog.aggregates.membership import Member
from projections.views.tables import Journal, Table

_SPARE_REMEMBERED = 10_000
_POSITION = attrgetter("position")


def implied_by(subject: str | None) -> tuple[str, ...]:
    """What a subject is without any membership. None is a caller with no identity."""
    if subject is None:
        return names.GUEST_ROLE, names.ANYONE
    if subject.startswith("user:"):
        return names.DEFAULT_ROLE, names.AUTHENTICATED, names.ANYONE
    if subject.startswith("thing:"):
        return names.AUTHENTICATED, names.ANYONE
    return () if subject == names.ANYONE else (names.ANYONE,)


class Members(Table[Member]):
    def __init__(self, kind: type[Member], app: str, journal: Journal) -> None:
        super().__init__(kind, app, journal)
        self._principals: dict[str | None, tuple[str, ...]] = {}
        self.ruled: dict[str | None, tuple[str, ...]] = {}
        """Results of `find_ruled`, by subject."""

    def principals(self, subject: str | None) -> tuple[str, ...]:
        """Every subject whose rules this one may use, nearest first."""
        found = self._principals.get(subject)
        if found is None:
            found = self._remember(self._principals, subject, tuple(self.routes(subject)))
        return found

    def find_ruled(self, subject: str | None, has_rules: Callable[[str], bool]) -> tuple[str, ...]:
        """Those of its principals that hold a rule. Call `forget` for any subject that gets its first."""
        return self._remember(self.ruled, subject, tuple(filter(has_rules, self.routes(subject))))

    def forget(self, subject: str) -> None:
        """Drop what is remembered of everyone who has this subject among their principals."""
        for remembered in (self._principals, self.ruled):
            if subject.startswith(("user:", "thing:", "token:")):
                remembered.pop(subject, None)
            else:
                remembered.clear()

    def routes(self, subject: str | None) -> dict[str, Member | None]:
        """Each principal, with the last membership on a shortest way to it; None where it takes none."""
        reached: dict[str, Member | None] = {} if subject is None else {subject: None}
        reached.update(dict.fromkeys(implied_by(subject)))
        groups_of = self._indexes["member"]
        frontier = list(reached)
        for member in frontier:
            if member in groups_of:
                for membership in sorted(groups_of[member].values(), key=_POSITION):
                    if membership.group not in reached:
                        reached[membership.group] = membership
                        frontier.append(membership.group)
        return reached

    def _add(self, key: Any, fact: Member) -> None:
        super()._add(key, fact)
        self.forget(fact.member)

    def _remove(self, key: Any, fact: Member) -> None:
        super()._remove(key, fact)
        self.forget(fact.member)

    def _remember(
        self, remembered: dict[str | None, tuple[str, ...]], subject: str | None, principals: tuple[str, ...]
    ) -> tuple[str, ...]:
        if len(remembered) > self.size + _SPARE_REMEMBERED:
            remembered.clear()
        remembered[subject] = principals
        return principals
