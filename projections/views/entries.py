"""One app's ACL entries. Tuples have indexes of their own, since only a schema can say what they mean."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any, Self, TypeAlias

from grantlog.aggregates.entry import EntryKey, EntryRule
from projections.views.snapshots import Snapshot
from projections.views.tables import Journal, Table, batches_of, discard, share, unshare
from projections.views.tuples import Tuples, each_in

_ByResource: TypeAlias = dict[str, dict[str, EntryRule]]


class Entries(Table[EntryRule]):
    """By `subject` it finds no tuples, since `user:*` means something else in one. Those are found by `named`."""

    on_new_holder: Callable[[str], object]

    def __init__(self, kind: type[EntryRule], app: str, journal: Journal) -> None:
        super().__init__(kind, app, journal)
        self.by_action: dict[str, _ByResource] = {}
        """By action, resource and subject. Actions come first because an app has few."""
        self.types: set[str] = set()
        """Every type in `by_action`, and some that once were."""
        self.tuples = Tuples()
        self._held: dict[str, dict[int, EntryRule]] = {}
        """By subject and position."""
        self._dotted: dict[str, dict[str, int]] | None = None
        """How many entries each topic or alias with a dot has, by its name with slashes. Kept from its first use."""

    def get(self, key: EntryKey) -> EntryRule | None:
        resource, action, subject = key
        found = self.by_action.get(action, {}).get(resource, {}).get(subject)
        return self.tuples.get(key) if found is None and self.tuples.naming else found

    def find(self, attribute: str, value: Any) -> list[EntryRule]:
        if attribute == "subject":
            return list(self._held.get(value, {}).values())
        if attribute == "named":
            return self.tuples.that_name(value)
        found = self.tuples.on(value)
        if attribute == "related":
            return found
        assert attribute == "resource"
        return [entry for acls in self.by_action.values() if value in acls for entry in acls[value].values()] + found

    def newest_of(self, subject: str) -> Iterator[EntryRule]:
        """A live iterator."""
        return reversed(self._held.get(subject, {}).values())

    def distinct(self, attribute: str) -> Iterable[str]:
        assert attribute == "subject"
        return self._held.keys()

    def has_holder(self, subject: str) -> bool:
        return subject in self._held

    def values(self) -> Iterator[EntryRule]:
        plain = chain.from_iterable(map(dict.values, chain.from_iterable(map(dict.values, self.by_action.values()))))
        return chain(plain, self.tuples.values())

    def batches(self) -> Iterator[Iterable[EntryRule]]:
        return chain(_batches_in(self.by_action, dict.values), _batches_in(self.tuples.naming, each_in))

    def copy_to(self, empty: Self, snapshot: Snapshot[EntryRule]) -> Iterator[None]:
        # These come first, so they hold every entry that `by_action` then does.
        for held in snapshot.buckets(self._held):
            empty._held.update(held)
            yield None
        for action, acls in self.by_action.copy().items():
            for buckets in snapshot.buckets(acls):
                if buckets:
                    empty.by_action.setdefault(action, {}).update(buckets)
                    empty.types.update([resource.partition(":")[0] for resource, _ in buckets])
                    empty.size += sum(len(acl) for _, acl in buckets)
                yield None
        yield from self._copy_tuples(empty, snapshot)

    def share_with(self, empty: Self) -> Iterator[None]:
        self._shares = empty._shares = True
        yield from share(self._held, empty._held)
        for action, acls in self.by_action.items():
            yield from share(acls, empty.by_action.setdefault(action, {}))
        yield from self._copy_tuples(empty, Snapshot(self))
        empty.types, empty.size = self.types.copy(), self.size

    def _unshare(self, key: EntryKey) -> None:
        resource, action, subject = key
        unshare(self._held, subject)
        unshare(self.by_action.get(action, {}), resource)

    def _copy_tuples(self, empty: Self, snapshot: Snapshot[EntryRule]) -> Iterator[None]:
        for tuples in snapshot.unchanged(_batches_in(self.tuples.naming, each_in)):
            for entry in tuples:
                empty.tuples.add(entry)
            empty.size += len(tuples)
            yield None

    def dotted_like(self, resource: str) -> list[str]:
        """The other names that may have entries, and are the same as this one where a dot is a slash."""
        if self._dotted is None:
            self._dotted = {}
            for entry in self.values():
                self._count_dotted(entry.resource, 1)
        plain = resource.replace(".", "/")
        return [it for it in (plain, *self._dotted.get(plain, ())) if it != resource]

    def _count_dotted(self, resource: str, change: int) -> None:
        if self._dotted is not None and "." in resource and resource.startswith(("topic:", "alias:")):
            counts = self._dotted.setdefault(plain := resource.replace(".", "/"), {})
            counts[resource] = counts.get(resource, 0) + change
            if not counts[resource]:
                discard(self._dotted, plain, resource)

    def _add_new(self, facts: list[EntryRule]) -> list[EntryRule]:
        """Where there are no tuples, this is `_add` without its calls."""
        if self.tuples.naming or self._dotted is not None or any(it.terms is not None for it in facts):
            return super()._add_new(facts)
        by_action, held_by, others = self.by_action, self._held, []
        for entry in facts:
            subject, acls = entry.subject, by_action.get(entry.action)
            if acls is None or (held := held_by.get(subject)) is None:
                others += super()._add_new([entry])
            elif (acl := acls.get(resource := entry.resource)) is None:
                acls[resource] = {subject: entry}
                held[entry.position] = entry
                self.types.add(resource.partition(":")[0])
            elif subject in acl:
                others.append(entry)
            else:
                acl[subject] = held[entry.position] = entry
        return others

    def _add(self, key: EntryKey, entry: EntryRule) -> None:
        self._count_dotted(entry.resource, 1)
        if entry.terms is not None:
            self.tuples.add(entry)
            return
        acls = self.by_action.setdefault(entry.action, {})
        if (acl := acls.get(entry.resource)) is None:
            acl = acls[entry.resource] = {}
            self.types.add(entry.resource.partition(":")[0])
        acl[entry.subject] = entry
        if entry.subject not in self._held:
            self._held[entry.subject] = {}
            self.on_new_holder(entry.subject)
        self._held[entry.subject][entry.position] = entry

    def _remove(self, key: EntryKey, entry: EntryRule) -> None:
        self._count_dotted(entry.resource, -1)
        if entry.terms is not None:
            self.tuples.remove(entry)
            return
        discard(self._held, entry.subject, entry.position)
        acls = self.by_action[entry.action]
        if discard(acls, entry.resource, entry.subject) and not acls:
            del self.by_action[entry.action]


def _batches_in(indexes: Any, in_slot: Callable[[Any], Iterable[EntryRule]]) -> Iterator[Iterable[EntryRule]]:
    # A trial that takes an action's last entry and puts it back leaves another index, and the first one empty.
    for name in list(indexes):
        yield from batches_of(partial(indexes.get, name, {}), in_slot)
