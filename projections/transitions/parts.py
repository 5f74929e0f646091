"""Cuts the steps of an undo or an apply into parts, so that no moment between two parts allows what neither end allows.

What only takes access away comes first, and what only gives it comes last. The changes that can do both are the knot,
which stays in one part.
"""

from collections.abc import Container, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar, cast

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
from grantlog.domain.refusals import Conflict
from grantlog.domain.restrictions import excluding_in
from grantlog.names.nesting import walk
from grantlog.schema.outline import Outline, Relation
from projections.pacing import Work, chunks
from projections.transitions.steps import Step
from projections.views.app_view import AppView

LARGEST_PART = 20 * limits.BATCH
_MOST_NAMED_GROUPS = 16


S = TypeVar("S", bound=Step)


class Restrictions(NamedTuple):
    """What can take access away by being added, in the app or in the steps. It is fixed at the first part."""

    labels: bool = False
    """Resources' tags or attributes."""
    attributes: bool = False
    """Subjects' attributes."""
    groups: tuple[str, ...] | None = ()
    """Memberships of these groups, or with None of any."""
    overwriting: bool = False
    """Whether a deny that is set may replace a later one."""
    relations: tuple[Relation, ...] | None = ()
    """Rules for these relations of a schema, or with None for any."""


class Parts(NamedTuple, Generic[S]):
    items: list[S]
    knot: range

    def require_small_knot(self, refusal: type[Conflict], remedy: str) -> None:
        if len(self.knot) > LARGEST_PART:
            raise refusal(
                f"{len(self.knot):,} of these changes both give and take access, so they must be made at once, and one"
                f" transaction can make {LARGEST_PART:,}. {remedy}"
            )

    def end_of(self, start: int, limit: int) -> int:
        """A part stops before the knot, or takes all of it."""
        end = start + limit
        if not self.knot.start < end < self.knot.stop:
            return end
        return self.knot.start if start < self.knot.start else self.knot.stop


def restrictions_in(app: AppView, items: Sequence[Step], overwriting: bool) -> Work[Restrictions]:
    denies, conditions = list(app.denies.values()), {*app.grants.distinct("condition")}
    joined: dict[str, list[str]] = {}
    groups, schemas, puts_tag_grant = set[str](), list[Outline](), False
    for chunk in chunks(items):
        for item in chunk:
            if isinstance(item.target, DenyRule):
                denies.append(item.target)
            elif isinstance(item.target, GrantRule) and item.target.condition:
                conditions.add(item.target.condition)
            elif item.kind is Member:
                groups.add(str(item.about[1]))
                joined.setdefault(str(item.about[0]), []).append(str(item.about[1]))
            elif isinstance(item.target, SchemaVersion):
                schemas.append(item.target.outline)
            puts_tag_grant = puts_tag_grant or _is_tag_grant(item)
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
    schemas += [] if app.schema is None else [app.schema]
    excluding = sorted({it for schema in schemas for it in excluding_in(schema, bool(holders))})
    # Any group may be on the way to an exclusion, or by the schema to a deny. So may any tag, if grants are.
    if any(schema.subtracted for schema in schemas) or (holders and any(schema.defines_members for schema in schemas)):
        named = None
    by_tags = by_tags or bool(excluding and (app.grants.on_tags or puts_tag_grant))
    relations = tuple(excluding) if len(excluding) <= _MOST_NAMED_GROUPS else None
    return Restrictions(by_tags or "resource" in read, "subject" in read, named, overwriting, relations)


def parts_of(items: Sequence[S], restrictions: Restrictions, handed_over: Container[object] = ()) -> Work[Parts[S]]:
    """`items` are in the order of their turns. `handed_over` are resources whose owners must change at once."""
    lifted, removed, tokens = set[str | None](), set[str | None](), set[str | None]()
    relabels = puts_tag_grant = False
    for chunk in chunks(items):
        lifted.update(it.about[1] for it in chunk if it.kind is DenyRule and it.target is None)
        removed.update(it.about[1] for it in chunk if it.kind is CreatedResource and it.target is None)
        tokens.update(it.target.as_subject for it in chunk if isinstance(it.target, IssuedToken))
        relabels = relabels or any(it.kind is CreatedResource and _is_changed(it) for it in chunk)
        puts_tag_grant = puts_tag_grant or any(_is_tag_grant(it) for it in chunk)
        yield None
    deleted = lifted & removed

    def cuts_both_ways(item: Step) -> bool:
        if item.kind.RESTRICTS:
            if item.target is None:
                return item.about[1] in deleted
            return item.replaces or restrictions.overwriting or item.target.subject in tokens
        if item.kind is SchemaVersion or may_exclude(item, restrictions.relations):
            return True
        if item.kind is Member:
            return _is_changed(item) or restrictions.groups is None or item.about[1] in restrictions.groups
        if item.kind is CreatedResource:
            is_tied = item.key in deleted or item.key in handed_over
            return restrictions.labels or is_tied or (puts_tag_grant and _is_changed(item))
        if item.kind is EntryRule:
            return item.about[1] in handed_over
        return restrictions.attributes if item.kind is Registration else relabels and _is_tag_grant(item)

    tangled = False
    for chunk in chunks(items):
        tangled = tangled or any(map(cuts_both_ways, chunk))
        yield None
    before, knot, after = list[S](), list[S](), list[S]()
    for chunk in chunks(items):
        for item in chunk:
            # Replaced rules and tags give and take too, but without a knot each allows only what an end does.
            is_replaced = item.kind in (GrantRule, EntryRule, CreatedResource) and _is_changed(item)
            if tangled and (is_replaced or isinstance(item.target, IssuedToken) or cuts_both_ways(item)):
                knot.append(item)
            else:
                (before if item.narrows else after).append(item)
        yield None
    knot.sort(key=_turn_in_knot)
    return Parts([*before, *knot, *after], range(len(before), len(before) + len(knot)))


def _turn_in_knot(item: Step) -> int:
    """A resource's denies go before it does, a token comes before its denies, and owners go once others are back.

    Entries need the schema that they had.
    """
    if item.kind is SchemaVersion:
        return -1 if item.target else 3
    if item.kind is EntryRule and not (item.target and item.target.protected):
        return 2
    return 0 if item.kind is (DenyRule if item.target is None else IssuedToken) else 1


def may_exclude(item: Step, relations: tuple[Relation, ...] | None) -> bool:
    """A grant that is to go does not tell its actions, so its type decides."""
    if relations == () or item.kind not in (EntryRule, GrantRule):
        return False
    kind = str(item.about[1]).partition(":")[0]
    if relations is None or item.kind is GrantRule:
        return relations is None or any(kind == it[0] for it in relations)
    return (kind, cast("EntryKey", item.key)[1]) in relations


def _is_changed(item: Step) -> bool:
    return item.replaces and item.target is not None


def _is_tag_grant(item: Step) -> bool:
    return isinstance(item.target, GrantRule) and item.target.tags is not None
