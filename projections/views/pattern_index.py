"""Narrows many filters, path patterns or sets of tags down to the few that might match a resource."""

from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

from grantlog import names
from grantlog.names import paths

T = TypeVar("T", str, tuple[str, ...])

_ONE = "\0one"
_REST = "\0rest"


class _Node(Generic[T]):
    __slots__ = ("children", "patterns")

    def __init__(self) -> None:
        self.children: dict[str, _Node[T]] = {}
        self.patterns: set[T] = set()


def filter_steps(resource: str) -> list[str]:
    levels = resource.removeprefix("topic:").split("/")
    return [_REST if level == "#" else _ONE if level == "+" or "${" in level else level for level in levels]


def path_steps(resource: str) -> list[str]:
    """Folded, since a rule may ignore case. A final `*` also matches its parent, so it is filed as the rest."""
    segments = paths.segments(names.fold(resource.removeprefix("path:")))
    steps: list[str] = []
    for depth, segment in enumerate(segments, 1):
        if segment == "**" or (segment == "*" and depth == len(segments)):
            return [*steps, _REST]
        steps.append(_ONE if paths.has_wildcard(segment) or "${" in segment else segment)
    return steps


class PatternIndex(Generic[T]):
    """A trie. It may offer a pattern that does not match, but never misses one that does."""

    def __init__(self) -> None:
        self._root: _Node[T] = _Node()

    def add(self, steps: Sequence[str], pattern: T) -> None:
        node = self._root
        for step in steps:
            node = node.children.setdefault(step, _Node())
        node.patterns.add(pattern)

    def remove(self, steps: Sequence[str], pattern: T) -> None:
        trail = [self._root]
        for step in steps:
            trail.append(trail[-1].children[step])
        trail[-1].patterns.remove(pattern)
        for step in reversed(steps):
            node = trail.pop()
            if node.patterns or node.children:
                break
            del trail[-1].children[step]

    def candidates(self, levels: Sequence[str]) -> list[T]:
        """The patterns that might match a name with these levels."""
        found: list[T] = []
        nodes = [self._root]
        for level in levels:
            below = []
            for node in nodes:
                children = node.children
                if _REST in children:
                    found += children[_REST].patterns
                if level in children:
                    below.append(children[level])
                if _ONE in children:
                    below.append(children[_ONE])
            if not below:
                return found
            nodes = below
        for node in nodes:
            found += node.patterns
            if _REST in node.children:
                found += node.children[_REST].patterns
        return found

    def subsets(self, first: str, steps: Iterable[str]) -> list[T]:
        """The patterns filed under `first` and then any of `steps`, in that order."""
        nodes = [self._root.children[first]] if first in self._root.children else []
        for step in steps:
            nodes += [node.children[step] for node in nodes if step in node.children]
        return [pattern for node in nodes for pattern in node.patterns]
