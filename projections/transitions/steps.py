"""One fact that is to change, and when its turn comes."""

from collections.abc import Hashable
from typing import Any

import msgspec

from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.fact import Fact
from projections.views.places import Place

Declared = ScopedRule | EntryRule | Member | CreatedResource | SchemaVersion
"""The facts that have an `origin`."""

Turn = tuple[int, str, int]

_REMOVALS = 1
_ADDITIONS: dict[type[Fact], int] = {Registration: 2, IssuedToken: 2, Member: 4, Owner: 4}


class Step(msgspec.Struct, gc=False):
    """Makes the fact under `key` like `target`, which is None if it is to go."""

    kind: type[Fact]
    key: Hashable
    target: Any
    replaces: bool
    """Whether there is a fact in its place."""

    @property
    def place(self) -> Place:
        return self.kind, self.key

    @property
    def about(self) -> tuple[str | None, str | None]:
        """The subject and the resource, as the fact's events have them."""
        raise NotImplementedError

    @property
    def narrows(self) -> bool:
        """Whether it takes access away, denies and conditions that read it aside."""
        return self.turn()[0] <= _REMOVALS

    def turn(self) -> Turn:
        """A resource goes just after its rules, and comes just before them. Memberships come after rules.

        Restrictions come first, and go last.
        """
        is_resource, resource = self.kind is CreatedResource, self.about[1] or ""
        if self.kind.RESTRICTS:
            return 6 if self.target is None else -1, resource, False
        if self.target is None:
            return _REMOVALS, resource, is_resource
        return _ADDITIONS.get(self.kind, 3), resource, not is_resource


def meaning(fact: Declared | None) -> object:
    """What it says besides its key, whoever made it and when."""
    match fact:
        case ScopedRule():
            return frozenset(fact.actions), fact.expires_at, fact.ignore_case, fact.note, fact.starts_at, fact.condition
        case EntryRule():
            return fact.protected, fact.expires_at, fact.terms
        case SchemaVersion():
            return fact.stored, fact.strict
        case Member():
            return True, fact.expires_at
        case CreatedResource():
            return fact.tags, fact.attributes
    return None
