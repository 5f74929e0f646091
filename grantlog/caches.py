"""What a process remembers only to save work. Each cache has a bound in bytes, and all share another."""

from collections.abc import Callable, Hashable
from functools import wraps
from itertools import islice
from operator import attrgetter
from threading import RLock
from typing import Any, Generic, ParamSpec, TypeVar
from weakref import WeakSet

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")
P = ParamSpec("P")

MIB = 1024 * 1024
ALL_BYTES = 512 * MIB
ENTRY_BYTES = 200
"""What an entry is taken to need beside its weight: its slot, and the headers of a key and a value."""

_DROPPED_AT_ONCE = 1_000
_ABSENT: Any = object()


class _All:
    def __init__(self) -> None:
        self.bytes = 0
        self.caches: WeakSet[Cache[Any, Any]] = WeakSet()
        self.lock = RLock()
        """Schemas are compiled in threads, and filling one cache may drop from any other."""


ALL = _All()


class Cache(Generic[K, V]):
    """Read `entries` directly, which costs what a dict does. Change it only by the methods.

    The oldest entries go first. When all caches together are full they go from the largest, so an app that floods its
    own caches does not empty another's.
    """

    def __init__(self, most: int, weigh: Callable[[K, V], int]) -> None:
        """`weigh` estimates the bytes that only the cache keeps alive. It must always say the same of an entry."""
        self.entries: dict[K, V] = {}
        self.most, self.bytes = most, 0
        self._weigh, self._all = weigh, ALL

    def __del__(self) -> None:
        self._all.bytes -= self.bytes

    def keep(self, key: K, value: V) -> V:
        size, everyone = ENTRY_BYTES + self._weigh(key, value), self._all
        with everyone.lock:
            if key in self.entries:
                self.forget(key)
            if size > self.most:
                return value
            if not self.entries:
                everyone.caches.add(self)
            self.entries[key] = value
            self.bytes += size
            everyone.bytes += size
            while self.bytes > self.most and self._drop_oldest():
                pass
            while everyone.bytes > ALL_BYTES and max(list(everyone.caches), key=attrgetter("bytes"))._drop_oldest():
                pass
        return value

    def forget(self, key: K) -> None:
        if key in self.entries:
            with self._all.lock:
                if (value := self.entries.pop(key, _ABSENT)) is not _ABSENT:
                    size = ENTRY_BYTES + self._weigh(key, value)
                    self.bytes -= size
                    self._all.bytes -= size

    def clear(self) -> None:
        if self.entries:
            with self._all.lock:
                self.entries.clear()
                self._all.bytes -= self.bytes
                self.bytes = 0

    def _drop_oldest(self) -> bool:
        """Several, since finding a dict's first entry takes as long as its start is empty."""
        oldest = list(islice(self.entries, min(len(self.entries) // 64 + 1, _DROPPED_AT_ONCE)))
        for key in oldest:
            self.forget(key)
        return bool(oldest)


def remembered(most: int, weigh: Callable[..., int]) -> Callable[[Callable[P, V]], Callable[P, V]]:
    """Keeps a function's results in a `Cache`. `weigh` takes the same arguments, and covers the result too."""

    def decorate(function: Callable[P, V]) -> Callable[P, V]:
        cache: Cache[Any, V] = Cache(most, lambda key, _: weigh(*key))
        known = cache.entries

        @wraps(function)
        def recall(*arguments: P.args, **named: P.kwargs) -> V:
            assert not named
            found: V = known.get(arguments, _ABSENT)
            return cache.keep(arguments, function(*arguments, **named)) if found is _ABSENT else found

        return recall

    return decorate


def text_bytes(text: str) -> int:
    return len(text) if text.isascii() else 4 * len(text)
