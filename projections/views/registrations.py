"""One app's registered subjects."""

from typing import Any

from grantlog import names
from grantlog.aggregates.subject import Registration
from projections.views.tables import Table, discard


class Registrations(Table[Registration]):
    _by_email: dict[str, dict[str, Registration]] | None = None
    """Filled once it is asked for."""

    def users_with_email(self, address: str) -> list[str]:
        """The users whose attribute `email` is this, in any case."""
        if self._by_email is None:
            self._by_email = {}
            for each in self.values():
                _file(self._by_email, each)
        return list(self._by_email.get(names.fold(address), ()))

    def _add(self, key: Any, fact: Registration) -> None:
        super()._add(key, fact)
        if self._by_email is not None:
            _file(self._by_email, fact)

    def _remove(self, key: Any, fact: Registration) -> None:
        super()._remove(key, fact)
        if self._by_email is not None and (email := _email_of(fact)):
            discard(self._by_email, email, fact.subject)


def _email_of(fact: Registration) -> str | None:
    email = fact.attributes.get("email", "")
    return names.fold(email) if "@" in email and fact.kind == "user" else None


def _file(by_email: dict[str, dict[str, Registration]], fact: Registration) -> None:
    if email := _email_of(fact):
        by_email.setdefault(email, {})[fact.subject] = fact
