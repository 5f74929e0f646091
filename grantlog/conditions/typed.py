"""Compiles an expression over typed parameters, as a schema's conditions are."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from grantlog.caches import MIB, remembered
from grantlog.conditions import library, limits
from grantlog.conditions.cost import ZONED, Bound, cost_of
from grantlog.conditions.parameters import TIMES, check_pattern, check_zone, split
from grantlog.conditions.syntax import Node, Rejected, tree_of

# Each parameter's name and type.
Signature: TypeAlias = tuple[tuple[str, str], ...]
# A parameter, and what its value must pass before the expression is given it.
Guard: TypeAlias = tuple[str, Callable[[str], None]]


class Program(NamedTuple):
    """The library's expression, which takes what `parameters.converter` gives, and the bound on its cost."""

    expression: Any
    cost: Bound
    guards: tuple[Guard, ...]


@remembered(16 * MIB, lambda signature, text: 200 * len(signature) + library.compiled_bytes(text))
def compile_typed(signature: Signature, text: str) -> Program:
    """Raises `Rejected`, or `ImportError` on a node without the library."""
    library.check_text(text)
    declared = library.compiled(_environment(signature, declared=True), text)
    tree = tree_of(declared.serialize())
    _check_undotted(tree, text)
    if (result := declared.return_type().name()) != "BOOL":
        raise Rejected(tree.offset, f"must be true or false, but is of type {result.lower()}")
    strings = frozenset(name for name, kind in signature if kind == "string")
    guards: list[Guard] = []
    guarded = _guarded(tree, strings, guards)
    cost_of(guarded)
    library.check_literals(guarded)
    try:
        expression = library.compiled(_environment(signature), _reading_times(text, tree, dict(signature)))
        bound = cost_of(_guarded(tree_of(expression.serialize()), strings, []))
        return Program(expression, bound, tuple(dict.fromkeys(guards)))
    except Rejected as error:
        raise Rejected(tree.offset, str(error)) from None


def _check_undotted(node: Node, text: str) -> None:
    """`.name` would reach a parameter that a macro's variable hides, which the tree does not show."""
    if node.kind == "identifier" and text.startswith(".", node.offset) and not node.name.startswith("@"):
        raise Rejected(node.offset, f"write {node.name} without a dot before it")
    for child in node.children:
        _check_undotted(child, text)


def _guarded(node: Node, strings: frozenset[str], guards: list[Guard]) -> Node:
    """Adds a guard for each parameter that is a pattern or a zone, and puts in its place the dearest that passes."""
    children = [_guarded(child, visible, guards) for child, visible in _scopes(node, strings)]
    if node.kind == "call" and len(children) == 2 and children[1].kind == "identifier" and children[1].name in strings:
        given = children[1]
        if node.name == "matches":
            guards.append((given.name, check_pattern))
            children[1] = Node("string", given.offset, "a" * limits.GIVEN_PATTERN_SIZE)
        elif node.name in ZONED:
            guards.append((given.name, check_zone))
            children[1] = Node("string", given.offset, "UTC")
    return node._replace(children=tuple(children))


def _reading_times(text: str, tree: Node, parameters: Mapping[str, str]) -> str:
    """With `timestamp(t)` for each use of a timestamp `t`, and likewise for durations."""
    times = {name: kind for name, kind in parameters.items() if kind in TIMES}
    for offset, name in sorted(set(_uses(tree, frozenset(times))), reverse=True):
        text = f"{text[:offset]}{times[name]}({name}){text[offset + len(name) :]}"
    return text


def _uses(node: Node, names: frozenset[str]) -> Iterator[tuple[int, str]]:
    if node.kind == "identifier" and node.name in names:
        yield node.offset, node.name
    for child, visible in _scopes(node, names):
        yield from _uses(child, visible)


def _scopes(node: Node, names: frozenset[str]) -> Iterator[tuple[Node, frozenset[str]]]:
    """Each child, with those of the parameters that a macro's variable does not hide there."""
    for index, child in enumerate(node.children):
        yield child, names - {node.name} if node.kind == "loop" and index > 0 else names


@lru_cache(maxsize=64)
def _environment(signature: Signature, declared: bool = False) -> Any:
    """The declared one has the types as they are written. It serves only to find mistakes."""
    from cel_expr_python import cel

    address = cel.Type.AbstractType("ipaddress", [])

    def type_of(kind: str, contained: bool = False) -> Any:
        outer, inner = split(kind)
        if outer == "list":
            return cel.Type.List(type_of(inner, contained=True))
        if outer == "map":
            return cel.Type.Map(cel.Type.STRING, type_of(inner, contained=True))
        if kind == "ipaddress":
            return address if declared else cel.Type.DYN
        if kind in TIMES and not (declared or contained):
            return cel.Type.STRING
        return cel.Type.DYN if kind == "any" else getattr(cel.Type, kind.upper())

    return library.environment({name: type_of(kind) for name, kind in signature}, address if declared else None)
