"""Who holds which role, by Casbin's rule: a name holds itself, and what a few links lead to."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

LINKS = 9
"""How many links in a row pycasbin follows. Go's library follows one more."""


class Role(NamedTuple):
    definition: str
    name: str
    domain: str | None


class Roles:
    def __init__(self, links: Iterable[tuple[Role, str]]) -> None:
        self.members: dict[Role, dict[str, None]] = {}
        self._domains: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        self._generations: dict[Role, list[list[str]]] = {}
        for role, member in links:
            if role not in self.members and role.domain is not None:
                self._domains[role.definition, role.name].append(role.domain)
            self.members.setdefault(role, {})[member] = None

    def domains_of(self, definition: str, name: str) -> list[str]:
        """Those in which the role has members."""
        return self._domains.get((definition, name), [])

    def holders(self, role: Role) -> list[str]:
        """The names that hold it in every library, itself first."""
        return [name for generation in self._below(role)[: LINKS + 1] for name in generation]

    def disputed(self, role: Role) -> list[str]:
        """The names that hold it in Go's library only."""
        return self._below(role)[-1]

    def can_nest(self, role: Role) -> bool:
        """Whether no chain below it is too long, and so none is a cycle."""
        names = {role.name}
        for _ in range(LINKS + 1):
            names = {it for name in names for it in self.members.get(role._replace(name=name), ())}
        return not names

    def _below(self, role: Role) -> list[list[str]]:
        if role not in self._generations:
            found, seen = [[role.name]], {role.name}
            for _ in range(LINKS + 1):
                below = (it for name in found[-1] for it in self.members.get(role._replace(name=name), ()))
                found.append([it for it in dict.fromkeys(below) if it not in seen])
                seen.update(found[-1])
            self._generations[role] = found
        return self._generations[role]
