"""What a valid schema says. Two parts are equal if they mean the same, wherever they were written."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import msgspec

from grantlog.conditions import Failure


class Admitted(NamedTuple):
    """One item of a bracketed list: `type`, `type#relation` or `type:*`, perhaps `with condition`."""

    type: str
    relation: str | None = None
    wildcard: bool = False
    condition: str | None = None

    def __str__(self) -> str:
        form = ":*" if self.wildcard else f"#{self.relation}" if self.relation else ""
        return f"{self.type}{form} with {self.condition}" if self.condition else f"{self.type}{form}"


class Direct(msgspec.Struct, frozen=True):
    """The bracketed list. If a relation has it more than once, all are the same."""

    admitted: tuple[Admitted, ...]


class Computed(msgspec.Struct, frozen=True):
    """Another relation of the same resource."""

    relation: str


class Linked(msgspec.Struct, frozen=True):
    """`relation from link`."""

    relation: str
    link: str


class AnyOf(msgspec.Struct, frozen=True):
    parts: tuple["Expression", ...]


class AllOf(msgspec.Struct, frozen=True):
    parts: tuple["Expression", ...]


class ButNot(msgspec.Struct, frozen=True):
    base: "Expression"
    excluded: "Expression"


Operand: TypeAlias = Direct | Computed | Linked
Expression: TypeAlias = Operand | AnyOf | AllOf | ButNot


class NamedCondition(Protocol):
    """A `condition` of the schema. An entry names it, and may store values for some of its parameters."""

    @property
    def name(self) -> str: ...

    @property
    def parameters(self) -> Mapping[str, str]:
        """Each one's type as it is written, such as `list<string>`."""

    @property
    def expression(self) -> str: ...

    def to_stored(self, values: Mapping[str, Any], field: str) -> str | None:
        """The values as an event holds them: JSON in ASCII on one line, or None for none. Raises `Invalid`."""

    def admits(self, stored: str | None) -> bool:
        """Whether values that were stored, perhaps under another schema, are all parameters and of their types."""

    def evaluate(self, stored: str | None, context: Mapping[str, Any] | None) -> bool | Failure:
        """Never raises. Stored values override the context's. A parameter with no value is `Failure.missing`."""


class Schema(msgspec.Struct, frozen=True):
    types: Mapping[str, Mapping[str, Expression]]
    """By type and relation, in the order of the text."""
    conditions: Mapping[str, NamedCondition]


def operands(expression: Expression, excluded: bool = False) -> Iterator[tuple[Operand, bool]]:
    """Each, with whether it lies on the right of an odd number of `but not`s."""
    match expression:
        case AnyOf(parts) | AllOf(parts):
            for part in parts:
                yield from operands(part, excluded)
        case ButNot(base, other):
            yield from operands(base, excluded)
            yield from operands(other, not excluded)
        case _:
            yield expression, excluded
