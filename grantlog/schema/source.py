"""A schema as it is written, before anything is known of its sense."""

from typing import NamedTuple, Self

from grantlog.conditions.syntax import Rejected
from grantlog.schema.model import Expression

VERSIONS = ("1.1", "1.2")
# A pattern for what the grammar takes as one name.
NAME = r"[^\s:#@,*()\[\]{}<>]+"


class Word(str):
    """Text that knows where it stands. In a `Source` that was read, every name and every condition's body is one."""

    offset: int

    @classmethod
    def at(cls, offset: int, text: str) -> Self:
        word = cls(text)
        word.offset = offset
        return word


def rejected(word: str, detail: str, within: int = 0) -> Rejected:
    """The error for a `Word`, or for an offset within it."""
    assert isinstance(word, Word)
    return Rejected(word.offset + within, detail)


class RelationSource(NamedTuple):
    name: str
    expression: Expression
    comment: str
    """What follows `#` where the definition ends."""


class TypeSource(NamedTuple):
    name: str
    relations: tuple[RelationSource, ...]
    comment: str


class ConditionSource(NamedTuple):
    name: str
    parameters: tuple[tuple[str, str], ...]
    expression: str
    comment: str


class Source(NamedTuple):
    version: str | None
    types: tuple[TypeSource, ...]
    conditions: tuple[ConditionSource, ...]
