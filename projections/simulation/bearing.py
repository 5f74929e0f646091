"""Whose requests, for what, a change can bear on. It only narrows: the decision function judges what is left."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from grantlog import names
from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.jwts import RevokedJwts, takes_jwts
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.fact import Fact
from grantlog.schema.forms import members_of
from grantlog.schema.outline import Outline
from projections.impact.differences import Change, changed_between
from projections.pacing import Work
from projections.rules.principals import BROAD
from projections.views.app_view import AppView

MOST_NAMES = 5_000
"""With more than this many, a query gains nothing by naming them."""

_AT_BROKERS = ("topic", "alias")


@dataclass
class Bearing:
    """A request can change its answer only if both its caller and its resource are among these. None is all.

    A caller is named as in the decision log, where a token counts as its holder.
    """

    subjects: set[str] | None = field(default_factory=set)
    by_credentials: bool = False
    """Whether a caller may also be among them by a token that it showed, or a group that its JWT claims."""
    types: set[str] | None = field(default_factory=set)
    resources: set[str] = field(default_factory=set)
    """Besides the `types`."""

    @property
    def is_empty(self) -> bool:
        return self.subjects == set() or (self.types == set() and not self.resources)


def bearing_of(app: AppView, change: Change) -> Work[Bearing]:
    found = _Search(app, change)
    for (kind, key), new in change.items():
        if (old := app.facts(kind).get(key)) != new:
            for fact in filter(None, (old, new)):
                found.add(fact)
        yield None
    bearing = found.bearing
    if bearing.subjects is not None:
        below: set[str] = set()
        for subject, _ in app.members.below(bearing.subjects):
            below.add(subject)
            is_group = subject.startswith(names.CONTAINERS)
            if subject in BROAD or len(below) > MOST_NAMES or (is_group and app.derives_members):
                bearing.subjects = None
                break
            below.update([members_of(subject)] if is_group else ())
            bearing.by_credentials |= subject.startswith("token:") or (is_group and takes_jwts(app))
            yield None
        else:
            bearing.subjects = below
    if len(bearing.resources) > MOST_NAMES:
        found.on_types(it.partition(":")[0] for it in bearing.resources)
        bearing.resources = set()
    return bearing


class _Search:
    def __init__(self, app: AppView, change: Change) -> None:
        self.bearing = Bearing()
        new = change.get((SchemaVersion, None), app.facts(SchemaVersion).get(None))
        self._both = app.schema, new.outline if isinstance(new, SchemaVersion) else None
        self._schemas: list[Outline] = [it for it in self._both if it is not None]
        self._resting: dict[str, set[str] | None] = {}

    def add(self, fact: Fact) -> None:
        match fact:
            case EntryRule() if fact.terms is not None:
                self._of(None if self._is_link(fact) else _named_by(fact.subject))
                self._on(fact.resource)
            case EntryRule() | ScopedRule():
                self._of(fact.subject)
                self._on(fact.resource)
            case CreatedResource():
                self._of(None)
                self._on(fact.resource)
            case Member():
                self._of(fact.member)
                self.on_types(None)
            case Suspended() | Registration() | RevokedJwts():
                self._of(fact.subject)
                self.on_types(None)
            case IssuedToken():
                self._of(fact.as_subject)
                self.on_types(None)
            case SchemaVersion():
                relations = changed_between(*self._both)
                self._of(None)
                self.on_types(None if relations is None else {kind for kind, _ in relations})
            case _:
                self._of(None)
                self.on_types(_AT_BROKERS if isinstance(fact, AppSettings) else None)

    def on_types(self, types: Iterable[str] | None) -> None:
        if types is None:
            self.bearing.types = None
        elif self.bearing.types is not None:
            self.bearing.types.update(types)

    def _of(self, subject: str | None) -> None:
        if subject is None:
            self.bearing.subjects = None
        elif self.bearing.subjects is not None:
            self.bearing.subjects.add(subject)

    def _on(self, resource: str) -> None:
        kind = resource.partition(":")[0]
        if kind not in self._resting:
            self._resting[kind] = self._types_resting_on(kind)
        self.on_types(self._resting[kind])
        if kind in _AT_BROKERS:
            self.on_types(_AT_BROKERS)
        elif kind in ("path", resource):
            self.on_types([kind])
        else:
            self.bearing.resources.update((kind, resource))

    def _types_resting_on(self, kind: str) -> set[str] | None:
        """Through a link or a userset. Who is in a group bears on everything."""
        found: set[str] = set()
        for schema in self._schemas:
            if own := [it for it in schema.relations if it[0] == kind]:
                if not schema.under_membership.isdisjoint(own):
                    return None
                found.update(it[0] for it in schema.over(own))
        return found

    def _is_link(self, entry: EntryRule) -> bool:
        return any(schema.is_link(entry.resource, entry.action) for schema in self._schemas)


def _named_by(subject: str) -> str | None:
    """The one caller or group that a tuple's subject stands for, if it is one."""
    named = subject.removesuffix("#member") if subject.startswith(names.CONTAINERS) else subject
    return None if "#" in named or named.endswith(":*") else named
