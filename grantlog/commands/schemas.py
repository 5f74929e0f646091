"""Setting an app's schema."""

import asyncio
from typing import Self

from grantlog.aggregates.schema import AppSchema, SchemaVersion
from grantlog.conditions import to_stored
from grantlog.domain.command import Command, Result
from grantlog.domain.transaction import Transaction
from grantlog.passwords.hasher import Hasher
from grantlog.schema.outline import outline_of
from grantlog.schema.parser import parse


class _Parsed(str):
    """Text that is known to be a valid schema."""


def _read(text: str) -> object:
    """Refuse it, or have it ready for the first check."""
    parse(text)
    return outline_of(to_stored(text)).model


class SetSchema(Command, frozen=True, tag="set_schema"):
    """Give the app a schema, in OpenFGA's modelling language, or with null take it away.

    With `strict`, a command that names a type or an action that the schema lacks is refused. Without the field,
    that setting stays as it is.
    """

    schema: str | None
    strict: bool | None = None

    async def prepared(self, hasher: Hasher) -> Self:
        if self.schema is None:
            return self
        await asyncio.to_thread(_read, self.schema)
        return type(self)(_Parsed(self.schema), self.strict)

    def execute(self, tx: Transaction, again: bool = False) -> Result:
        """With `again`, even the same text makes a new version."""
        with tx.change(AppSchema, None) as schema:
            if self.schema is None:
                schema.remove()
                return {}
            if not isinstance(self.schema, _Parsed):
                parse(self.schema)
            kept = schema.state is not None and schema.state.strict
            schema.set(to_stored(str(self.schema)), kept if self.strict is None else self.strict, again)
        version = tx.facts(SchemaVersion).get(None)
        assert version is not None
        return {"version": version.position, "strict": version.strict}
