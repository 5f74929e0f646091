"""Tells apart patterns that have one place in a trie, such as `/files/*-1.pdf` and `/files/*-2.pdf`."""

import re
from collections.abc import Iterable
from typing import Generic, TypeVar

from grantlog.scheduling.effort import spend

T = TypeVar("T")

_LONGEST = 6
_NOT_LITERAL = re.compile(r"[*?+#]|\$\{\w*\}|%2[Ff]")


def literals_in(parts: Iterable[str]) -> list[str]:
    """Texts that any name holds which these levels or segments match. An encoded slash has two spellings."""
    return [text for part in parts for text in _NOT_LITERAL.split(part) if text]


class Sieve(Generic[T]):
    """Each pattern is filed under a *mark*: the piece of its literal text that the fewest others are filed under."""

    def __init__(self) -> None:
        self._marked: dict[str, set[T]] = {}
        self._marks: dict[T, str] = {}

    def add(self, pattern: T, literals: Iterable[str]) -> None:
        best, fewest = "", len(self._marks) + 1
        for text in sorted(literals, key=len, reverse=True):
            for start in range(max(len(text) - _LONGEST, 0) + 1):
                mark = text[start : start + _LONGEST]
                if (count := len(self._marked.get(mark, ()))) < fewest:
                    best, fewest = mark, count
                if not fewest:
                    break
        self._marks[pattern] = best
        self._marked.setdefault(best, set()).add(pattern)

    def remove(self, pattern: T) -> None:
        mark = self._marks.pop(pattern)
        self._marked[mark].remove(pattern)
        if not self._marked[mark]:
            del self._marked[mark]

    def passing(self, name: str) -> list[T]:
        """Those whose mark is in the name."""
        marked, lengths = self._marked, range(_LONGEST + 1)
        looking, slicing = len(marked) * (1 + len(name) // 100), 2 * len(name) * len(lengths)
        spend(min(looking, slicing) // 20)
        if looking <= slicing:
            marks: Iterable[str] = [mark for mark in marked if mark in name]
        else:
            marks = marked.keys() & {name[start : start + it] for it in lengths for start in range(len(name) + 1 - it)}
        return [pattern for mark in marks for pattern in marked[mark]]
