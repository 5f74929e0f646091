"""How a schema's relations rest on one another. It is worked out once, and only if it is used."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar
from weakref import WeakValueDictionary

from grantlog.caches import MIB, remembered
from grantlog.conditions import from_stored
from grantlog.schema.forms import GROUP_TYPES, MEMBER
from grantlog.schema.model import Admitted, AllOf, AnyOf, ButNot, Computed, Direct, Expression, Schema, operands
from grantlog.schema.parser import parse_stored, parsed_bytes

T = TypeVar("T")

Relation = tuple[str, str]
"""A type and one of its relations."""

_ANY_MEMBER = Direct((Admitted("user"), Admitted("thing"), *(Admitted(kind, MEMBER) for kind in GROUP_TYPES)))


class Dependency(NamedTuple):
    """`upper` rests on `lower`: of the same resource, of a userset's, or of those that `link` names.

    With `how` "links", `lower` is the link itself.
    """

    upper: Relation
    lower: Relation
    how: Literal["same", "userset", "linked", "links"]
    excluded: bool
    link: str = ""


class Outline:
    def __init__(self, stored: str) -> None:
        self.stored = stored
        self.plans: dict[bool, Any] = {}
        """For the walk to keep what it compiles, as long as the schema lasts."""

    def __contains__(self, kind: object) -> bool:
        """Whether it defines a type."""
        return kind in self.model.types

    @cached_property
    def model(self) -> Schema:
        return parse_stored(from_stored(self.stored))

    @cached_property
    def relations(self) -> dict[Relation, Expression]:
        return {(kind, name): it for kind, defined in self.model.types.items() for name, it in defined.items()}

    @cached_property
    def expressions(self) -> dict[Relation, Expression]:
        """`relations`, and `member` of the groups or roles that the schema leaves as they are."""
        return {**{(kind, MEMBER): _ANY_MEMBER for kind in GROUP_TYPES}, **self.relations}

    @cached_property
    def admitted(self) -> dict[Relation, frozenset[Admitted]]:
        """The forms of tuple that count, for each relation that has a bracketed list."""
        found = {}
        for relation, expression in self.expressions.items():
            for operand, _ in operands(expression):
                if isinstance(operand, Direct):
                    found[relation] = _with_every_condition(operand.admitted)
        return found

    @cached_property
    def below(self) -> dict[Relation, list[Dependency]]:
        return {relation: list(dict.fromkeys(self._dependencies(relation))) for relation in self.expressions}

    @cached_property
    def above(self) -> dict[Relation, list[Dependency]]:
        found: dict[Relation, list[Dependency]] = {}
        for dependencies in self.below.values():
            for each in dependencies:
                found.setdefault(each.lower, []).append(each)
        return found

    @cached_property
    def subtracted(self) -> frozenset[Relation]:
        """The relations of which more can mean less of another."""

        def step(state: tuple[Relation, bool]) -> Iterator[tuple[Relation, bool]]:
            return ((it.lower, it.excluded != state[1]) for it in self.below[state[0]])

        starts = [(relation, False) for relation in self.relations]
        below = {relation for relation, excluded in _closure(starts, step) if excluded}
        return frozenset(below | self.under(self._self_excluding))

    @cached_property
    def subtracted_in_place(self) -> frozenset[Relation]:
        """The relations whose tuples a `but not` of the same resource reads, with no link or userset between."""
        same = {upper: [it for it in below if it.how == "same"] for upper, below in self.below.items()}
        starts = (it.lower for below in same.values() for it in below if it.excluded)
        return frozenset(_closure(starts, lambda relation: (it.lower for it in same[relation])) | self._self_excluding)

    @cached_property
    def gated(self) -> frozenset[Relation]:
        """The relations that have an `and` or a `but not`."""
        return frozenset(relation for relation, expression in self.relations.items() if _has_gate(expression))

    @cached_property
    def under_membership(self) -> frozenset[Relation]:
        """The relations that say who is in a group or role."""
        return frozenset(self.under(self._memberships))

    @cached_property
    def defines_members(self) -> bool:
        return bool(self._memberships)

    @cached_property
    def derives_members(self) -> bool:
        """Whether some `member` is more than a bracketed list."""
        return any(not isinstance(self.relations[it], Direct) for it in self._memberships)

    @cached_property
    def keeps_members(self) -> bool:
        """Whether a membership is always enough to be in a group or role."""
        return all(_is_met_directly(self.relations[it]) for it in self._memberships)

    def over(self, relations: Iterable[Relation]) -> set[Relation]:
        """These, and all that rests on them."""
        return _closure(relations, lambda relation: (it.upper for it in self.above.get(relation, ())))

    def meaning_of(self, relation: Relation) -> object:
        """Equal in two schemas if the relation, taken alone, is judged alike."""
        used = sorted({it.condition for it in self.admitted.get(relation, ()) if it.condition})
        conditions = [(dict(it.parameters), it.expression) for it in map(self.model.conditions.__getitem__, used)]
        return self.relations.get(relation), conditions

    def under(self, relations: Iterable[Relation]) -> set[Relation]:
        """These, and all that they rest on."""
        return _closure(relations, lambda relation: (it.lower for it in self.below.get(relation, ())))

    def is_link(self, resource: str, action: str) -> bool:
        """Whether some `RELATION from ACTION` reads this resource's tuples for the action."""
        return any(it.how == "links" for it in self.above.get((resource.partition(":")[0], action), ()))

    def counts_membership(self, group: str, member: str) -> bool:
        """Whether the bracketed list of the group's `member` admits it. One that no tuple could say always counts."""
        if (admitted := self.admitted.get((group.partition(":")[0], MEMBER))) is None:
            return False
        kind, _, name = member.partition(":")
        if kind == "token" or (kind == "role" and name in ("default", "guest")):
            return True
        return (kind, MEMBER if kind in GROUP_TYPES else None, False, None) in admitted

    @cached_property
    def _memberships(self) -> list[Relation]:
        return [(kind, MEMBER) for kind in GROUP_TYPES if (kind, MEMBER) in self.relations]

    @cached_property
    def _self_excluding(self) -> set[Relation]:
        """Those whose own bracketed list stands after a `but not`."""
        return {name for name, it in self.relations.items() for part, no in operands(it) if no and type(part) is Direct}

    def _dependencies(self, upper: Relation) -> Iterator[Dependency]:
        kind = upper[0]
        for operand, excluded in operands(self.expressions[upper]):
            if isinstance(operand, Direct):
                for each in operand.admitted:
                    if each.relation is not None:
                        yield Dependency(upper, (each.type, each.relation), "userset", excluded)
            elif isinstance(operand, Computed):
                yield Dependency(upper, (kind, operand.relation), "same", excluded)
            else:
                yield Dependency(upper, (kind, operand.link), "links", excluded)
                for linked in sorted({each.type for each in self.admitted[kind, operand.link]}):
                    if (linked, operand.relation) in self.relations:
                        yield Dependency(upper, (linked, operand.relation), "linked", excluded, operand.link)


_in_use: WeakValueDictionary[str, Outline] = WeakValueDictionary()


@remembered(64 * MIB, parsed_bytes)
def outline_of(stored: str) -> Outline:
    """Of a schema as an event holds it. One that a view has is never worked out again."""
    return _in_use.setdefault(stored, Outline(stored))


def _with_every_condition(listed: tuple[Admitted, ...]) -> frozenset[Admitted]:
    """As in OpenFGA, a condition that is listed with a type may be put on any form of that type that is listed."""
    conditions: dict[str, set[str]] = {}
    for each in listed:
        if each.condition is not None:
            conditions.setdefault(each.type, set()).add(each.condition)
    return frozenset((*listed, *(it._replace(condition=name) for it in listed for name in conditions.get(it.type, ()))))


def _closure(starts: Iterable[T], step: Callable[[T], Iterable[T]]) -> set[T]:
    waiting = list(found := set(starts))
    while waiting:
        new = set(step(waiting.pop())) - found
        found |= new
        waiting += new
    return found


def _has_gate(expression: Expression) -> bool:
    if isinstance(expression, AnyOf):
        return any(map(_has_gate, expression.parts))
    return isinstance(expression, AllOf | ButNot)


def _is_met_directly(expression: Expression) -> bool:
    if isinstance(expression, AnyOf):
        return any(map(_is_met_directly, expression.parts))
    return isinstance(expression, Direct)
