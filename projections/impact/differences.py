"""What can make access differ between two states of an app: facts, schemas, the time, and conditions."""

from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.conditions import condition_of
from grantlog.domain.fact import Expiring, Fact
from grantlog.domain.transaction import Savepoint, Transaction
from grantlog.schema.forms import GROUP_TYPES, MEMBER
from grantlog.schema.outline import Outline, Relation
from projections.impact.candidates import Candidate, Candidates
from projections.impact.kinds import KINDS, has_conditions
from projections.pacing import Work, chunks
from projections.views.app_view import AppView
from projections.views.places import Place, place_of
from projections.views.tables import timed

Change: TypeAlias = Mapping[Place, Fact | None]
"""What each place would hold."""


def change_in(tx: Transaction, start: Savepoint) -> Change:
    """What the transaction has done to access since `start`. Take it before rolling back."""
    places = (place_of(event) for event in tx.events[start[1] :] if event.FACT in KINDS)
    return {(kind, key): tx.facts(kind).get(key) for kind, key in places}


def resting_on(
    app: AppView, now: float, places: Iterable[Place], relations: Collection[Relation] | None = ()
) -> Work[list[Candidate]]:
    """Whoever may have access through one of the facts that the view has in these places, or by these relations.

    None is every relation and every other action.
    """
    found = Candidates(app, now)
    if relations is None or relations:
        yield from found.add_everyone(relations)
    for kind, key in places:
        yield None
        if kind in KINDS and (fact := app.facts(kind).get(key)) is not None:
            yield from KINDS[kind].propose(fact, found)
    return (yield from found.finish())


def changed_between(one: Outline | None, other: Outline | None) -> set[Relation] | None:
    """The relations that two schemas may judge differently, or None if that can be so of any action."""
    schemas = [it for it in (one, other) if it is not None]
    found = {
        relation
        for schema in schemas
        for relation in schema.relations
        if (one and one.meaning_of(relation)) != (other and other.meaning_of(relation))
    }
    found = found.union(*(schema.over(found) for schema in schemas))
    return None if any((kind, MEMBER) in found for kind in GROUP_TYPES) else found


def changed_by_time(app: AppView, one: float, other: float) -> Work[list[Place]]:
    """The places of the facts that count at only one of two times. The view must not change meanwhile."""
    found: list[Place] = []
    for kind in KINDS if one != other else ():
        for chunk in chunks(app.facts(kind).values() if issubclass(kind, Expiring) else ()):
            found += [(kind, it.key) for it in timed(chunk) if it.is_live(one) != it.is_live(other)]
            yield None
    return found


def conditional(app: AppView) -> Work[list[Place]]:
    """The places of the rules whose conditions read what no event of theirs changes: attributes, or the time."""
    found: list[Place] = []
    rules: list[ScopedRule] = [*app.grants.values(), *app.denies.values()] if has_conditions(app) else []
    for chunk in chunks(rules):
        found += [(type(it), it.key) for it in chunk if it.condition and condition_of(it.condition).reads - {"context"}]
        yield None
    return found
