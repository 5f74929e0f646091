"""One app's ACL entries."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

from grantlog.aggregates.entry import EntryKey, EntryRule
from projections.views.tables import Journal, Table, discard


class Entries(Table[EntryRule]):
    on_new_holder: Callable[[str], object]

    def __init__(self, kind: type[EntryRule], app: str, journal: Journal) -> None:
        super().__init__(kind, app, journal)
        self.by_action: dict[str, dict[str, dict[str, EntryRule]]] = {}
        """By action, resource and subject. Actions come first because an app has few."""
        self._held: dict[str, dict[int, EntryRule]] = {}
        """By subject and position."""

    def get(self, key: EntryKey) -> EntryRule | None:
        resource, action, subject = key
        return self.by_action.get(action, {}).get(resource, {}).get(subject)

    def find(self, attribute: str, value: Any) -> list[EntryRule]:
        if attribute == "subject":
            return list(self._held.get(value, {}).values())
        assert attribute == "resource"
        return [entry for acls in self.by_action.values() if value in acls for entry in acls[value].values()]

    def newest_of(self, subject: str) -> Iterator[EntryRule]:
        """A live iterator."""
        return reversed(self._held.get(subject, {}).values())

    def distinct(self, attribute: str) -> Iterable[str]:
        assert attribute == "subject"
        return self._held.keys()

    def has_holder(self, subject: str) -> bool:
        return subject in self._held

    def values(self) -> Iterator[EntryRule]:
        return chain.from_iterable(map(dict.values, chain.from_iterable(map(dict.values, self.by_action.values()))))

    def _add(self, key: EntryKey, entry: EntryRule) -> None:
        self.by_action.setdefault(entry.action, {}).setdefault(entry.resource, {})[entry.subject] = entry
        if entry.subject not in self._held:
            self._held[entry.subject] = {}
            self.on_new_holder(entry.subject)
        self._held[entry.subject][entry.position] = entry

    def _remove(self, key: EntryKey, entry: EntryRule) -> None:
        discard(self._held, entry.subject, entry.position)
        acls = self.by_action[entry.action]
        if discard(acls, entry.resource, entry.subject) and not acls:
            del self.by_action[entry.action]
