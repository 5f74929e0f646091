"""Everything that is known about one app at one position."""

from collections.abc import Iterable
from copy import copy
from itertools import chain
from typing import Any, cast

from grantlog.aggregates.api_key import IssuedKey
from grantlog.aggregates.app import AppSettings
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.suspension import Suspended
from grantlog.aggregates.token import IssuedToken
from grantlog.catalog import DERIVATIONS
from grantlog.domain.aggregate import FactSource
from grantlog.domain.event import Event
from grantlog.domain.fact import F, Fact
from grantlog.records import GENESIS
from grantlog.scheduling.interrupting import Changes
from grantlog.schema.outline import Outline
from projections.views.denies import Denies
from projections.views.entries import Entries
from projections.views.grants import ScopedRules
from projections.views.members import Members
from projections.views.registrations import Registrations
from projections.views.resources import Resources
from projections.views.schemas import Schemas
from projections.views.tables import Journal, Table
from projections.views.tuples import Supposed

LAYOUTS: dict[type[Fact], type[Table[Any]]] = {
    GrantRule: ScopedRules,
    DenyRule: Denies,
    EntryRule: Entries,
    Member: Members,
    CreatedResource: Resources,
    Registration: Registrations,
    SchemaVersion: Schemas,
}
"""The kinds of fact that a plain `Table` does not suit."""


class AppView:
    """The same class serves live checks and, folded from part of the log, checks about the past."""

    def __init__(self, app: str, journal: Journal | None = None) -> None:
        self.id = app
        self.head = GENESIS
        """The hash of its last event."""
        self.position = 0
        """The position of its last event."""
        self.tables: dict[type[Fact], Table[Any]] = {}
        self._journal = journal or Journal(has_deadlines=False)
        self.changes = Changes()
        self._settings = self.facts(AppSettings).by_key
        self.grants = cast("ScopedRules[GrantRule]", self.facts(GrantRule))
        self.denies = cast("Denies", self.facts(DenyRule))
        self.suspended = self.facts(Suspended).by_key
        self.entries = cast("Entries", self.facts(EntryRule))
        self.members = cast("Members", self.facts(Member))
        self.resources = cast("Resources", self.facts(CreatedResource))
        self.tokens = self.facts(IssuedToken)
        self.keys = self.facts(IssuedKey)
        self.subjects = cast("Registrations", self.facts(Registration))
        self.tuples = self.entries.tuples
        self.schema: Outline | None = None
        cast("Schemas", self.facts(SchemaVersion)).on_change = self._set_schema
        self.resources.on_tagged = self.grants.forget_reaching, self.denies.forget_reaching
        self.denies.tags_of = self.resources.tags_of
        self.grants.on_new_holder = self.denies.on_new_holder = self.entries.on_new_holder = self.members.forget

    @property
    def settings(self) -> AppSettings:
        return self._settings[None]

    @property
    def exists(self) -> bool:
        return None in self._settings

    @property
    def derives_members(self) -> bool:
        """Whether memberships alone do not say who is in a group or role, because the schema has a say."""
        schema = self.schema
        return (
            schema is not None and schema.defines_members and (schema.derives_members or self.tuples.make_members > 0)
        )

    def supposing(self, schema: Outline | None, tuples: Iterable[EntryRule] = ()) -> "AppView":
        """The same facts under another schema, and with more tuples. Only for reading, and not for keeping."""
        view = copy(self)
        view.schema = schema
        if more := list(tuples):
            view.tuples = Supposed(self.tuples, more)
        return view

    def has_rules(self, subject: str) -> bool:
        return self.grants.has_holder(subject) or self.entries.has_holder(subject) or self.denies.has_holder(subject)

    def conditions(self) -> Iterable[str]:
        """Those of its grants and denies, as they are stored. A live iterator, in which one may come twice."""
        return chain(self.grants.distinct("condition"), self.denies.distinct("condition"))

    def timed_facts(self) -> list[Fact]:
        """Those with a start or a deadline that no event has recorded yet. Only of a view with its own journal."""
        return [due[-1] for due in self._journal.deadlines]

    def facts(self, kind: type[F]) -> Table[F]:
        table = self.tables.get(kind)
        if table is None:
            table = self.tables[kind] = LAYOUTS.get(kind, Table)(kind, self.id, self._journal)
            table.changes = self.changes
        return table

    def apply(self, event: Event) -> None:
        table, key = self.facts(event.FACT), event.key
        table.put(key, event.evolve(table.get(key)))
        self.position = event.position
        if type(event) in DERIVATIONS:
            self.derive_from(event, self)

    def _set_schema(self, schema: Outline | None) -> None:
        self.schema = schema

    def derive_from(self, event: Event, source: FactSource) -> None:
        """`source` has this view's facts as they are just after the event."""
        for derivation in DERIVATIONS[type(event)]:
            if (fact := derivation.derive(source, event)) is not None:
                table = self.facts(type(fact))
                if table.get(fact.key) is None:
                    table.put(fact.key, fact)
            elif derivation.along and source.facts(event.FACT).get(event.key) is None:
                self.facts(derivation.along).put(event.key, None)
