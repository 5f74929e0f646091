"""Compiles an expression over typed parameters, as a schema's conditions are."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from grantlog.conditions import library, limits
from grantlog.conditions.cost import Bound, cost_of
from grantlog.conditions.parameters import TIMES, split
from grantlog.conditions.syntax import Node, Rejected, tree_of

# Each parameter's name and type.
Signature: TypeAlias = tuple[tuple[str, str], ...]


class Program(NamedTuple):
    """The library's expression, which takes what `parameters.converter` gives, and the bound on its cost."""

    expression: Any
    cost: Bound


@lru_cache(maxsize=limits.CACHED_WRITTEN)
def compile_typed(signature: Signature, text: str) -> Program:
    """Raises `Rejected`, or `ImportError` on a node without the library."""
    library.check_text(text)
    declared = library.compiled(_environment(signature, declared=True), text)
    tree = tree_of(declared.serialize())
    if (result := declared.return_type().name()) != "BOOL":
        raise Rejected(tree.offset, f"must be true or false, but is of type {result.lower()}")
    cost_of(tree)
    library.check_literals(tree)
    try:
        expression = library.compiled(_environment(signature), _reading_times(text, tree, dict(signature)))
        return Program(expression, cost_of(tree_of(expression.serialize())))
    except Rejected as error:
        raise Rejected(tree.offset, str(error)) from None


def _reading_times(text: str, tree: Node, parameters: Mapping[str, str]) -> str:
    """With `timestamp(t)` for each use of a timestamp `t`, and likewise for durations."""
    times = {name: kind for name, kind in parameters.items() if kind in TIMES}
    for offset, name in sorted(set(_uses(tree, frozenset(times))), reverse=True):
        if not text.startswith(name, offset):
            raise Rejected(offset, f"write {name} without a dot before it")
        text = f"{text[:offset]}{times[name]}({name}){text[offset + len(name) :]}"
    return text


def _uses(node: Node, names: frozenset[str]) -> Iterator[tuple[int, str]]:
    if node.kind == "identifier" and node.name in names:
        yield node.offset, node.name
    for index, child in enumerate(node.children):
        hidden = node.kind == "loop" and index > 0
        yield from _uses(child, names - {node.name} if hidden else names)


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
