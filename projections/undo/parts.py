"""Cuts a plan into parts, so that no moment between two parts allows what neither end allows.

What only takes access away comes first, and what only gives it comes last. The changes that can do both are the knot,
which stays in one part.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

from grantlog import limits, names
from grantlog.aggregates.deny import DenyRule
from grantlog.aggregates.entry import EntryKey, EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource
from grantlog.aggregates.schema import SchemaVersion
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.token import IssuedToken
from grantlog.conditions import condition_of
from grantlog.domain.exclusions import excluding_in
from grantlog.domain.refusals import Conflict
from grantlog.names.nesting import walk
from grantlog.schema.outline import Relation
from projections.pacing import Steps, chunks
from projections.undo.plan import Item, Plan
from projections.views.app_view import AppView

LARGEST_PART = 20 * limits.BATCH
_MOST_NAMED_GROUPS = 16


class UndoTooTangled(Conflict):
    code = "undo_too_tangled"


class Restrictions(NamedTuple):
    """What can take access away by being added, in the app or in what is put back. It is fixed at the first part."""

    labels: bool = False
    """Resources' tags or attributes."""
    attributes: bool = False
    """Subjects' attributes."""
    groups: tuple[str, ...] | None = ()
    """Memberships of these groups, or with None of any."""
    overwriting: bool = False
    """Whether a deny that is put back may replace a later one."""
    relations: tuple[Relation, ...] | None = ()
    """Rules for these relations of a schema, or with None for any."""


class Parts(NamedTuple):
    items: list[Item]
    knot: range

    def end_of(self, start: int, limit: int) -> int:
        """A part stops before the knot, or takes all of it."""
        end = start + limit
        if not self.knot.start < end < self.knot.stop:
            return end
        return self.knot.start if start < self.knot.start else self.knot.stop


def restrictions_in(app: AppView, plan: Plan, overwriting: bool) -> Steps[Restrictions]:
    denies, conditions = list(app.denies.values()), {*app.grants.distinct("condition")}
    joined: dict[str, list[str]] = {}
    groups: set[str] = set()
    for chunk in chunks(plan.items):
        for item in chunk:
            if isinstance(item.target, DenyRule):
                denies.append(item.target)
            elif isinstance(item.target, GrantRule) and item.target.condition:
                conditions.add(item.target.condition)
            elif item.kind is Member:
                groups.add(str(item.undoes.resource))
                joined.setdefault(str(item.undoes.subject), []).append(str(item.undoes.resource))
        yield None
    holders, by_tags = set[str](), False
    for rules in chunks(denies):
        holders.update(it.subject for it in rules if it.subject.startswith(names.CONTAINERS))
        conditions.update(it.condition for it in rules if it.condition)
        by_tags = by_tags or any(it.tags is not None for it in rules)
        yield None
    read: set[str] = set()
    for stored in conditions:
        read |= condition_of(stored).reads
        yield None

    def above(member: str) -> Iterator[tuple[str, None]]:
        yield from ((it.group, None) for it in app.members.find("member", member))
        yield from ((group, None) for group in joined.get(member, ()))

    denied = []
    for group in sorted(groups) if holders else ():
        if any(each in holders for each, _ in walk([group], above)):
            denied.append(group)
        yield None
    named = tuple(denied) if len(denied) <= _MOST_NAMED_GROUPS else None
    schemas = [it.target.outline for it in plan.items if isinstance(it.target, SchemaVersion)]
    schemas += [] if app.schema is None else [app.schema]
    excluding = sorted({it for schema in schemas for it in excluding_in(schema, bool(holders))})
    # Any group may be on the way to an exclusion, or by the schema to a deny. So may any tag, if grants are.
    if any(schema.subtracted for schema in schemas) or (holders and any(schema.defines_members for schema in schemas)):
        named = None
    by_tags = by_tags or bool(excluding and (app.grants.on_tags or any(map(_is_tag_grant, plan.items))))
    relations = tuple(excluding) if len(excluding) <= _MOST_NAMED_GROUPS else None
    yield Restrictions(by_tags or "resource" in read, "subject" in read, named, overwriting, relations)


def parts_of(plan: Plan, restrictions: Restrictions) -> Steps[Parts]:
    """Raises `UndoTooTangled` if the knot is larger than a part may be."""
    lifted, removed, tokens = set[str | None](), set[str | None](), set[str | None]()
    relabels = puts_tag_grant = False
    for chunk in chunks(plan.items):
        lifted.update(it.undoes.resource for it in chunk if it.kind is DenyRule and it.target is None)
        removed.update(it.undoes.resource for it in chunk if it.kind is CreatedResource and it.target is None)
        tokens.update(it.target.as_subject for it in chunk if isinstance(it.target, IssuedToken))
        relabels = relabels or any(it.kind is CreatedResource and _is_changed(it) for it in chunk)
        puts_tag_grant = puts_tag_grant or any(_is_tag_grant(it) for it in chunk)
        yield None
    deleted = lifted & removed

    def cuts_both_ways(item: Item) -> bool:
        if item.kind.RESTRICTS:
            if item.target is None:
                return item.undoes.resource in deleted
            return item.replaces or restrictions.overwriting or item.target.subject in tokens
        if item.kind is SchemaVersion or _may_exclude(item, restrictions.relations):
            return True
        if item.kind is Member:
            return _is_changed(item) or restrictions.groups is None or item.undoes.resource in restrictions.groups
        if item.kind is CreatedResource:
            return restrictions.labels or item.key in deleted or (puts_tag_grant and _is_changed(item))
        if item.kind is EntryRule:
            return item.undoes.resource in plan.handed_over
        return restrictions.attributes if item.kind is Registration else relabels and _is_tag_grant(item)

    tangled = False
    for chunk in chunks(plan.items):
        tangled = tangled or any(map(cuts_both_ways, chunk))
        yield None
    before, knot, after = list[Item](), list[Item](), list[Item]()
    for chunk in chunks(plan.items):
        for item in chunk:
            # Replaced rules and tags give and take too, but without a knot each allows only what an end does.
            is_replaced = item.kind in (GrantRule, EntryRule, CreatedResource) and _is_changed(item)
            if tangled and (is_replaced or isinstance(item.target, IssuedToken) or cuts_both_ways(item)):
                knot.append(item)
            else:
                (before if item.narrows else after).append(item)
        yield None
    if len(knot) > LARGEST_PART:
        raise UndoTooTangled(
            f"{len(knot):,} of these changes both give and take access, so they must be undone at once, and one request"
            f" can undo {LARGEST_PART:,}. Undo a shorter range, and then the rest"
        )
    knot.sort(key=_turn_in_knot)
    yield Parts([*before, *knot, *after], range(len(before), len(before) + len(knot)))


def _turn_in_knot(item: Item) -> int:
    """A resource's denies go before it does, a token comes before its denies, and owners go once others are back.

    Entries need the schema that they had.
    """
    if item.kind is SchemaVersion:
        return -1 if item.target else 3
    if item.kind is EntryRule and not (item.target and item.target.protected):
        return 2
    return 0 if item.kind is (DenyRule if item.target is None else IssuedToken) else 1


def _may_exclude(item: Item, relations: tuple[Relation, ...] | None) -> bool:
    """A grant that is to go does not tell its actions, so its type decides."""
    if relations == () or item.kind not in (EntryRule, GrantRule):
        return False
    kind = str(item.undoes.resource).partition(":")[0]
    if relations is None or item.kind is GrantRule:
        return relations is None or any(kind == it[0] for it in relations)
    return (kind, cast("EntryKey", item.key)[1]) in relations


def _is_changed(item: Item) -> bool:
    return item.replaces and item.target is not None


def _is_tag_grant(item: Item) -> bool:
    return isinstance(item.target, GrantRule) and item.target.tags is not None
