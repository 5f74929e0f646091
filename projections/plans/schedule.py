"""The order of an apply's changes, in which no position of the log allows what neither end allows.

`transitions.parts` gives the order and the cuts. It leaves a knot of changes that must share a transaction, and here
that is ordered too: what only narrows, what may do both, and what only widens. Some knots have no safe order, such as
joining two groups that each deny what the other allows. Those are made under a deny of everything, which the same
transaction sets and lifts, so that no live check meets it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from msgspec.structs import replace

from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.domain.fact import Expiring
from grantlog.domain.refusals import Conflict, Refusal
from grantlog.domain.transaction import Transaction
from grantlog.schema.forms import MEMBER
from grantlog.schema.outline import Outline
from projections.pacing import Work, chunks, ordered
from projections.plans.edits import Edit, is_identity, naming
from projections.plans.staleness import StalePlan
from projections.plans.wanted import Wanted
from projections.rules.strictness import stricter
from projections.transitions.holds import hold_on
from projections.transitions.labels import denied_tags, denies_read
from projections.transitions.parts import Parts, Restrictions, may_exclude, parts_of, restrictions_in
from projections.transitions.setting import Applying, set_fact
from projections.transitions.steps import meaning
from projections.views.app_view import AppView


class TooTangled(Conflict):
    code = "plan_too_tangled"


class Schedule(NamedTuple):
    parts: Parts[Edit]
    held: range
    """The steps that are made under a deny of everything. They lie within the knot."""
    types: list[str]
    """All on which anything may be allowed."""
    wanted: Wanted

    def cut(self, size: int) -> Iterator[range]:
        start, count = 0, len(self.parts.items)
        while start < count:
            yield (part := range(start, min(self.parts.end_of(start, size), count)))
            start = part.stop

    def carry_out(self, tx: Transaction, part: range, applying: Applying) -> Work[None]:
        """In the writer, take every step without a pause."""
        if not self.held or self.held.start not in part:
            yield from self._take(tx, part, applying)
            return
        yield from self._take(tx, range(part.start, self.held.start), applying)
        with _holding_back(tx, self.types, applying):
            yield from self._take(tx, self.held, applying)
        yield from self._take(tx, range(self.held.stop, part.stop), applying)

    def _take(self, tx: Transaction, steps: range, applying: Applying) -> Work[None]:
        for edit in self.parts.items[steps.start : steps.stop]:
            target, name = edit.target, edit.about[1] or ""
            if isinstance(target, Expiring) and target.has_ended(tx.now):
                target = None
            if edit.kind is CreatedResource and edit.index is None:
                self._require_unneeded(tx, edit.before, target)
            try:
                if (
                    target is not None
                    and (subject := edit.about[0] or "").startswith("token:")
                    and edit.index is not None
                ):
                    tx.subject(subject)
                set_fact(tx, edit.place, target, applying, self.wanted.owners.get(name, ()))
            except Refusal as refusal:
                if edit.index is not None:
                    refusal.within("commands", edit.index)
                raise
            yield None

    def _require_unneeded(self, tx: Transaction, dropped: CreatedResource, left: Any) -> None:
        """Rules that are not the file's do not make a plan stale, so one may have come since its edits were found."""

        def is_others(deny: DenyRule) -> bool:
            is_own = deny.origin is not None and deny.origin.file == self.wanted.origin.file
            return not is_own and (DenyRule, deny.key) not in self.wanted.facts

        name, (tags, attributes) = dropped.resource, (left.tags, left.attributes) if left else ((), {})
        if left is None and any(naming(tx, name)):
            raise StalePlan(f"{name} was to be deleted, and a rule now names it")
        lost = dropped.attributes.keys() - attributes.keys()
        if not set(denied_tags(tx, dropped, is_others)) <= set(tags) or denies_read(tx, name, lost, is_others):
            raise StalePlan(f"{name} was to lose tags or attributes that a deny now reads")


def schedule_of(app: AppView, edits: Sequence[Edit], wanted: Wanted) -> Work[Schedule]:
    """Raises `TooTangled`."""
    neutral, bearing, deletions, types = list[Edit](), list[Edit](), list[Edit](), set[str]()
    schemas = [] if app.schema is None else [app.schema]
    for chunk in chunks(edits, 500):
        for edit in chunk:
            if edit.kind is CreatedResource and edit.target is None:
                # Once it is bare and nothing names it, no check can tell whether it is there.
                bare = replace(edit.before, tags=(), attributes={})
                bearing += [edit.to(bare)] if bare != edit.before else []
                deletions.append(edit)
                continue
            (neutral if edit.is_neutral else bearing).append(edit)
            if isinstance(edit.target, SchemaVersion):
                schemas.append(edit.target.outline)
            elif edit.kind in (GrantRule, EntryRule):
                types.add(str(edit.about[1]).partition(":")[0])
        yield None
    in_turn: list[Edit] = []
    for chunk in chunks((yield from ordered(bearing, Edit.turn))):
        in_turn += chunk
        yield None
    restrictions = yield from restrictions_in(app, in_turn, False)
    items, knot = parts = yield from parts_of(in_turn, restrictions)
    parts.require_small_knot(TooTangled, "Apply some of the members, or of the rules that exclude, at a time")
    narrowing, either, widening = yield from _untangled(items[knot.start : knot.stop], restrictions)
    first = [*neutral, *items[: knot.start]]
    steps = [*first, *narrowing, *either, *widening, *items[knot.stop :], *deletions]
    start = len(first) + len(narrowing)
    held = range(start, start if _are_independent(either, schemas, restrictions) else start + len(either))
    types.update(app.grants.types, app.entries.types, *(schema.model.types for schema in schemas))
    yield None
    return Schedule(Parts(steps, range(len(first), start + len(either) + len(widening))), held, sorted(types), wanted)


def _untangled(knot: list[Edit], restrictions: Restrictions) -> Work[tuple[list[Edit], list[Edit], list[Edit]]]:
    """A rule that is replaced goes by way of one that allows no more than either."""
    narrowing, either, widening = list[Edit](), list[Edit](), list[Edit]()
    for edit in knot:
        before, target = edit.before, edit.target
        if edit.kind is DenyRule:
            between = stricter(before, target) if before and target else before or target
            between = target if meaning(between) == meaning(target) else between
        elif edit.kind in (GrantRule, EntryRule) and not may_exclude(edit, restrictions.relations):
            between = None
        else:
            either.append(edit)
            continue
        narrowing += [edit.to(between)] if meaning(between) != meaning(before) else []
        widening += [edit] if between is not target else []
        yield None
    return narrowing, either, widening


def _are_independent(edits: list[Edit], schemas: list[Outline], restrictions: Restrictions) -> bool:
    """Whether no check rests on more than one of their events."""
    if any(it.before and it.target and it.kind in (GrantRule, EntryRule) for it in edits):
        return False  # It may take two events.
    if len(edits) <= 1:
        return True
    if not (schemas or restrictions.labels) and all(it.kind is CreatedResource for it in edits):
        return True  # Only grants read their tags, and only those of the one resource that is asked about.
    callers = {it.about[0] for it in edits if is_identity(it.about[0]) and not _is_link(it, schemas)}
    return len(callers) == len(edits)


def _is_link(edit: Edit, schemas: list[Outline]) -> bool:
    action = MEMBER if edit.kind is Member else getattr(edit.fact, "action", "")
    return any(schema.is_link(str(edit.about[1]), action) for schema in schemas)


@contextmanager
def _holding_back(tx: Transaction, types: list[str], applying: Applying) -> Iterator[None]:
    holds = [hold_on(it) for it in types]
    displaced = [tx.facts(DenyRule).get(it.key) for it in holds]
    for hold in holds:
        set_fact(tx, (DenyRule, hold.key), replace(hold, origin=applying.origin), applying)
    yield
    for hold, deny in zip(holds, displaced, strict=True):
        set_fact(tx, (DenyRule, hold.key), None if deny is None or deny.has_ended(tx.now) else deny, applying)
