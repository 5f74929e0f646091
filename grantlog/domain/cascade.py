"""Ends all that names a subject or a resource, when that ends.

No position in between allows what neither end allows. So what allows goes first, then the subject or resource itself,
and what restricts goes last. Within each part, aggregates go in the catalog's order.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from grantlog import names
from grantlog.aggregates.entry import AclEntry
from grantlog.aggregates.grant import Grant, GrantRule
from grantlog.aggregates.membership import Member, Membership
from grantlog.aggregates.suspension import Suspension
from grantlog.aggregates.token import IssuedToken
from grantlog.catalog import AGGREGATES
from grantlog.domain.aggregate import Aggregate, FactSource
from grantlog.domain.fact import Fact
from grantlog.domain.refusals import Conflict
from grantlog.domain.restrictions import brings_denies, excludes, excluding_relations, from_the_top, has_restrictions
from grantlog.schema.outline import Relation

if TYPE_CHECKING:
    from grantlog.domain.transaction import Transaction

_Fields = Callable[[type[Aggregate]], tuple[str, ...]]
_SUBJECT: _Fields = attrgetter("SUBJECT_FIELDS")
_RESOURCE: _Fields = attrgetter("RESOURCE_FIELDS")


@contextmanager
def ending_subject(tx: "Transaction", subject: str, cause: str) -> Iterator[None]:
    """Put it around the block that records the subject's own end. Raises `Conflict` if no order is safe.

    Where a membership may bring restrictions, a group first loses its members, and a user or thing is suspended.
    """
    if has_restrictions(tx):
        if subject.startswith(names.CONTAINERS):
            _empty_group(tx, subject, cause)
        elif subject.startswith(names.IDENTITIES) and _may_shed_restrictions(tx, subject):
            with tx.change(Suspension, subject) as suspension:
                suspension.suspend(cause)
    _end_allows(tx, _SUBJECT, subject, cause)
    yield
    _end_restrictions(tx, _SUBJECT, subject, cause)


@contextmanager
def ending_resource(tx: "Transaction", resource: str, cause: str) -> Iterator[None]:
    """Likewise for a resource that was never created. A created one takes its dependents along by itself."""
    _end_allows(tx, _RESOURCE, resource, cause)
    yield
    _end_restrictions(tx, _RESOURCE, resource, cause)


def end_with_dependents(tx: "Transaction", fact: Fact, cause: str, end: Callable[[], None]) -> None:
    """For a fact that has `as_subject` or `as_resource`. `end` appends its own last event."""
    fields, name = _SUBJECT if fact.as_subject else _RESOURCE, fact.as_subject or fact.as_resource or ""
    # A token that has lost a membership, and with it a deny, must not still work.
    if fact.as_subject and has_restrictions(tx):
        end()
        _end_allows(tx, fields, name, cause)
    else:
        _end_allows(tx, fields, name, cause)
        end()
    _end_restrictions(tx, fields, name, cause)


def has_dependents(app: FactSource, resource: str) -> bool:
    """Whether any fact would end with this resource."""
    return any(_naming(app, _RESOURCE, resource))


def _naming(app: FactSource, fields: _Fields, name: str) -> Iterator[Any]:
    for kind, aggregate in AGGREGATES.items():
        for field in fields(aggregate):
            yield from app.facts(kind).find(field, name)


def _may_shed_restrictions(app: FactSource, identity: str) -> bool:
    return bool(
        app.facts(Member).find("member", identity)
        or app.facts(IssuedToken).find("holder", identity)
        or (excluding_relations(app) and any(_naming(app, _SUBJECT, identity)))
    )


def _empty_group(tx: "Transaction", group: str, cause: str) -> None:
    # These may allow a member without its membership, and so outlast the denies that it brings.
    _end_all(tx, AclEntry, ("related", "named"), group, cause, excluding_relations(tx))
    _end_all(tx, Membership, ("group",), group, cause)
    if group in (names.DEFAULT_ROLE, names.GUEST_ROLE):
        _empty_implied_role(tx, group, cause)


def _empty_implied_role(tx: "Transaction", role: str, cause: str) -> None:
    """Its holders cannot leave it, so it loses all that allows before the one membership that brings denies."""
    held = sorted(tx.facts(Member).find("member", role), key=lambda it: (brings_denies(tx, it.group), it.position))
    if len(held) > 1 and brings_denies(tx, held[-2].group):
        raise Conflict(f"{role} is in several groups that bring denies; take it out of them first", field="subject")
    for kind, aggregate in AGGREGATES.items():
        if not kind.RESTRICTS and kind is not Member:
            _end_all(tx, aggregate, aggregate.SUBJECT_FIELDS, role, cause, excluding_relations(tx))
    _end_each(tx, held, cause)


def _end_allows(tx: "Transaction", fields: _Fields, name: str, cause: str) -> None:
    """A rule that excludes stays."""
    excluding = excluding_relations(tx)
    for kind, aggregate in AGGREGATES.items():
        if not kind.RESTRICTS:
            _end_all(tx, aggregate, fields(aggregate), name, cause, excluding)


def _end_restrictions(tx: "Transaction", fields: _Fields, name: str, cause: str) -> None:
    """The rules that exclude go first."""
    if excluding := excluding_relations(tx):
        _end_each(tx, from_the_top(tx, [it for it in _naming(tx, fields, name) if excludes(it, excluding)]), cause)
    for kind, aggregate in AGGREGATES.items():
        if kind.RESTRICTS or excluding:
            _end_all(tx, aggregate, fields(aggregate), name, cause)


def _end_all(
    tx: "Transaction",
    aggregate: type[Aggregate],
    fields: tuple[str, ...],
    name: str,
    cause: str,
    kept: frozenset[Relation] = frozenset(),
) -> None:
    """Rules for the `kept` relations stay. A grant that is for others too loses those."""
    was_cascading, tx.is_cascading = tx.is_cascading, True
    try:
        for field in fields:
            found = tx.facts(aggregate.FACT).find(field, name)
            if "position" in aggregate.FACT.__struct_fields__:
                found.sort(key=attrgetter("position"))
            tx.pause()
            _end_each(tx, (it for it in found if not (kept and excludes(it, kept))), cause)
            for rule in (it for it in found if isinstance(it, GrantRule) and excludes(it, kept)) if kept else ():
                kind = rule.resource.partition(":")[0]
                with tx.change(Grant, rule.key) as grant:
                    grant.remove([it for it in rule.actions if (kind, it) not in kept], cause)
    finally:
        tx.is_cascading = was_cascading


def _end_each(tx: "Transaction", facts: Iterable[Any], cause: str) -> None:
    for fact in facts:
        with tx.change(aggregate := AGGREGATES[type(fact)], fact.key) as dependent:
            if dependent.state is not None and not aggregate.outlives(tx, dependent.state, cause):
                dependent.end(cause)
