"""An upper bound on the work of an evaluation, as a polynomial in what is read.

The library bounds only the number of iterations, and one iteration can double a string or run a regular expression.
A unit is about the work of touching one byte.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from grantlog.conditions import limits
from grantlog.conditions.syntax import Node, Rejected

# Coefficients by the powers of two variables: the length of the longest list or map read, and the size of all of it.
Bound: TypeAlias = Mapping[tuple[int, int], int]

# The size of a value, beside its text.
VALUE = 32
# How many of these units make one of a check's steps.
PER_STEP = 1_000
_STEP = 64
_SLOW_CALL = 2_000
# A condition that passes the limit with so little to read is refused when it is written.
_SMALL = (2, 128)

ZONED = frozenset(
    f"get{part}"
    for part in (
        *("FullYear", "Month", "Date", "DayOfMonth", "DayOfWeek", "DayOfYear"),
        *("Hours", "Minutes", "Seconds", "Milliseconds"),
    )
)
_SLOW = ZONED | {"ipaddress", "in_cidr", "timestamp", "duration"}
_LOGICAL = {"_&&_", "_||_", "!_", "@not_strictly_false"}
_COMPARING = {"_==_", "_!=_", "_<_", "_<=_", "_>_", "_>=_", "startsWith", "endsWith"}
_NUMERIC = {"_-_", "_*_", "_/_", "_%_", "-_", "@in", "size", "int", "uint", "double", "bool", "type"}
_COPYING = {"dyn", "string", "bytes", "lowerAscii", "upperAscii", "trim"}


def at(bound: Bound, length: int, size: int) -> int:
    total = 0
    for (i, j), coefficient in bound.items():
        total += coefficient * length**i * size**j
    return total


def cost_of(tree: Node) -> Bound:
    """Raises `Rejected` for a function with no known bound, and if even small values would pass the limit."""
    return _estimate(tree, {})[0]


def _sum(*terms: Bound | int) -> Bound:
    total: dict[tuple[int, int], int] = {}
    for term in terms:
        for powers, coefficient in ({(0, 0): term} if isinstance(term, int) else term).items():
            total[powers] = total.get(powers, 0) + coefficient
    return total


def _product(a: Bound, b: Bound | int) -> Bound:
    return _sum(*({(i + k, j + m): x * y} for (i, j), x in a.items() for (k, m), y in _sum(b).items()))


def _most(*bounds: Bound) -> Bound:
    return {powers: max(each.get(powers, 0) for each in bounds) for bound in bounds for powers in bound}


class _Extent(NamedTuple):
    """Bounds on a value: its whole size, the length of any list or map in it, and the size of any one part."""

    size: Bound
    length: Bound
    part: Bound

    def element(self) -> "_Extent":
        return self._replace(size=self.part)


_SCALAR = _Extent(_sum(VALUE), {}, {})
_INPUT = _Extent({(0, 1): 1}, {(1, 0): 1}, {(0, 1): 1})


def _estimate(node: Node, scope: Mapping[str, _Extent]) -> tuple[Bound, _Extent]:
    if node.kind == "loop":
        cost, extent = _loop(node, scope)
    else:
        estimates = [_estimate(child, scope) for child in node.children]
        own, extent = _operation(node, [extent for _, extent in estimates], scope)
        cost = _sum(_STEP, own, *(cost for cost, _ in estimates))
    if at(cost, *_SMALL) > limits.COST:
        raise Rejected(node.offset, f"may cost more than {limits.COST} units to evaluate")
    return cost, extent


def _loop(node: Node, scope: Mapping[str, _Extent]) -> tuple[Bound, _Extent]:
    source, initial, test, step, _ = node.children
    start, over = _estimate(source, scope)
    # The accumulator counts as a scalar, so the step's extent is what one iteration adds to it.
    inner = {**scope, node.name: over.element()}
    each, added = _estimate(step, inner)
    cost = _sum(_STEP, start, _product(over.length, _sum(each, _estimate(test, inner)[0])))
    if initial.kind != "list":
        return cost, _SCALAR
    copying = _product(_product(over.length, over.length), VALUE)
    size = _sum(VALUE, _product(over.length, added.size))
    return _sum(cost, copying), _Extent(size, _most(over.length, added.length), added.part)


def _operation(node: Node, given: list[_Extent], scope: Mapping[str, _Extent]) -> tuple[Bound, _Extent]:
    match node.kind:
        case "string" | "constant":
            return {}, _Extent(_sum(VALUE, len(node.name.encode())), {}, {})
        case "identifier":
            return {}, scope.get(node.name, _SCALAR if node.name.startswith("@") else _INPUT)
        case "select":
            return {}, given[0].element()
        case "has":
            return {}, _SCALAR
        case "list" | "map":
            sizes = [each.size for each in given]
            size = _sum(VALUE, *sizes)
            return size, _Extent(size, _most(_sum(len(given)), *(each.length for each in given)), _most(*sizes))
    return _call(node, given)


def _call(node: Node, given: list[_Extent]) -> tuple[Bound, _Extent]:
    name, first, last = node.name, given[0], given[-1]
    size = _sum(*(each.size for each in given))
    if name in _LOGICAL:
        return {}, _SCALAR
    if name in _COMPARING:
        return min(first.size, last.size, key=lambda bound: at(bound, limits.READ_VALUES, limits.READ_BYTES)), _SCALAR
    if name in _NUMERIC:
        return size, _SCALAR
    if name in _SLOW:
        return _sum(_SLOW_CALL, _product(size, 8)), _Extent(_sum(2 * VALUE), {}, {})
    if name in _COPYING:
        return _product(size, 2), first._replace(size=_sum(size, VALUE))
    match name:
        case "_[_]":
            return last.size, first.element()
        case "_?_:_":
            return {}, _Extent(*map(_most, given[1], last))
        case "_+_":
            return size, _Extent(size, _sum(first.length, last.length), _most(first.part, last.part))
        case "contains":
            return _product(first.size, last.size), _SCALAR
        case "split":
            pieces = _Extent(_product(first.size, VALUE + 1), first.size, first.size)
            return _sum(pieces.size, _product(first.size, given[1].size)), pieces
        case "matches":
            return _sum(_SLOW_CALL, _product(_sum(100, first.size), 4 * pattern_size(node.children[-1].name))), _SCALAR
    raise Rejected(node.offset, f"a condition cannot call {name}")


def pattern_size(pattern: str) -> int:
    """A bound on the size of a regular expression once its counted repeats and Unicode classes are written out."""
    repeats = [max(int(low), int(high or 0), 1) for low, high in re.findall(r"\{([0-9]+),?([0-9]*)\}", pattern)]
    size = len(pattern.encode()) + 1_000 * pattern.lower().count(r"\p")
    if pattern.isascii() and not re.search(r"\)\{|\\[pPQx]", pattern):
        return size + 4 * sum(repeats)  # Each repeat is of one character.
    return size * min(math.prod(repeats), 1_000)  # RE2 refuses more.
