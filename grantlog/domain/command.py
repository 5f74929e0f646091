"""The base of every command."""

from typing import Any, ClassVar, NamedTuple, Self

import msgspec

from grantlog.domain.callers import Right
from grantlog.domain.transaction import Transaction
from grantlog.passwords.hasher import Hasher

Result = dict[str, Any]


class WrittenRule(NamedTuple):
    actions: tuple[str, ...]
    resource: str


class Command(msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag_field="type", omit_defaults=True):
    """A request for a change. The native API takes those that `grantlog.commands.native` lists, by `tag`."""

    NEEDS: ClassVar[Right] = Right.MANAGE

    async def prepared(self, hasher: Hasher) -> Self:
        """The same command with its slow work, such as hashing a password, done outside the append lock."""
        return self

    def permitted_to_owners_of(self) -> str | None:
        """The resource whose owners may run it without the right that it otherwise `NEEDS`."""
        return None

    def written_rules(self) -> list[WrittenRule]:
        """What its `permission` says, if it takes rules as text in a syntax of its own. Warnings look at these."""
        return []

    def execute(self, tx: Transaction) -> Result:
        """Validate and make the change, or raise a `Refusal`. The caller's right has been settled."""
        raise NotImplementedError
