"""From clauses of which the first match wins, to rules that have no order.

A request is allowed if some allow matches it and no earlier deny does. So a deny stays a deny where it can beat
nothing that it did not beat before. Any other becomes a condition of the later allows that it overlaps.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from grantlog import names
from grantlog.domain.refusals import Invalid
from service.converters.mqtt import filters
from service.converters.mqtt.filters import USER, Filter, Name
from service.converters.mqtt.formulas import (
    BROAD,
    CLIENT_ID,
    NAMED,
    SUBJECT,
    Among,
    Formula,
    all_of,
    any_of,
    being,
    by_subject,
    given,
    negation,
    parts_of,
)

PUBLISH, SUBSCRIBE = "publish", "subscribe"

# Grantlog also holds a topic under one of these to the denies of what follows the prefix.
_ROUTED = ("$queue", "$exclusive", "$delayed")


@dataclass(frozen=True)
class Clause:
    """What a line says of one subject, action and filter. A wildcard does not reach a first level with a `$`."""

    line: int
    allows: bool
    subject: str
    action: str
    filter: Filter
    when: Formula = True
    literal: bool = False
    """Whether it is only for a subscription to this very filter."""
    carved_by: tuple[int, ...] = ()
    """The lines of the denies that `when` stands for."""
    remark: str = ""


def clauses_of(
    line: int, allows: bool, who: Formula, actions: Iterable[str], filter: Filter, literal: bool = False
) -> Iterator[Clause]:
    for subject, when in by_subject(all_of(who, NAMED) if USER in filters.placeholders_in(filter) else who):
        for action in actions:
            yield Clause(line, allows, subject, action, filters.for_subject(filter, subject), when, literal)


def subject_for(username: str) -> str | None:
    """Whom Grantlog's routes take this username for, unless they refuse it or take another for the same."""
    if username.startswith(("user:", "token:")) or username in (".", ".."):
        return None
    try:
        return names.subject(username if username.startswith("thing:") else f"user:{username}")
    except Invalid:
        return None


def without_order(clauses: Sequence[Clause], name: Name, whole: bool = False, things: bool = False) -> list[Clause]:
    """Clauses that give the same answers if any deny beats every allow. None is `literal`.

    With `whole`, the source judges a subscription by its filter, which a deny must match and not merely overlap.
    With `things`, a thing must be bound by a deny on `${user}` no more than a user is.
    """
    allows = _Index((at, it) for at, it in enumerate(clauses) if it.allows)
    routed = any(it.allows and it.filter[0] in _ROUTED for it in clauses)

    def can_stay(at: int, deny: Clause) -> bool:
        if deny.literal or routed or not _has_place(deny.filter) or (things and USER in "".join(deny.filter)):
            return False
        for other, allow in allows.near(deny):
            if _meets(deny, allow) and all_of(allow.when, _binding(deny, allow)) is not False:
                beaten = filters.covers(filters.for_subject(deny.filter, allow.subject), allow.filter)
                if other < at or (whole and deny.action == SUBSCRIBE and not beaten):
                    return False
        return True

    # A line's actions go one way, so that they can share a rule.
    moved = {_origin(it) for at, it in enumerate(clauses) if not it.allows and not can_stay(at, it)}
    carving = _Index((at, it) for at, it in enumerate(clauses) if not it.allows and _origin(it) in moved)
    found = []
    for at, clause in enumerate(clauses):
        if clause.allows:
            found.append(_carved(clause, (deny for other, deny in carving.near(clause) if other < at), name))
        elif _origin(clause) not in moved:
            found.append(clause)
    return [it for it in found if it.when is not False]


class _Index:
    """Numbered clauses, so that a file with many users, or many client IDs, costs no more for each."""

    def __init__(self, clauses: Iterable[tuple[int, Clause]]) -> None:
        self._held: dict[tuple[str, str, object], list[tuple[int, Clause]]] = defaultdict(list)
        for at, it in clauses:
            for field, value in _pinned(it).items():
                self._held[it.action, field, value].append((at, it))
            self._held[it.action, "", None].append((at, it))

    def near(self, clause: Clause) -> Iterable[tuple[int, Clause]]:
        """Those for its action that may be for one of its callers."""
        for field, value in _pinned(clause).items():
            if value is not None:
                return chain(self._held[clause.action, field, None], self._held[clause.action, field, value])
        return self._held[clause.action, "", None]


def _pinned(clause: Clause) -> dict[str, object]:
    """The one subject and the one client ID that it is for, or None for several."""
    ids = [it.options for it in parts_of(clause.when) if isinstance(it, Among) and it.value == CLIENT_ID]
    return {
        SUBJECT: None if clause.subject in BROAD else clause.subject,
        CLIENT_ID: ids[0] if ids and len(ids[0]) == 1 else None,
    }


def _origin(clause: Clause) -> tuple[int, str, Filter]:
    return clause.line, clause.subject, clause.filter


def _has_place(filter: Filter) -> bool:
    try:
        filters.resource_of(filter)
    except Invalid:
        return False
    return True


def _meets(deny: Clause, allow: Clause) -> bool:
    if deny.literal:
        return filters.covers(tuple("+" if filters.placeholders_in([it]) else it for it in allow.filter), deny.filter)
    return filters.may_overlap(filters.for_subject(deny.filter, allow.subject), allow.filter)


def _binding(deny: Clause, allow: Clause) -> Formula:
    return given(allow.subject, all_of(being(deny.subject), deny.when))


def _carved(allow: Clause, denies: Iterable[Clause], name: Name) -> Clause:
    own = name.equals(allow.filter) if allow.literal else True
    taken: dict[int, list[Formula]] = defaultdict(list)
    for deny in denies:
        if not _meets(deny, allow):
            continue
        filter = filters.for_subject(deny.filter, allow.subject)
        if deny.literal:
            hit = name.equals(filter)
        else:
            hit = filters.covers(filter, allow.filter) or given(allow.subject, name.matched_by(filter, allow.filter))
        if all_of(allow.when, own, part := all_of(_binding(deny, allow), hit)) is not False:
            taken[deny.line].append(part)
    when = all_of(allow.when, own, negation(any_of(*(it for parts in taken.values() for it in parts))))
    return replace(allow, when=when, literal=False, carved_by=tuple(taken))
