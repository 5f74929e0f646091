"""Which nodes of a graph hold, by the well-founded semantics.

A cycle proves nothing, so a node holds only by a finite chain down to the caller. A node that excludes itself through
a cycle is neither true nor false, like one that rests on an `Unknown`. Each pass is linear in the size of the graph.
"""

from collections.abc import Collection, Iterable, Mapping

from grantlog.scheduling.effort import spend
from projections.graph.nodes import Edge, Join, Node, Unknown, Why

Proofs = dict[Node, Edge | Join]
"""The nodes that hold, each with a way that rests only on nodes before it."""

_NOTHING, _EVERYTHING = Why(0), ~Why(0)


class Solver:
    def __init__(self, edges: Iterable[Edge], joins: Collection[Join], denied: Mapping[Node, Unknown]) -> None:
        self._joins, self._denied = joins, denied
        self._leaves: list[Edge] = []
        self._resting_on: dict[Node, list[Edge | Join]] = {}
        self.ways: dict[Node, list[Edge | Join]] = {}
        for edge in edges:
            spend(1)
            self.ways.setdefault(edge.node, []).append(edge)
            (self._leaves if edge.lower is None else self._resting_on.setdefault(edge.lower, [])).append(edge)
        for join in joins:
            self.ways.setdefault(join.node, []).append(join)
            for node in join.needed:
                self._resting_on.setdefault(node, []).append(join)

    def bounds(self, hoping: Why = _NOTHING) -> tuple[Proofs, Proofs]:
        """The nodes that hold, and those that may. What is unknown for a reason in `hoping` turns out for the best."""
        excludes = any(join.excluded is not None for join in self._joins)
        true: Proofs = {}
        while True:
            possible = self._least(_EVERYTHING & ~hoping, true)
            before, true = true, self._least(hoping, possible)
            if not excludes or len(true) == len(before):
                return true, possible

    def _least(self, passing: Why, against: Collection[Node]) -> Proofs:
        found: Proofs = {}
        waiting: list[Edge | Join] = list(self._leaves)
        lacking = {join: len(join.needed) for join in self._joins}
        spend(len(lacking) // 8)
        for way in waiting:
            spend(1)
            if isinstance(way, Join):
                lacking[way] -= 1
                if lacking[way] or way.excluded in against:
                    continue
            node = way.node
            if node in found or (way.unknown is not None and way.unknown.why not in passing):
                continue
            if node not in self._denied or self._denied[node].why in passing:
                found[node] = way
                waiting += self._resting_on.get(node, ())
        return found
