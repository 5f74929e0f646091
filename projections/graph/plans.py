"""A schema's expressions, compiled for the walk."""

from functools import lru_cache

import msgspec

from grantlog.schema.forms import GROUP_TYPES, MEMBER
from grantlog.schema.model import Admitted, AllOf, AnyOf, ButNot, Computed, Direct, Expression, Linked, operands
from grantlog.schema.outline import Outline
from grantlog.schema.text import text_of

_MOST_MERGED = 64
"""Operands in one step. Without a bound, compiling a wide schema would cost the square of its size, or the cube."""


class Bracket(msgspec.Struct, frozen=True):
    """A relation's bracketed list, with what it takes to look only where something can count."""

    relation: str
    admitted: frozenset[Admitted] = frozenset()
    objects: bool = False
    usersets: bool = False
    """Whether it admits a userset other than the members of a group or role."""
    memberships: bool = False
    """Whether it is `member` of a group or role, which memberships meet, and grants do not."""


class Link(msgspec.Struct, frozen=True):
    link: str
    relation: str
    admitted: frozenset[Admitted]
    types: frozenset[str]
    """The linked types that have the relation."""
    prefix: str
    usual: tuple[str, str]
    """Most links are to one type, and have no terms. These are how its names begin, and the key of its step."""


class Gate(msgspec.Struct, frozen=True):
    needed: tuple["Step", ...]
    excluded: "Step | None" = None


class Step:
    """An `or` of operands on one resource: a whole relation, or with no `relation` an operand of a gate."""

    __slots__ = (
        "brackets",
        "expression",
        "gates",
        "implied",
        "kind",
        "links",
        "only_link",
        "relation",
        "same",
        "searches",
    )

    def __init__(self, kind: str, relation: str | None, expression: Expression | None) -> None:
        self.kind, self.relation, self.expression = kind, relation, expression
        self.implied = {relation}
        """The relations that it stands for, itself and those that were merged into it."""
        self.brackets: list[Bracket] = []
        self.searches = False
        """Whether one of its brackets can be met by more than a tuple that names the caller or its groups."""
        self.same: list[str] = []
        self.links: list[Link] = []
        self.gates: list[Gate] = []
        self.only_link: Link | None = None
        """If there is just one, and else only brackets that need no search."""

    @property
    def text(self) -> str:
        return "" if self.expression is None else text_of(self.expression)


class Plan(dict[tuple[str, str], Step]):
    """By type and relation, each compiled when it is first asked for.

    A `merged` plan is quicker: a relation takes in those of the same resource that imply it, which are then no nodes.
    """

    def __init__(self, schema: Outline, merged: bool) -> None:
        # Not the outline itself, which holds its plans.
        self._expressions, self._admitted, self._merged = schema.expressions, schema.admitted, merged
        self._defined = schema.relations
        self._implied_by: dict[tuple[str, str], set[str]] = {}
        self._sizes: dict[tuple[str, str], int] = {}

    def __missing__(self, key: tuple[str, str]) -> Step:
        if key not in self._expressions:
            return _by_rules_alone(*key)
        step = self[key] = self._compile(*key, self._expressions[key], key[1])
        return step

    def of_action(self, kind: str, action: str) -> Step:
        """As a check means it: `member` of a group is an action like any other, unless the schema defines it."""
        return self[kind, action] if (kind, action) in self._defined else _by_rules_alone(kind, action)

    def _compile(self, kind: str, relation: str | None, expression: Expression, owner: str) -> Step:
        step, waiting = Step(kind, relation, expression), [(expression, owner)]
        room, links = _MOST_MERGED if self._merged else 0, set[tuple[str, str]]()
        for part, of in waiting:
            match part:
                case Direct():
                    step.brackets.append(bracket := self._bracket(kind, of))
                    step.searches |= bracket.usersets or bracket.memberships or kind == "path"
                case Computed(other) if self._merged and other in step.implied:
                    pass
                case Computed(other) if self._size(kind, other) > room:
                    step.same.append(other)
                case Computed(other):
                    room -= self._size(kind, other)
                    step.implied.add(other)
                    waiting.append((self._expressions[kind, other], other))
                case Linked(linked, link) if (linked, link) not in links:
                    links.add((linked, link))
                    step.links.append(self._link(kind, linked, link))
                case AnyOf(parts):
                    waiting += [(it, of) for it in parts]
                case AllOf() | ButNot() if of != owner:
                    step.same.append(of)  # Merging gates would compile them once for every way to them.
                case AllOf(parts):
                    step.gates.append(Gate(tuple(self._compile(kind, None, it, of) for it in parts)))
                case ButNot(base, other):
                    step.gates.append(
                        Gate((self._compile(kind, None, base, of),), self._compile(kind, None, other, of))
                    )
        for each in list(step.links) if self._merged and len(links) <= _MOST_MERGED else ():
            if any(it is not each and self._takes_in(it, each) for it in step.links):
                step.links.remove(each)
        if len(step.links) == 1 and not (step.same or step.gates or step.searches):
            step.only_link = step.links[0]
        return step

    def _size(self, kind: str, relation: str) -> int:
        if (kind, relation) not in self._sizes:
            self._sizes[kind, relation] = sum(1 for _ in operands(self._expressions[kind, relation]))
        return self._sizes[kind, relation]

    def _takes_in(self, wider: Link, other: Link) -> bool:
        """As `viewer from parent` does `editor from parent`, where every parent's editors are its viewers."""
        if wider.link != other.link or not other.types <= wider.types:
            return False
        return all(other.relation in self._implying(kind, wider.relation) for kind in other.types)

    def _implying(self, kind: str, relation: str) -> set[str]:
        """The relations of the same resource of which each is enough for this one."""
        if (found := self._implied_by.get((kind, relation))) is None:
            found = self._implied_by[kind, relation] = set()
            waiting: list[Expression] = [Computed(relation)]
            for part in waiting:
                if isinstance(part, AnyOf):
                    waiting += part.parts
                elif isinstance(part, Computed) and part.relation not in found:
                    found.add(part.relation)
                    waiting.append(self._expressions[kind, part.relation])
        return found

    def _bracket(self, kind: str, relation: str) -> Bracket:
        admitted = self._admitted[kind, relation] if (kind, relation) in self._defined else frozenset()
        of_groups = {it for it in admitted if it.relation == MEMBER and it.type in GROUP_TYPES}
        return Bracket(
            relation,
            admitted,
            objects=any(not it.relation and not it.wildcard for it in admitted),
            usersets=any(it.relation for it in admitted - of_groups),
            memberships=relation == MEMBER and kind in GROUP_TYPES,
        )

    def _link(self, kind: str, relation: str, link: str) -> Link:
        admitted = self._admitted[kind, link]
        types = frozenset(it.type for it in admitted if (it.type, relation) in self._defined)
        plain = sorted(it for it in types if Admitted(it) in admitted)
        return Link(
            link, relation, admitted, types, f"{plain[0]}:" if plain else "\0", (plain[0] if plain else "", relation)
        )


@lru_cache(maxsize=1_024)
def _by_rules_alone(kind: str, action: str) -> Step:
    """The expression of an action that the schema does not define."""
    step = Step(kind, action, None)
    step.brackets.append(Bracket(action))
    step.searches = True
    step.implied.clear()  # It is no userset's relation, so a group does not have `member` on itself.
    return step


def plan_of(schema: Outline, merged: bool) -> Plan:
    plan: Plan | None = schema.plans.get(merged)
    return schema.plans.setdefault(merged, Plan(schema, merged)) if plan is None else plan
