"""One app's denies. Beside the layout of grants, they are filed under every spelling that they must catch."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile
from typing import Any, Self

from grantlog import names
from grantlog.aggregates.deny import DenyRule
from grantlog.names import paths, spellings, topics
from grantlog.names.levels import Reach
from grantlog.scheduling.effort import spend
from projections.views.grants import FEW, SHORT, Holders, ScopedRules, new_table_cache
from projections.views.pattern_index import PatternIndex, level_steps, segment_steps
from projections.views.sieve import literals_in
from projections.views.tables import Journal, Table

_ALIAS_LEVEL = topics.ALIAS_PREFIX.rstrip("/")


def levels_of(resource: str) -> list[str]:
    """The filter that a topic or alias rule is at a broker."""
    kind, _, name = resource.partition(":")
    return name.split("/") if kind == "topic" else [_ALIAS_LEVEL, *(name or "#").split("/")]


def undotted(levels: Iterable[str]) -> list[str]:
    """As RabbitMQ has them, which cannot tell a dot from a slash."""
    return [word for level in levels for word in level.split(".")]


def _until_placeholder(parts: Sequence[str], rest: str) -> list[str]:
    """An ID may hold separators, and a deny reaches as far as it does."""
    fixed = list(takewhile(lambda part: "${" not in part, parts))
    return fixed if len(fixed) == len(parts) else [*fixed, rest]


def _path_literals(resource: str) -> list[str]:
    """Only of a pattern that is the same however it is read, and not where an ID may stand for anything."""
    name = resource.removeprefix("path:")
    segments = paths.segments(names.fold(name))
    return literals_in(it for it in segments if "${" not in it) if spellings.of_path(name) == [segments] else []


class Denies(ScopedRules[DenyRule]):
    tags_of: Callable[[str], tuple[str, ...]]

    def __init__(self, kind: type[DenyRule], app: str, journal: Journal) -> None:
        super().__init__(kind, app, journal)
        self._topics: PatternIndex[str] = PatternIndex()
        self._undotted: PatternIndex[str] = PatternIndex()
        self._loose_paths = PatternIndex(_path_literals)
        self._near = new_table_cache()
        self.known_near = self._near.entries
        """Results of `near`, by resource. A stale one could allow: call `forget_reaching` for any that gets a tag."""

    def near(self, kind: str, name: str, resource: str) -> tuple[Holders[DenyRule], ...]:
        """The holders of every deny that might apply to one resource: in any spelling, or by the tags of this one."""
        if (found := self.known_near.get(resource)) is None:
            if kind == "topic":
                places = [it for each in spellings.of_topic(name) for it in self._topics.candidates(each.split("/"))]
            elif kind == "path":
                readings = spellings.of_request(name)
                spelt = "/".join(dict.fromkeys([names.fold(name), *("/" + "/".join(each) for each in readings)]))
                places = [it for each in readings for it in self._loose_paths.candidates(each, spelt)]
            else:
                places = [resource]
            found = tuple(self._holders([*sorted(set(places)), kind]))
            if name and kind in self.on_tags and (tags := self.tags_of(resource)):
                found += tuple(self._on_tag_sets[it] for it in self._tag_sets.subsets(kind, sorted(tags)) if it[1:])
            if len(resource) <= SHORT and len(found) <= FEW:
                self._near.keep(resource, found)
        return found

    def forget_reaching(self, resource: str) -> None:
        super().forget_reaching(resource)
        self._near.forget(resource)

    def near_filter(self, levels: Sequence[str], dotted: bool) -> Iterator[Holders[DenyRule]]:
        """Like `near` without tags, for each topic and alias that a filter matches. A live iterator, as is the next."""
        yield from self._holders(["topic"])
        yield from self._holders(self._topics.overlapping(level_steps(levels)))
        if dotted:
            yield from self._holders(self._undotted.overlapping(level_steps(undotted(levels))))

    def near_pattern(self, pattern: str) -> Iterator[Holders[DenyRule]]:
        """Like `near` without tags, for every path that an Ant pattern matches."""
        yield from self._holders(["path"])
        for segments in spellings.of_path(pattern):
            yield from self._holders(self._loose_paths.overlapping(segment_steps(segments)))

    def share_with(self, empty: Self) -> Iterator[None]:
        """Each place must be filed anew, so nothing is shared."""
        return Table.share_with(self, empty)

    def _holders(self, places: Iterable[str]) -> Iterator[Holders[DenyRule]]:
        for place in places:
            spend(2)
            if found := self.on_resources.get(place) or self._on_patterns.get(place) or self._on_types.get(place):
                yield found

    def _open(self, reach: Reach, place: Any) -> None:
        super()._open(reach, place)
        self._near.clear()
        for trie, steps in self._filed(place) if reach != "tag" else ():
            trie.add(steps, place)

    def _close(self, reach: Reach, place: Any) -> None:
        super()._close(reach, place)
        self._near.clear()
        for trie, steps in self._filed(place) if reach != "tag" else ():
            trie.remove(steps, place)

    def _filed(self, resource: str) -> list[tuple[PatternIndex[str], Sequence[str]]]:
        kind, _, name = resource.partition(":")
        if kind == "path" and name:
            steps = {tuple(segment_steps(_until_placeholder(each, "**"))) for each in spellings.of_path(name)}
            return [(self._loose_paths, each) for each in steps]
        if resource == "alias" or (kind in ("topic", "alias") and name):
            levels = levels_of(resource)
            both = (self._topics, levels), (self._undotted, undotted(levels))
            return [(trie, _until_rest(level_steps(_until_placeholder(each, "#")))) for trie, each in both]
        return []


def _until_rest(steps: list[str]) -> list[str]:
    """An alias may hold a `#` anywhere."""
    [rest] = level_steps("#")
    return steps[: steps.index(rest) + 1] if rest in steps else steps
