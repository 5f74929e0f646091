"""The resources that an app's grants, or its denies, are on: in order, for listings. No check reads it."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import filterfalse, groupby
from typing import Self

from sortedcontainers import SortedList

from grantlog.aggregates.scoped_rule import ScopedRule
from projections.pacing import chunks

ListingKey = tuple[str, str, bool, tuple[str, ...]]


def listing_key(rule: ScopedRule) -> ListingKey:
    return rule.resource, rule.subject, rule.tags is not None, rule.tags or ()


class ResourceOrder:
    """Each level's resources apart, with how many rules are on each."""

    def __init__(self) -> None:
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)
        self._sorted: dict[str, SortedList[str]] = defaultdict(SortedList)

    def starting_at(self, level: str | None, start: str) -> Iterator[tuple[str, int]]:
        """Each resource with its number of rules, of one level or with None of all. A live iterator."""
        levels = [name for name in self._sorted if level in (None, name)]
        for resource, _ in groupby(heapq.merge(*(self._sorted[it].irange(start) for it in levels))):
            yield resource, sum(self._counts[name].get(resource, 0) for name in levels)

    def add(self, level: str, resource: str) -> None:
        counts = self._counts[level]
        counts[resource] = count = counts.get(resource, 0) + 1
        if count == 1:
            self._sorted[level].add(resource)

    def add_all(self, level: str, resources: list[str]) -> None:
        counts = self._counts[level]
        if new := list(filterfalse(counts.__contains__, dict.fromkeys(resources))):
            self._sorted[level].update(new)
        counts.update(resources)

    def remove(self, level: str, resource: str) -> None:
        counts = self._counts[level]
        counts[resource] -= 1
        if not counts[resource]:
            counts.pop(resource)
            self._sorted[level].remove(resource)

    def copy_to(self, empty: Self) -> Iterator[None]:
        """Of one that does not change meanwhile."""
        for level, counts in self._counts.items():
            empty._counts[level] = counts.copy()
            for resources in chunks(self._sorted.get(level, ())):
                empty._sorted[level].update(resources)
                yield None

    def add_unsorted(self, level: str, resource: str, count: int) -> None:
        """For a copy of one that moves on. Then call `sort_like`, and `complete` for what has changed there."""
        counts = self._counts[level]
        counts[resource] = counts.get(resource, 0) + count

    def sort_like(self, original: Self) -> Iterator[None]:
        for level, counts in self._counts.items():
            for resources in chunks(list(original._sorted.get(level, ()))):
                self._sorted[level].update(filter(counts.__contains__, resources))
                yield None

    def complete(self, level: str, resource: str) -> None:
        if resource in self._counts.get(level, ()) and resource not in self._sorted[level]:
            self._sorted[level].add(resource)
