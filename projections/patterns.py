"""Narrows many filters or path patterns down to the few that might match a name."""

from collections.abc import Sequence

from grantlog import names, paths

_ONE = "\0one"
_REST = "\0rest"


class _Node:
    __slots__ = ("children", "resources")

    def __init__(self) -> None:
        self.children: dict[str, _Node] = {}
        self.resources: set[str] = set()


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


class PatternIndex:
    """A trie over levels. It may offer a pattern that does not match, but never misses one that does."""

    def __init__(self) -> None:
        self._root = _Node()

    def add(self, steps: Sequence[str], resource: str) -> None:
        node = self._root
        for step in steps:
            node = node.children.setdefault(step, _Node())
        node.resources.add(resource)

    def remove(self, steps: Sequence[str], resource: str) -> None:
        trail = [self._root]
        for step in steps:
            trail.append(trail[-1].children[step])
        trail[-1].resources.remove(resource)
        for step in reversed(steps):
            node = trail.pop()
            if node.resources or node.children:
                break
            del trail[-1].children[step]

    def candidates(self, levels: Sequence[str]) -> list[str]:
        found: list[str] = []
        nodes = [self._root]
        for level in levels:
            below = []
            for node in nodes:
                children = node.children
                if _REST in children:
                    found += children[_REST].resources
                if level in children:
                    below.append(children[level])
                if _ONE in children:
                    below.append(children[_ONE])
            if not below:
                return found
            nodes = below
        for node in nodes:
            found += node.resources
            if _REST in node.children:
                found += node.children[_REST].resources
        return found
