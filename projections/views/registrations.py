"""One app's registered subjects."""

from grantlog import names
from grantlog.aggregates.subject import Registration
from projections.views.tables import Table


class Registrations(Table[Registration]):
    def users_with_email(self, address: str) -> list[str]:
        """The users whose attribute `email` is this, in any case."""
        return list(self.lazy_index(_email_of).get(names.fold(address), ()))


def _email_of(fact: Registration) -> tuple[str, ...]:
    email = fact.attributes.get("email", "")
    return (names.fold(email),) if "@" in email and fact.kind == "user" else ()
