"""Narrows many filters, path patterns or sets of tags down to the few that might match a resource."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar

from grantlog import names
from grantlog.names import paths
from grantlog.scheduling.effort import spend
from projections.views.sieve import Sieve, literals_in

T = TypeVar("T", str, tuple[str, ...])

_ONE = "\0one"
_REST = "\0rest"
_UNSIFTED = 8


class _Node(Generic[T]):
    __slots__ = ("children", "patterns", "sieve")

    def __init__(self) -> None:
        self.children: dict[str, _Node[T]] = {}
        self.patterns: set[T] = set()
        self.sieve: Sieve[T] | None = None


def filter_steps(resource: str) -> list[str]:
    return level_steps(resource.removeprefix("topic:").split("/"))


def filter_literals(resource: str) -> list[str]:
    return literals_in(resource.removeprefix("topic:").split("/"))


def path_literals(resource: str) -> list[str]:
    return literals_in(paths.segments(names.fold(resource.removeprefix("path:"))))


def level_steps(levels: Iterable[str]) -> list[str]:
    return [_REST if level == "#" else _ONE if level == "+" or "${" in level else level for level in levels]


def path_steps(resource: str) -> list[str]:
    """Folded, since a rule may ignore case."""
    return segment_steps(paths.segments(names.fold(resource.removeprefix("path:"))))


def segment_steps(segments: Sequence[str]) -> list[str]:
    """A final `*` also matches its parent, so it is filed as the rest."""
    steps: list[str] = []
    for depth, segment in enumerate(segments, 1):
        if segment == "**" or (segment == "*" and depth == len(segments)):
            return [*steps, _REST]
        steps.append(_ONE if paths.has_wildcard(segment) or "${" in segment else segment)
    return steps


class PatternIndex(Generic[T]):
    """A trie. It may offer a pattern that does not match, but never misses one that does."""

    def __init__(self, literals: Callable[[T], Iterable[str]] | None = None) -> None:
        """`literals` gives texts that every name holds which a pattern matches. They narrow what the trie cannot."""
        self._root: _Node[T] = _Node()
        self._literals: Callable[[T], Iterable[str]] | None = literals

    def add(self, steps: Sequence[str], pattern: T) -> None:
        node = self._root
        for step in steps:
            node = node.children.get(step) or node.children.setdefault(step, _Node())
        node.patterns.add(pattern)
        if self._literals is None:
            return
        if node.sieve is not None:
            node.sieve.add(pattern, self._literals(pattern))
        elif len(node.patterns) > _UNSIFTED:
            node.sieve = Sieve()
            for each in sorted(node.patterns):
                node.sieve.add(each, self._literals(each))

    def remove(self, steps: Sequence[str], pattern: T) -> None:
        trail = [self._root]
        for step in steps:
            trail.append(trail[-1].children[step])
        trail[-1].patterns.remove(pattern)
        if (sieve := trail[-1].sieve) is not None:
            sieve.remove(pattern)
        for step in reversed(steps):
            node = trail.pop()
            if node.patterns or node.children:
                break
            del trail[-1].children[step]

    def candidates(self, levels: Sequence[str], name: str = "") -> list[T]:
        """The patterns that might match a name with these levels. An index with `literals` needs the `name`."""
        ends: list[_Node[T]] = []
        nodes = [self._root]
        for level in levels:
            below = []
            for node in nodes:
                children = node.children
                if _REST in children:
                    ends.append(children[_REST])
                if level in children:
                    below.append(children[level])
                if _ONE in children:
                    below.append(children[_ONE])
            if not below:
                break
            if len(nodes := below) > _UNSIFTED:
                spend(len(nodes) // 4)
        else:
            for node in nodes:
                ends.append(node)
                if _REST in node.children:
                    ends.append(node.children[_REST])
        found: list[T] = []
        for node in ends:
            found += node.patterns if node.sieve is None else node.sieve.passing(name)
        if len(found) > _UNSIFTED:
            spend(len(found) // 2)
        return found

    def overlapping(self, steps: Sequence[str]) -> Iterator[T]:
        """The patterns that might match a name which a pattern with these steps matches too. A live iterator."""
        waiting = [(self._root, 0)]
        while waiting:
            spend(1)
            node, depth = waiting.pop()
            step = steps[depth] if depth < len(steps) else None
            if step in (None, _REST):
                yield from node.patterns
            if step == _REST:
                waiting += ((child, depth) for child in node.children.values())
                continue
            if _REST in node.children:
                yield from node.children[_REST].patterns
            if step == _ONE:
                waiting += ((child, depth + 1) for name, child in node.children.items() if name != _REST)
            elif step is not None:
                waiting += ((node.children[name], depth + 1) for name in (step, _ONE) if name in node.children)

    def subsets(self, first: str, steps: Iterable[str]) -> list[T]:
        """The patterns filed under `first` and then any of `steps`, in that order."""
        nodes = [self._root.children[first]] if first in self._root.children else []
        for step in steps:
            if len(nodes) > _UNSIFTED:
                spend(len(nodes) // 16)
            nodes += [node.children[step] for node in nodes if step in node.children]
        return [pattern for node in nodes for pattern in node.patterns]
