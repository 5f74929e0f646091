"""What a schema may not say. Nothing here recurses further than parentheses nest."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from typing import TypeAlias

from grantlog import names
from grantlog.domain.refusals import Invalid
from grantlog.schema import limits
from grantlog.schema.model import Admitted, AllOf, AnyOf, ButNot, Computed, Direct, Expression, Linked, operands
from grantlog.schema.source import ConditionSource, RelationSource, Source, rejected

_Types: TypeAlias = Mapping[str, Mapping[str, RelationSource]]

_RESERVED = ("self", "this")
_CEL_TYPES = ("bool", "bytes", "double", "dyn", "int", "list", "map", "null_type", "string", "type", "uint")


def validate(source: Source) -> None:
    """Raises `Rejected` for the first mistake. The expressions of conditions are checked as they are compiled."""
    _check_names(source)
    types = {each.name: {relation.name: relation for relation in each.relations} for each in source.types}
    references = _References(types, {each.name for each in source.conditions})
    for kind, relations in types.items():
        for relation in relations.values():
            references.check(kind, relation)
        _check_computed(relations)
    _check_possible(types, references)
    for relation in types.get("path", {}).values():
        if any(excluded for _, excluded in operands(relation.expression)):
            raise rejected(
                relation.name,
                "'but not' cannot be used on the type path, since another spelling of a path would escape it; "
                "use a deny, which covers every spelling",
            )


def _check_names(source: Source) -> None:
    _check_distinct("type", [each.name for each in source.types], limits.TYPES)
    relations = [relation.name for each in source.types for relation in each.relations]
    if len(relations) > limits.RELATIONS:
        raise rejected(relations[limits.RELATIONS], f"a schema may have at most {limits.RELATIONS} relations")
    for each in source.types:
        _check_unreserved("type", each.name)
        try:
            names.split_resource(each.name)
        except Invalid:
            raise rejected(
                each.name, "a type's name is up to 64 letters, digits, '_', '.' or '-', and starts with no '.' or '-'"
            ) from None
        _check_distinct("relation", [relation.name for relation in each.relations], limits.RELATIONS)
    for name in relations:
        _check_unreserved("relation", name)
        _check_word("relation", name)
        if name == names.OWNER_ACTION:
            raise rejected(name, f"a relation cannot be called {name}, which comes only with ownership")
        try:
            names.action(name)
        except Invalid as error:
            raise rejected(name, f"a relation's name {error.detail}") from None
    _check_distinct("condition", [each.name for each in source.conditions], limits.CONDITIONS)
    length = 0
    for condition in source.conditions:
        _check_condition(condition)
        length += len(condition.expression)
        if length > limits.EXPRESSIONS_CHARS:
            raise rejected(condition.name, f"conditions may hold at most {limits.EXPRESSIONS_CHARS} characters in all")


def _check_condition(condition: ConditionSource) -> None:
    _check_word("condition", condition.name)
    _check_distinct("parameter", [name for name, _ in condition.parameters], limits.PARAMETERS)
    for name, _ in condition.parameters:
        _check_word("parameter", name)
        if "." in name:
            raise rejected(name, "a parameter's name must not hold '.'")
        if name in _CEL_TYPES:
            raise rejected(name, f"a parameter cannot be called {name}, which is a type in CEL")


def _check_distinct(what: str, words: Sequence[str], most: int) -> None:
    seen: set[str] = set()
    for word in words:
        if word in seen:
            raise rejected(word, f"the {what} {_shown(word)} is defined twice")
        if len(seen) == most:
            raise rejected(word, f"there may be at most {most} {what}s")
        seen.add(word)


def _check_unreserved(what: str, name: str) -> None:
    if name in _RESERVED:
        raise rejected(name, f"a {what} cannot be called {name}, which is reserved")


def _check_word(what: str, name: str) -> None:
    if len(name) > limits.NAME_CHARS or not name.isprintable():
        raise rejected(name, f"a {what}'s name is up to {limits.NAME_CHARS} visible characters")


class _References:
    """Checks that every name in an expression is defined, and is what its place needs."""

    def __init__(self, types: _Types, conditions: Collection[str]) -> None:
        self._types = types
        self._conditions = conditions
        self._linked: dict[tuple[str, str], set[str]] = {}
        self._having: dict[str, set[str]] = defaultdict(set)
        for kind, relations in types.items():
            for name in relations:
                self._having[name].add(kind)

    def check(self, kind: str, relation: RelationSource) -> None:
        first: Direct | None = None
        for operand, _ in operands(relation.expression):
            match operand:
                case Computed(name):
                    self._relation(kind, name)
                case Linked():
                    self.targets(kind, operand)
                case Direct(admitted):
                    for each in admitted:
                        self._check_admitted(each)
                    first = first or operand
                    if operand != first:
                        raise rejected(admitted[0].type, "a relation's bracketed lists must all be the same")

    def targets(self, kind: str, linked: Linked) -> set[str]:
        """The types that a link may lead to and that have the relation. There is at least one."""
        if (kind, linked.link) not in self._linked:
            self._linked[kind, linked.link] = self._leads_to(kind, linked.link)
        kinds = self._linked[kind, linked.link]
        if targets := kinds & self._having[linked.relation]:
            return targets
        known = {name for each in kinds for name in self._types.get(each, ())}
        raise _unknown(linked.relation, f"no type that {linked.link} admits has a relation", known)

    def _leads_to(self, kind: str, link: str) -> set[str]:
        expression = self._relation(kind, link).expression
        if not isinstance(expression, Direct):
            raise rejected(link, f"{link} follows 'from', so it must be defined as a bracketed list and nothing else")
        for each in expression.admitted:
            self._check_admitted(each)
            if each.relation or each.wildcard:
                raise rejected(link, f"{link} follows 'from', so it may admit only plain types, not {each}")
        return {each.type for each in expression.admitted}

    def _relation(self, kind: str, name: str) -> RelationSource:
        if name not in self._types[kind]:
            raise _unknown(name, f"the type {kind} has no relation", self._types[kind])
        return self._types[kind][name]

    def _check_admitted(self, admitted: Admitted) -> None:
        if admitted.type not in self._types:
            raise _unknown(admitted.type, "there is no type", self._types)
        if admitted.relation:
            self._relation(admitted.type, admitted.relation)
        if admitted.condition and admitted.condition not in self._conditions:
            raise _unknown(admitted.condition, "there is no condition", self._conditions)


def _unknown(word: str, start: str, known: Iterable[str]) -> Exception:
    folded = {each.lower(): each for each in sorted(known)}
    near = get_close_matches(_shown(word).lower(), folded, n=1)
    return rejected(word, f"{start} {_shown(word)}" + (f"; did you mean {folded[near[0]]}?" if near else ""))


def _shown(word: str) -> str:
    return word[:64] if word.isprintable() else ascii(word[:64])


def _check_computed(relations: Mapping[str, RelationSource]) -> None:
    """Refuses a loop, and a chain too long to follow."""
    uses: dict[str, list[str]] = {
        name: [each.relation for each, _ in operands(relation.expression) if isinstance(each, Computed)]
        for name, relation in relations.items()
    }
    lengths: dict[str, int] = {}
    try:
        for name in TopologicalSorter(uses).static_order():
            lengths[name] = 1 + max((lengths[each] for each in uses[name]), default=0)
            if lengths[name] > limits.COMPUTED_CHAIN:
                raise rejected(
                    relations[name].name,
                    f"{name} starts a chain of more than {limits.COMPUTED_CHAIN} relations, each defined by the next",
                )
    except CycleError as error:
        ring = error.args[1][:0:-1]
        start = ring.index(next(filter(set(ring).__contains__, relations)))
        loop = ring[start:] + ring[: start + 1]
        path = " -> ".join(loop if len(loop) <= 8 else [*loop[:6], "...", loop[-1]])
        raise rejected(relations[loop[0]].name, f"{loop[0]} is defined by itself: {path}") from None


def _check_possible(types: _Types, references: _References) -> None:
    """Refuses a relation that no entries could make true, by spreading truth from the plain types in lists."""
    waiting: dict[Hashable, int] = {}
    dependants: dict[Hashable, list[Hashable]] = defaultdict(list)

    def needs(node: Hashable, count: int, inputs: Iterable[Hashable]) -> Hashable:
        waiting[node] = count
        for each in inputs:
            dependants[each].append(node)
        return node

    def node_of(kind: str, expression: Expression) -> Hashable:
        match expression:
            case Computed(name):
                return kind, name
            case Linked(name, link):
                if (node := (kind, name, link)) in waiting:
                    return node
                return needs(node, 1, ((each, name) for each in references.targets(kind, expression)))
            case Direct(admitted):
                return needs(object(), 1, ((each.type, each.relation) if each.relation else None for each in admitted))
            case AnyOf(parts):
                return needs(object(), 1, [node_of(kind, each) for each in parts])
            case AllOf(parts):
                return needs(object(), len(parts), [node_of(kind, each) for each in parts])
            case ButNot(base, excluded):
                return needs(object(), 2, [node_of(kind, base), node_of(kind, excluded)])

    for kind, relations in types.items():
        for name, relation in relations.items():
            needs((kind, name), 1, [node_of(kind, relation.expression)])
    reached: list[Hashable] = [None]
    while reached:
        for node in dependants[reached.pop()]:
            waiting[node] -= 1
            if waiting[node] == 0:
                reached.append(node)
    for kind, relations in types.items():
        for name in relations:
            if waiting[kind, name] > 0:
                raise rejected(
                    name, f"{name} of {kind} needs something that no entries can make true, as it ends in no plain type"
                )
