"""Where a Grantlog deny refuses more than Casbin's: it beats every allow, and catches other spellings of a path."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

from grantlog import names
from grantlog.names import spellings
from service.converters.casbin.clauses import Shapes, holds, text_of
from service.converters.casbin.roles import Role, Roles
from service.converters.casbin.scopes import Scope
from service.converters.conversion import Loss


def without_order(scopes: Sequence[Scope], roles: Roles, order_is_known: bool) -> tuple[list[Scope], list[Loss]]:
    """For a policy in which the first match wins.

    A deny that comes before no allow that it overlaps says only what holds by default, and is left out.
    """
    allows: defaultdict[str | None, list[tuple[int, Scope]]] = defaultdict(list)
    for at, scope in enumerate(scopes):
        if not scope.deny:
            allows[text_of(scope.object)].append((at, scope))
    holders = cache(lambda role: {*roles.holders(role), *roles.disputed(role)})

    def subjects(role: Role | None, shapes: Shapes) -> set[str] | None:
        text = text_of(shapes)
        return holders(role) if role is not None else None if text is None else {text}

    def overlap(one: Scope, other: Scope) -> bool:
        first, second = subjects(one.role, one.subject), subjects(other.role, other.subject)
        return (
            not set(one.actions).isdisjoint(other.actions)
            and (first is None or second is None or not first.isdisjoint(second))
            and _may_share(one.object, other.object)
            and all(_may_share(shapes, dict(other.context).get(field, ())) for field, shapes in one.context)
        )

    kept, losses = [], []
    for at, scope in enumerate(scopes):
        if scope.deny:
            text = text_of(scope.object)
            near = allows.values() if text is None else (allows[text], allows[None])
            met = [(place, allow.line) for each in near for place, allow in each if overlap(scope, allow)]
            if not any(place > at or not order_is_known for place, _ in met):
                continue
            if ahead := [line for place, line in met if place < at or not order_is_known]:
                reason = f"line {min(ahead)} may take priority over it, but in Grantlog a deny beats every allow"
                losses.append(Loss(scope.line, reason))
        kept.append(scope)
    return kept, losses


def _may_share(one: Shapes, other: Shapes) -> bool:
    for first, second in ((one, other), (other, one)):
        if (text := text_of(first)) is not None:
            return holds(second, text)
    return all(a.prefix.startswith(b.prefix) or b.prefix.startswith(a.prefix) for a in one for b in other)


def spelling_losses(scopes: Sequence[Scope]) -> Iterator[Loss]:
    """The denies on paths that may refuse a request which Casbin allows."""
    on_paths = [it for it in scopes if all(shape.prefix[:1] in ("", "/") for shape in it.object)]
    granted: set[str] = set()
    spelt: defaultdict[tuple[str, ...] | None, set[str | None]] = defaultdict(set)
    for allow in (it for it in on_paths if not it.deny):
        granted.update(allow.actions)
        text = text_of(allow.object)
        for key in [None] if text is None else map(tuple, spellings.of_request(text)):
            spelt[key].add(text)
    for deny in (it for it in on_paths if it.deny and granted):
        verbs = set(map(names.fold, deny.actions))
        verbs |= {"head"} if "get" in verbs else set()
        if caught := sorted(it for it in granted.difference(deny.actions) if names.fold(it) in verbs):
            yield Loss(deny.line, f"on a path, Grantlog's deny refuses {' and '.join(caught)} too")
        text = text_of(deny.object)
        if deny.object and (
            text is None
            or None in spelt
            or any(spelt.get(tuple(it), set()) - {text} for it in spellings.of_path(text))
            or any(sign in spellings.loosely(text) for sign in ("*", "?", "${"))
        ):
            yield Loss(
                deny.line, "Grantlog's deny also refuses the path in another case, escaped, or with a trailing slash"
            )
