"""One app's memberships, and the principals that they give each subject."""

from typing import Any

from grantlog import names
from grantlog.aggregates.membership import Member
from projections.tables import Journal, Table

_CACHED_SUBJECTS = 100_000


def implied_by(subject: str | None) -> tuple[str, ...]:
    """What a subject is without any membership. None is a caller with no identity."""
    if subject is None:
        return names.GUEST_ROLE, names.ANYONE
    if subject.startswith("user:"):
        return names.DEFAULT_ROLE, names.AUTHENTICATED, names.ANYONE
    if subject.startswith("thing:"):
        return names.AUTHENTICATED, names.ANYONE
    return () if subject == names.ANYONE else (names.ANYONE,)


class Members(Table[Member], kind=Member):
    def __init__(self, kind: type[Member], app: str, journal: Journal) -> None:
        super().__init__(kind, app, journal)
        self._principals: dict[str | None, tuple[str, ...]] = {}

    def principals(self, subject: str | None) -> tuple[str, ...]:
        """Every subject whose rules this one may use, nearest first."""
        found = self._principals.get(subject)
        if found is None:
            if len(self._principals) >= _CACHED_SUBJECTS:
                self._principals.clear()
            found = self._principals[subject] = tuple(self.routes(subject))
        return found

    def routes(self, subject: str | None) -> dict[str, Member | None]:
        """Each principal, with the last membership on a shortest way to it; None where it takes none."""
        reached: dict[str, Member | None] = {} if subject is None else {subject: None}
        reached.update(dict.fromkeys(implied_by(subject)))
        groups_of = self._indexes["member"]
        frontier = list(reached)
        for member in frontier:
            if member in groups_of:
                for membership in sorted(groups_of[member].values(), key=lambda each: each.position):
                    if membership.group not in reached:
                        reached[membership.group] = membership
                        frontier.append(membership.group)
        return reached

    def _add(self, key: Any, fact: Member) -> None:
        super()._add(key, fact)
        self._forget(fact.member)

    def _remove(self, key: Any, fact: Member) -> None:
        super()._remove(key, fact)
        self._forget(fact.member)

    def _forget(self, member: str) -> None:
        if member.startswith(names.CONTAINERS):
            self._principals.clear()
        else:
            self._principals.pop(member, None)
