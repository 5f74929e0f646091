"""One app's tuples, from resource to subject and back."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, TypeAlias, cast

from grantlog.aggregates.entry import EntryKey, EntryRule
from grantlog.schema.forms import is_membership, is_wildcard
from grantlog.schema.outline import Relation
from projections.views.tables import discard, hashed_dict

Slot: TypeAlias = EntryRule | dict[str, EntryRule]
"""Tuples that differ in one name, by that name. Most slots have one, and a dict would double their size."""
Index: TypeAlias = dict[str, dict[str, Slot]]
"""By relation, by resource, and within a slot by subject."""
Subjects: TypeAlias = tuple[str, ...] | dict[str, int]
"""One for each tuple, or if they are many, how many tuples each has."""

_FEW = 8


def each_in(slot: Slot | None) -> Iterable[EntryRule]:
    return () if slot is None else slot.values() if isinstance(slot, dict) else (slot,)


def _file(index: dict[Any, dict[str, Slot]], outer: Hashable, inner: str, entry: EntryRule, by: str) -> None:
    if (slots := index.get(outer)) is None:
        slots = index[outer] = hashed_dict()
    slot = slots.setdefault(inner, entry)
    if isinstance(slot, dict):
        slot[getattr(entry, by)] = entry
    elif slot is not entry:
        slots[inner] = {getattr(slot, by): slot, getattr(entry, by): entry}


def _unfile(index: dict[Any, dict[str, Slot]], outer: Hashable, inner: str, name: str) -> None:
    slot = index[outer][inner]
    if isinstance(slot, dict) and len(slot) > 1:
        del slot[name]
    else:
        discard(index, outer, inner)


class Tuples:
    def __init__(self) -> None:
        self.objects: Index = {}
        """Those whose subject is one thing."""
        self.sets: Index = {}
        """Those whose subject is a userset or a wildcard."""
        self.naming: dict[Relation, dict[str, Slot]] = {}
        """By type and relation, by subject, and within a slot by resource."""
        self.subjects_on: dict[str, Subjects] = hashed_dict()
        """By resource. One look here shows that none of its tuples names a caller, which is the usual case."""
        self.make_members = 0
        """How many are on `member` of a group or role."""
        self._userset_relations: set[str] = set()

    def get(self, key: EntryKey) -> EntryRule | None:
        resource, action, subject = key
        slot = self._index_for(subject).get(action, {}).get(resource)
        if isinstance(slot, dict):
            return slot.get(subject)
        return slot if slot is not None and slot.subject == subject else None

    def of(self, subject: str) -> list[EntryRule]:
        """Those with exactly this subject."""
        return [entry for slots in self.naming.values() if subject in slots for entry in each_in(slots[subject])]

    def names(self, subject: str) -> bool:
        return any(subject in slots for slots in self.naming.values())

    def resources_of(self, relation: Relation, subjects: Iterable[str]) -> list[str]:
        """Those on which one of these subjects has a tuple for the relation."""
        found: list[str] = []
        for slot in filter(None, map(self.naming.get(relation, {}).get, subjects)):
            found += slot if isinstance(slot, dict) else (slot.resource,)
        return found

    def subjects(self) -> list[str]:
        """One may come more than once."""
        return list(chain.from_iterable(self.naming.values()))

    def that_name(self, named: str) -> list[EntryRule]:
        """Those whose subject is this one thing, or a userset of it."""
        if not self.naming or "#" in named or is_wildcard(named):
            return []
        return [it for each in (named, *(f"{named}#{it}" for it in self._userset_relations)) for it in self.of(each)]

    def on(self, resource: str) -> list[EntryRule]:
        by_relation = chain(self.objects.values(), self.sets.values()) if resource in self.subjects_on else ()
        return [entry for slots in by_relation for entry in each_in(slots.get(resource))]

    def values(self) -> Iterator[EntryRule]:
        slots = chain.from_iterable(map(dict.values, self.naming.values()))
        return chain.from_iterable(map(each_in, slots))

    def add(self, entry: EntryRule) -> None:
        resource, action, subject = entry.resource, entry.action, entry.subject
        _file(self._index_for(subject), action, resource, entry, "subject")
        _file(self.naming, (resource.partition(":")[0], action), subject, entry, "resource")
        if "#" in subject:
            self._userset_relations.add(subject.partition("#")[2])
        named = self.subjects_on.get(resource, ())
        if isinstance(named, dict):
            named[subject] = named.get(subject, 0) + 1
        else:
            named = (*named, subject)
            self.subjects_on[resource] = named if len(named) <= _FEW else dict(Counter(named))
        self.make_members += is_membership(resource, action)

    def remove(self, entry: EntryRule) -> None:
        resource, action, subject = entry.resource, entry.action, entry.subject
        _unfile(self._index_for(subject), action, resource, subject)
        _unfile(self.naming, (resource.partition(":")[0], action), subject, resource)
        named = self.subjects_on[resource]
        if not isinstance(named, dict):
            at = named.index(subject)
            self.subjects_on[resource] = named = named[:at] + named[at + 1 :]
        elif left := named.pop(subject) - 1:
            named[subject] = left
        if not named:
            del self.subjects_on[resource]
        self.make_members -= is_membership(resource, action)

    def _index_for(self, subject: str) -> Index:
        return self.sets if "#" in subject or (subject[-1:] == "*" and is_wildcard(subject)) else self.objects


class Supposed(Tuples):
    """An app's tuples with more laid over them, for the walks of one request. Nothing is copied beforehand."""

    def __init__(self, stored: Tuples, more: Iterable[EntryRule]) -> None:
        """Each of `more` hides a stored tuple with its key."""
        super().__init__()
        self._stored, self._more = stored, Tuples()
        for entry in {it.key: it for it in more}.values():
            self._more.add(entry)
        self.objects = cast("Index", _Layers(stored.objects, self._more.objects, _of_one_relation))
        self.sets = cast("Index", _Layers(stored.sets, self._more.sets, _of_one_relation))
        named = _Layers(stored.subjects_on, self._more.subjects_on, lambda *both: dict.fromkeys(chain(*both), 1))
        self.subjects_on = cast("dict[str, Subjects]", named)
        self.make_members = stored.make_members + self._more.make_members

    def of(self, subject: str) -> list[EntryRule]:
        return self._stored.of(subject) + self._more.of(subject)

    def names(self, subject: str) -> bool:
        return self._stored.names(subject) or self._more.names(subject)

    def resources_of(self, relation: Relation, subjects: Iterable[str]) -> list[str]:
        subjects = list(subjects)
        return self._stored.resources_of(relation, subjects) + self._more.resources_of(relation, subjects)

    def subjects(self) -> list[str]:
        return self._stored.subjects() + self._more.subjects()


class _Layers:
    def __init__(self, lower: Mapping[str, Any], upper: Mapping[str, Any], merge: Callable[[Any, Any], Any]) -> None:
        self._lower, self._upper, self._merge = lower, upper, merge

    def get(self, key: str, default: Any = None) -> Any:
        lower, upper = self._lower.get(key), self._upper.get(key)
        return (lower or upper or default) if lower is None or upper is None else self._merge(lower, upper)


def _of_one_relation(lower: dict[str, Slot], upper: dict[str, Slot]) -> _Layers:
    return _Layers(lower, upper, lambda *slots: {it.subject: it for slot in slots for it in each_in(slot)})
