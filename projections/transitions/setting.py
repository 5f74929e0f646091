"""Makes a rule, a membership, a resource or the schema like a given fact. Its aggregate has the last word."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from grantlog.aggregates.entry import AclEntry, EntryRule
from grantlog.aggregates.membership import Member, Membership
from grantlog.aggregates.resource import Resource
from grantlog.aggregates.schema import AppSchema
from grantlog.aggregates.scoped_rule import ScopedRuleAggregate
from grantlog.catalog import AGGREGATES
from grantlog.commands.resource_owners import REPLACED
from grantlog.domain.origin import Declarable, Origin
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import format_deadline
from projections.transitions.steps import meaning
from projections.views.places import Place


class Applying(NamedTuple):
    """The apply that a change is a part of."""

    origin: Origin
    plan: str


def set_fact(
    tx: Transaction, place: Place, target: Any, applying: Applying | None = None, owners: Sequence[str] = ()
) -> None:
    """The fact gets the target's origin too. None removes it. `owners` are for the event that creates a resource."""
    with tx.change(cast("type[Declarable]", AGGREGATES[place[0]]), place[1]) as it:
        if target is not None:
            it.declare(target.origin, applying and applying.plan)
        elif it.state is None:
            return
        elif applying is not None:
            it.declare(*applying)
        match it:
            case AclEntry():
                _set_entry(it, target)
            case ScopedRuleAggregate() | AppSchema() | Membership() if target is None:
                it.remove()
            case ScopedRuleAggregate():
                it.set(target.wording)
            case AppSchema():
                it.set(target.stored, target.strict)
            case Membership():
                it.add(tx.facts(Member), format_deadline(target.expires_at))
            case Resource() if target is None:
                it.delete()
            case Resource() if it.state is None:
                it.create(list(owners), list(target.tags), target.attributes)
            case Resource():
                it.update(list(target.tags), target.attributes)


def _set_entry(entry: AclEntry, target: EntryRule | None) -> None:
    if entry.state is not None and not (entry.changes_hands and meaning(entry.state) == meaning(target)):
        if entry.state.protected:
            entry.end(REPLACED)
        else:
            entry.remove()
    if target is not None and target.terms is None:
        entry.put(protected=target.protected, expires_at=format_deadline(target.expires_at))
    elif target is not None:
        entry.put_tuple(target.condition, target.values, format_deadline(target.expires_at))
