"""One app's grants, or its denies, laid out by level for the decision function."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any, Self, TypeVar

from grantlog import names
from grantlog.aggregates.scoped_rule import RuleKey, ScopedRule
from grantlog.caches import MIB, Cache, text_bytes
from grantlog.names import paths
from grantlog.names.levels import GrantLevel, Reach, level_of, reach_of
from projections.pacing import chunks
from projections.views.pattern_index import PatternIndex, filter_literals, filter_steps, path_literals, path_steps
from projections.views.resource_order import ResourceOrder
from projections.views.snapshots import Snapshot
from projections.views.tables import Journal, Table, batches_of, discard, hashed_dict, share, unshare

FEW = 16
"""So many tables or principals can be gone through without counting the steps."""
SHORT = 200
"""And a name of this length."""
_PLAIN_STARS = 8

R = TypeVar("R", bound=ScopedRule)
Holders = dict[str, R]
"""The grants on one resource or pattern, by subject."""


def new_table_cache() -> Cache[str, tuple[Holders[Any], ...]]:
    return Cache(48 * MIB, lambda resource, tables: text_bytes(resource) + 8 * len(tables))


class ScopedRules(Table[R]):
    on_new_holder: Callable[[str], object]

    def __init__(self, kind: type[R], app: str, journal: Journal) -> None:
        super().__init__(kind, app, journal)
        self._on_types: dict[str, Holders[R]] = {}
        self.on_resources: dict[str, Holders[R]] = {}
        self._on_patterns: dict[str, Holders[R]] = {}
        self.on_tags: dict[str, dict[str, dict[Hashable, R]]] = {}
        """By type, subject and tags."""
        self._filters = PatternIndex(filter_literals)
        self._paths = PatternIndex(path_literals)
        self._reaching = new_table_cache()
        self.reaching: dict[str, tuple[Holders[R], ...]] = self._reaching.entries
        """Results of `find_reaching`, by resource, if that is `SHORT`, and they are `FEW` and not `intricate`."""
        self.intricate: set[str] = set()
        """The path patterns whose match can take long even with a short name."""
        self._on_tag_sets: dict[tuple[str, ...], Holders[R]] = {}
        """By the type followed by the sorted tags."""
        self._tag_sets: PatternIndex[tuple[str, ...]] = PatternIndex()
        self._tries: dict[Reach, tuple[PatternIndex[Any], Callable[[Any], list[str]]]] = {
            "filter": (self._filters, filter_steps),
            "path": (self._paths, path_steps),
            "tag": (self._tag_sets, list),
        }
        self._by_reach: dict[Reach, dict[Any, Holders[R]]] = {
            "tag": self._on_tag_sets,
            "app": self._on_types,
            "resource": self.on_resources,
            "filter": self._on_patterns,
            "path": self._on_patterns,
        }
        self._held: dict[str, dict[Hashable, R]] = {}
        self.order = ResourceOrder()
        self._conditions: Counter[str] = Counter()
        self.types: set[str] = set()
        """Every type that has a rule, and some that once had."""
        self.groups: set[str] = set()
        """The groups and roles that hold a rule."""

    def get(self, key: RuleKey) -> R | None:
        subject, resource, tags = key
        held = self._held.get(subject)
        return held.get(resource if tags is None else (resource, tags)) if held else None

    def find(self, attribute: str, value: Any) -> list[R]:
        if attribute == "subject":
            return list(self._held.get(value, {}).values())
        assert attribute == "resource"
        holders = self.on_resources.get(value) or self._on_patterns.get(value) or self._on_types.get(value) or {}
        tagged = (rule for held in self.on_tags.get(value, {}).values() for rule in held.values())
        found = list(holders.values())
        found += tagged
        return found

    def newest_of(self, subject: str) -> Iterator[R]:
        """A live iterator, as is `newest_on`."""
        return reversed(self._held.get(subject, {}).values())

    def newest_on(self, resource: str, tags: tuple[str, ...] | None) -> Iterator[R]:
        places = self._by_reach[reach_of(resource, tags is not None)]
        return reversed(places.get(resource if tags is None else (resource, *tags), {}).values())

    def distinct(self, attribute: str) -> Iterable[str]:
        return self._conditions.keys() if attribute == "condition" else self._held.keys()

    def count_held(self, subjects: Iterable[str]) -> int:
        return sum(map(len, filter(None, map(self._held.get, subjects))))

    def has_holder(self, subject: str) -> bool:
        return subject in self._held

    def values(self) -> Iterator[R]:
        """One resource after another, which is the order that loads quickest."""
        places = chain(
            *(it.values() for it in (self.on_resources, self._on_patterns, self._on_types, self._on_tag_sets))
        )
        return chain.from_iterable(map(dict.values, places))

    def batches(self) -> Iterator[Iterable[R]]:
        for reach in "resource", "filter", "app", "tag":  # Paths share the index of filters.
            yield from batches_of(partial(self._by_reach.__getitem__, reach), dict.values)

    def copy_to(self, empty: Self, snapshot: Snapshot[R]) -> Iterator[None]:
        """Whole dicts at a time, which is several times quicker than to file each rule."""
        tokens, has_conditions = set[str](), bool(self._conditions)
        # These come first, so they hold every rule that the places then do.
        for buckets in snapshot.buckets(self._held):
            empty._held.update(buckets)
            empty.groups.update(subject for subject, _ in buckets if subject.startswith(names.CONTAINERS))
            tokens.update(subject for subject, _ in buckets if subject.startswith("token:"))
            yield None
        for places in self.on_resources, self._on_patterns, self._on_types, self._on_tag_sets:
            for buckets in snapshot.buckets(places):
                empty._adopt(buckets, tokens)
                if has_conditions or places is self._on_tag_sets:
                    yield from empty._file_terms(chain.from_iterable(it.values() for _, it in buckets))
                yield None
        yield from empty.order.sort_like(self.order)

    def complete(self, fact: R) -> None:
        subject, resource, tags = key = fact.key
        name, place = (resource, resource) if tags is None else ((resource, tags), (resource, *tags))
        self.order.complete(fact.level, resource)
        if subject not in self._by_reach[fact.reach].get(place, ()):
            if name in self._held.get(subject, ()):
                discard(self._held, subject, name)
            self.put(key, fact)

    def share_with(self, empty: Self) -> Iterator[None]:
        self._shares = empty._shares = True
        yield from share(self._held, empty._held)
        yield from share(self.on_resources, empty.on_resources)
        for places in self._on_patterns, self._on_types, self._on_tag_sets:
            for place, holders in places.items():
                rule = next(iter(holders.values()))
                empty._new_place(rule.reach, place, rule.resource).update(holders)
                yield None
        for kind, tagged in self.on_tags.items():
            for subject, held in tagged.items():
                empty.on_tags.setdefault(kind, {})[subject] = held.copy()
                yield None
        yield from self.order.copy_to(empty.order)
        empty._conditions, empty.groups, empty.types = self._conditions.copy(), self.groups.copy(), self.types.copy()
        empty.size = self.size

    def _unshare(self, key: RuleKey) -> None:
        subject, resource, _ = key
        unshare(self._held, subject)
        unshare(self.on_resources, resource)
        self.forget_reaching(resource)

    def _adopt(self, buckets: list[tuple[Any, Holders[R]]], tokens: set[str]) -> None:
        """Take over new places with their holders, among whom these are the tokens."""
        for place, holders in buckets:
            rule = next(iter(holders.values()))
            resource, reach, of_tokens = rule.resource, rule.reach, len(tokens.intersection(holders))
            self._by_reach[reach][place] = holders
            self.types.add(resource.partition(":")[0])
            self._open(reach, place)
            self.size += len(holders)
            if of_tokens:
                self.order.add_unsorted("token", resource, of_tokens)
            if of_others := len(holders) - of_tokens:
                self.order.add_unsorted(reach, resource, of_others)

    def _file_terms(self, rules: Iterable[R]) -> Iterator[None]:
        """What `_add` notes of their conditions and tags."""
        for chunk in chunks(rules):
            self._conditions.update([it.terms.condition for it in chunk if it.terms and it.terms.condition])
            for rule in (it for it in chunk if it.tags is not None):
                self.on_tags.setdefault(rule.resource, {}).setdefault(rule.subject, {})[rule.tags] = rule
            yield None

    def by_tags(self, subject: str) -> list[R]:
        return [rule for tagged in self.on_tags.values() for rule in tagged.get(subject, {}).values()]

    def around(self, level: GrantLevel | None, prefix: str, start: str, count: int) -> list[R]:
        """The grants of whole resources that begin with `prefix`, unsorted, from the resource `start` on.

        Unless there are fewer, they include `count` of the level on resources beyond `start`.
        """
        found: list[R] = []
        for resource, rules in self.order.starting_at(level, max(prefix, start)):
            if count <= 0 or not resource.startswith(prefix):
                break
            found += self.find("resource", resource)
            if resource != start:
                count -= rules
        return found

    def patterns_near(self, kind: str, name: str) -> list[str]:
        """The filters or path patterns that might match."""
        if name and kind == "topic":
            return self._filters.candidates(name.split("/"), name)
        if name and kind == "path":
            return self._paths.candidates(paths.segments(folded := names.fold(name)), folded)
        return []

    def find_reaching(
        self, kind: str, name: str, resource: str, tags: Iterable[str], patterns: list[str] | None = None
    ) -> tuple[Holders[R], ...]:
        """The holders of every grant that might cover a resource, most specific first; kept in `reaching`.

        A stale result could only deny: it holds the live tables and not their rules, and the decision function
        still tests each rule's pattern or tags. `patterns` are `patterns_near`, if those are at hand.
        """
        found = [self.on_resources.get(resource)]
        patterns = self.patterns_near(kind, name) if patterns is None else patterns
        if patterns:
            found += map(self._on_patterns.get, sorted(patterns))
        if tags and kind in self.on_tags:
            found += map(self._on_tag_sets.get, self._tag_sets.subsets(kind, sorted(tags)))
        found.append(self._on_types.get(kind))
        reaching = tuple(filter(None, found))
        if len(resource) <= SHORT and len(reaching) <= FEW and self.intricate.isdisjoint(patterns):
            self._reaching.keep(resource, reaching)
        return reaching

    def forget_reaching(self, resource: str) -> None:
        if resource in self.reaching:
            self._reaching.forget(resource)

    def _add_new(self, facts: list[R]) -> list[R]:
        """Nearly all rules are plain, and on one resource. For those, this is `_add` without its calls."""
        held_by, on_resources, others = self._held, self.on_resources, []
        of_tokens: list[str] = []
        of_others: list[str] = []
        for rule in facts:
            subject, resource = rule.subject, rule.resource
            if rule.reach != "resource" or rule.terms is not None or (held := held_by.get(subject)) is None:
                others += super()._add_new([rule])
            elif resource in held:
                others.append(rule)
            else:
                if (holders := on_resources.get(resource)) is None:
                    holders = self._new_place("resource", resource, resource)
                held[resource] = holders[subject] = rule
                (of_tokens if subject.startswith("token:") else of_others).append(resource)
        self.order.add_all("token", of_tokens)
        self.order.add_all("resource", of_others)
        return others

    def _new_place(self, reach: Reach, place: Any, resource: str) -> Holders[R]:
        holders = self._by_reach[reach][place] = hashed_dict()
        self.types.add(resource.partition(":")[0])
        self._open(reach, place)
        return holders

    def _add(self, key: RuleKey, rule: R) -> None:
        subject, resource, tags = rule.subject, rule.resource, key[2]
        if (held := self._held.get(subject)) is None:
            held = self._held[subject] = {}
            self.on_new_holder(subject)
            if subject.startswith(names.CONTAINERS):
                self.groups.add(subject)
        if tags is None:
            held[resource] = rule
            place: Any = resource
        else:
            held[resource, tags] = rule
            self.on_tags.setdefault(resource, {}).setdefault(subject, {})[tags] = rule
            place = (resource, *tags)
        if (holders := self._by_reach[rule.reach].get(place)) is None:
            holders = self._new_place(rule.reach, place, resource)
        holders[subject] = rule
        if rule.terms and rule.terms.condition:
            self._conditions[rule.terms.condition] += 1
        self.order.add(level_of(subject, rule.reach), resource)

    def _remove(self, key: RuleKey, rule: R) -> None:
        subject, resource, tags = key
        if discard(self._held, subject, resource if tags is None else (resource, tags)):
            self.groups.discard(subject)
        if tags is not None and discard(self.on_tags[resource], subject, tags) and not self.on_tags[resource]:
            del self.on_tags[resource]
        place = resource if tags is None else (resource, *tags)
        if discard(self._by_reach[rule.reach], place, subject):
            self._close(rule.reach, place)
        if condition := rule.condition:
            self._conditions[condition] -= 1
            if not self._conditions[condition]:
                del self._conditions[condition]
        self.order.remove(rule.level, resource)

    def _open(self, reach: Reach, place: Any) -> None:
        """A resource, type, pattern or set of tags has got its first holder."""
        if reach == "resource":
            self.forget_reaching(place)
            return
        self._reaching.clear()
        if reach == "path" and ("?" in place or place.count("**") > 1 or place.count("*") > _PLAIN_STARS):
            self.intricate.add(place)
        if reach in self._tries:
            trie, steps = self._tries[reach]
            trie.add(steps(place), place)

    def _close(self, reach: Reach, place: Any) -> None:
        """It has lost its last holder."""
        self.intricate.discard(place)
        if reach in self._tries:
            trie, steps = self._tries[reach]
            trie.remove(steps(place), place)
