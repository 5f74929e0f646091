"""One app's grants, laid out by level for the decision function."""

import heapq
from collections.abc import Hashable, Iterator
from itertools import groupby
from typing import Any

from sortedcontainers import SortedList

from grantlog.aggregates.grant import GrantKey, GrantRule
from grantlog.levels import GrantLevel
from projections.patterns import PatternIndex, filter_steps, path_steps
from projections.steps import results, smallest
from projections.tables import Journal, Table, discard

Holders = dict[str, GrantRule]
"""The grants on one resource or pattern, by subject."""
ListingKey = tuple[str, str, bool, tuple[str, ...]]


def listing_key(rule: GrantRule) -> ListingKey:
    return rule.resource, rule.subject, rule.tags is not None, rule.tags or ()


class Grants(Table[GrantRule], kind=GrantRule):
    def __init__(self, kind: type[GrantRule], app: str, journal: Journal) -> None:
        super().__init__(kind, app, journal)
        self.on_types: dict[str, Holders] = {}
        self.on_resources: dict[str, Holders] = {}
        self.on_patterns: dict[str, Holders] = {}
        self.on_tags: dict[str, dict[str, dict[Hashable, GrantRule]]] = {}
        """By type, subject and tags."""
        self.filters = PatternIndex()
        self.paths = PatternIndex()
        self._by_reach = {
            "app": self.on_types,
            "resource": self.on_resources,
            "filter": self.on_patterns,
            "path": self.on_patterns,
        }
        self._held: dict[str, dict[Hashable, GrantRule]] = {}
        self._counts: dict[str, dict[str, int]] = {}
        """How many grants each level has on each resource."""
        self._listed: dict[str, SortedList[str]] = {}
        """The same resources, in order."""

    def get(self, key: GrantKey) -> GrantRule | None:
        subject, resource, tags = key
        held = self._held.get(subject)
        return held.get(resource if tags is None else (resource, tags)) if held else None

    def find(self, attribute: str, value: Any) -> list[GrantRule]:
        if attribute == "subject":
            return list(self._held.get(value, {}).values())
        assert attribute == "resource"
        holders = self.on_resources.get(value) or self.on_patterns.get(value) or self.on_types.get(value) or {}
        tagged = (rule for held in self.on_tags.get(value, {}).values() for rule in held.values())
        found = list(holders.values())
        found += tagged
        return found

    def values(self) -> Iterator[GrantRule]:
        for held in self._held.values():
            yield from held.values()

    def by_tags(self, subject: str) -> list[GrantRule]:
        return [rule for tagged in self.on_tags.values() for rule in tagged.get(subject, {}).values()]

    def count(self, level: GrantLevel) -> int:
        return sum(self._counts.get(level, {}).values())

    def page(self, level: GrantLevel | None, prefix: str, after: ListingKey | None, limit: int) -> list[GrantRule]:
        """Grants whose resource starts with `prefix`, in `listing_key` order, without pauses."""
        rules = self.around(level, prefix, after[0] if after else "", limit)
        return list(results(smallest(rules, limit, listing_key, after, lambda rule: level in (None, rule.level))))

    def around(self, level: GrantLevel | None, prefix: str, start: str, count: int) -> list[GrantRule]:
        """The grants of whole resources that begin with `prefix`, unsorted, from the resource `start` on.

        Unless there are fewer, they include `count` of the level on resources beyond `start`.
        """
        levels = [name for name in self._listed if level in (None, name)]
        found: list[GrantRule] = []
        for resource, _ in groupby(heapq.merge(*(self._listed[it].irange(max(prefix, start)) for it in levels))):
            if count <= 0 or not resource.startswith(prefix):
                break
            found += self.find("resource", resource)
            if resource != start:
                count -= sum(self._counts[name].get(resource, 0) for name in levels)
        return found

    def _add(self, key: GrantKey, rule: GrantRule) -> None:
        subject, resource, tags = rule.subject, rule.resource, rule.tags
        if (held := self._held.get(subject)) is None:
            held = self._held[subject] = {}
        if tags is not None:
            held[resource, key[2]] = rule
            self.on_tags.setdefault(resource, {}).setdefault(subject, {})[key[2]] = rule
        else:
            held[resource] = rule
            index = self._by_reach[rule.reach]
            if (holders := index.get(resource)) is None:
                holders = index[resource] = {}
                if rule.reach == "filter":
                    self.filters.add(filter_steps(resource), resource)
                elif rule.reach == "path":
                    self.paths.add(path_steps(resource), resource)
            holders[subject] = rule
        level = rule.level
        if (counts := self._counts.get(level)) is None:
            counts = self._counts[level] = {}
            self._listed[level] = SortedList()
        counts[resource] = count = counts.get(resource, 0) + 1
        if count == 1:
            self._listed[level].add(resource)

    def _remove(self, key: GrantKey, rule: GrantRule) -> None:
        subject, resource, tags = key
        discard(self._held, subject, resource if tags is None else (resource, tags))
        if tags is not None:
            if discard(self.on_tags[resource], subject, tags) and not self.on_tags[resource]:
                del self.on_tags[resource]
        elif discard(self._by_reach[rule.reach], resource, subject):
            if rule.reach == "filter":
                self.filters.remove(filter_steps(resource), resource)
            elif rule.reach == "path":
                self.paths.remove(path_steps(resource), resource)
        counts = self._counts[rule.level]
        counts[resource] -= 1
        if not counts[resource]:
            del counts[resource]
            self._listed[rule.level].remove(resource)
