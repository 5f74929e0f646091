"""Facts of one kind in one app, and the bookkeeping that all such tables share."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cache
from itertools import chain
from typing import Any, Generic, Protocol, Self

from sortedcontainers import SortedList

from grantlog import names
from grantlog.aggregates.scoped_rule import ScopedRule
from grantlog.domain.fact import Expiring, F, Fact
from grantlog.scheduling.freeing import SMALL
from grantlog.scheduling.interrupting import Changes
from projections.pacing import chunks
from projections.views.snapshots import Snapshot

_BATCH = 100
_LARGE = 1_000

Due = tuple[float, bool, int, str, Any]
"""When, whether that widens access, the position that made the fact, its app, and the fact."""


class Changed(Protocol):
    app: str

    def replace(self, key: Any, new: Any) -> object: ...


UndoStep = tuple[Changed, Hashable, Any]
"""One change of a trial: where, under which key, and what was there before."""


class Journal:
    """How to undo a trial, and which facts have deadlines. One per set of views."""

    def __init__(self, has_deadlines: bool = True) -> None:
        self.has_deadlines = has_deadlines
        """Only the live views' are ever read."""
        self.undo: list[UndoStep] | None = None
        self.deadlines: SortedList[Due] = SortedList()


class _Tracked(dict[Hashable, Any]):
    """A dict that the garbage collector never stops tracking, and so can set aside for good.

    A plain one is tracked anew with each tuple that becomes its key, and then scanned whole, again and again.
    """

    __slots__ = ()


class Table(Generic[F]):
    """Facts by key, and by each attribute in their `INDEXED`.

    A kind that needs another layout has a subclass in `app_view.LAYOUTS`, which overrides `get`, `find`, `values`,
    `batches`, `_add` and `_remove`. Trials, deadlines, checkpoints and lazy indexes then work for it unchanged.
    """

    def __init__(self, kind: type[F], app: str, journal: Journal) -> None:
        self.size = 0
        self.app = app
        self.changes = Changes()
        self.watchers: dict[int, dict[Hashable, F | None]] = {}
        """One for each `Snapshot`. Whatever changes a key must first note in them what it held."""
        self._shares = False
        """Whether its small buckets may be another table's too."""
        self._journal = journal
        self._expires = journal.has_deadlines and issubclass(kind, Expiring)
        self.by_key: dict[Hashable, F] = _Tracked() if kind.INDEXED else {}
        self._indexes: dict[str, dict[Hashable, dict[Hashable, F]]] = {name: {} for name in kind.INDEXED}
        self._lazy: dict[Callable[[F], Iterable[str]], dict[str, dict[Hashable, F]]] = {}

    def get(self, key: Any) -> F | None:
        return self.by_key.get(key)

    def find(self, attribute: str, value: Hashable) -> list[F]:
        return list(self._indexes[attribute].get(value, {}).values())

    def distinct(self, attribute: str) -> Iterable[Any]:
        return self._indexes[attribute].keys()

    def indexed(self, attribute: str, value: Hashable) -> Iterable[F]:
        """What `find` would copy, as a live iterator. Only for a kind that has no layout of its own."""
        return self._indexes[attribute].get(value, {}).values()

    def lazy_index(self, names_of: Callable[[F], Iterable[str]]) -> Mapping[str, Mapping[Any, F]]:
        """The facts, by key, under each name that the function gives. The first use of a function reads every fact.

        The index is kept up to date from then on, so pass the same function each time.
        """
        if (index := self._lazy.get(names_of)) is None:
            index = {}
            for fact in self.values():
                _refile(index, names_of, None, fact)
            self._lazy[names_of] = index
        return index

    def has_in_any_case(self, attribute: str, value: str) -> bool:
        """Whether `find` has a fact for any spelling of the value. An attribute's first use reads every fact."""
        folded = names.fold(value)
        return folded in self.lazy_index(_folded_if_capitalised(attribute)) or bool(self.find(attribute, folded))

    def values(self) -> Iterable[F]:
        """A live iterator: do not await while using it."""
        return self.by_key.values()

    def batches(self) -> Iterator[Iterable[F]]:
        """`values`, for reading with pauses between batches. A fact that stays as it is meanwhile comes just once."""
        yield list(self.by_key.values())

    def copy_to(self, empty: Self, snapshot: Snapshot[F]) -> Iterator[None]:
        """For `Snapshot.copy_to`, which then has each fact completed that was replaced meanwhile."""
        for facts in snapshot.unchanged(self.batches()):
            empty.load(facts)
            yield None

    def complete(self, fact: F) -> None:
        """Put a fact that `copy_to` may have left out, or have left in only some of the indexes."""
        self.put(fact.key, fact)

    def share_with(self, empty: Self) -> Iterator[None]:
        """A copy, which may share buckets with it. Only of a past view's table, which does not change meanwhile."""
        return Snapshot(self).copy_to(empty)

    def put(self, key: Any, fact: F | None) -> None:
        """Set or, with None, remove a fact. During a trial this can be undone."""
        old = self.replace(key, fact)
        if (undo := self._journal.undo) is not None:
            undo.append((self, key, old))

    def load(self, facts: list[Any]) -> None:
        """The same as to `put` each in turn, but quicker."""
        later = facts
        self.changes.count += 1
        if self._journal.undo is None and not (self._lazy or self.watchers or self._shares):
            later = self._add_new(facts)
            self.size += len(facts) - len(later)
            if self._expires:
                added = [it for it in facts if self.get(it.key) is it] if later else facts
                self._journal.deadlines.update([self._due(it) for it in timed(added) if it.due_at is not None])
        for fact in later:
            self.put(fact.key, fact)

    def replace(self, key: Any, new: Any) -> Any:
        old: Any = self.get(key)
        self.changes.count += 1
        if self.watchers:
            for replaced in self.watchers.copy().values():  # A collection may end a snapshot at any moment.
                replaced.setdefault(key, old)
        if self._shares:
            self._unshare(key)
        if old is not None:
            self._remove(key, old)
            self.size -= 1
            if self._expires and old.due_at is not None:
                self._journal.deadlines.remove(self._due(old))
        if new is not None:
            self._add(key, new)
            self.size += 1
            if self._expires and new.due_at is not None:
                self._journal.deadlines.add(self._due(new))
        for names_of in self._lazy:
            _refile(self._lazy[names_of], names_of, old, new)
        return old

    def _unshare(self, key: Any) -> None:
        """Call `unshare` for each bucket that a change of this key may touch."""
        raise NotImplementedError

    def _due(self, fact: Any) -> Due:
        at = fact.due_at
        return at, (at == fact.expires_at) == fact.RESTRICTS, fact.position, self.app, fact

    def _add_new(self, facts: list[F]) -> list[F]:
        """`_add` each whose key is free by then, and return the others."""
        get, add, others = self.get, self._add, []
        for fact in facts:
            if get(key := fact.key) is None:
                add(key, fact)
            else:
                others.append(fact)
        return others

    def _add(self, key: Any, fact: F) -> None:
        self.by_key[key] = fact
        for attribute, index in self._indexes.items():
            if (value := getattr(fact, attribute)) is not None:
                if (same := index.get(value)) is None:
                    same = index[value] = {}
                elif len(same) == _LARGE and type(same) is dict:
                    same = index[value] = _Tracked(same)
                same[key] = fact

    def _remove(self, key: Any, fact: F) -> None:
        del self.by_key[key]
        for attribute, index in self._indexes.items():
            if (value := getattr(fact, attribute)) is not None:
                discard(index, value, key)


def _refile(
    index: dict[str, dict[Hashable, F]], names_of: Callable[[F], Iterable[str]], old: F | None, new: F | None
) -> None:
    if old is not None:
        for name in names_of(old):
            discard(index, name, old.key)
    if new is not None:
        for name in names_of(new):
            index.setdefault(name, {})[new.key] = new


@cache
def _folded_if_capitalised(attribute: str) -> Callable[[Fact], tuple[str, ...]]:
    def names_of(fact: Fact) -> tuple[str, ...]:
        value = getattr(fact, attribute)
        return (folded,) if value and (folded := names.fold(value)) != value else ()

    return names_of


def batches_of(index: Callable[[], dict[Any, Any]], each_in: Callable[[Any], Iterable[F]]) -> Iterator[Iterable[F]]:
    """The facts of an index of two levels, as `Table.batches` gives them. The index is asked for anew each time."""
    keys = list(index())
    for start in range(0, len(keys), _BATCH):
        yield list(chain.from_iterable(map(each_in, filter(None, map(index().get, keys[start : start + _BATCH])))))


def share(index: dict[Any, dict[Any, Any]], empty: dict[Any, dict[Any, Any]]) -> Iterator[None]:
    """Copy an index of two levels, but for its small buckets. Neither may change one before it calls `unshare`."""
    empty.update(index)
    for items in chunks(index.items()):
        yield None
        for name in [name for name, bucket in items if len(bucket) > SMALL]:
            empty[name] = index[name].copy()
            yield None


def unshare(index: dict[Any, dict[Any, Any]], name: Hashable) -> None:
    if (bucket := index.get(name)) is not None and len(bucket) <= SMALL:
        index[name] = bucket.copy()


def timed(facts: list[Any]) -> list[Any]:
    """Of expiring facts of one kind, at least those that have a deadline or a start. It passes over others quickly."""
    if facts and isinstance(facts[0], ScopedRule):
        return [it for it in facts if it.expires_at is not None or it.terms is not None]
    return [it for it in facts if it.expires_at is not None]


def discard(index: dict[Any, dict[Any, Any]], outer: Hashable, inner: Hashable) -> bool:
    """Delete `index[outer][inner]`. Returns whether that emptied `index[outer]`, which is then deleted too."""
    del index[outer][inner]
    if index[outer]:
        return False
    del index[outer]
    return True


def hashed_dict() -> dict[Any, Any]:
    """An empty dict that keeps each hash beside its key, as one does that has once had a key other than text.

    A miss then reads no string, which with a million rules is seldom in the processor's cache.
    """
    made: dict[Any, Any] = {None: None}
    del made[None]
    return made
