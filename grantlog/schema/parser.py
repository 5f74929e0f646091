"""From text to a `Schema`. docs/modelling/schema.md describes the language."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from grantlog.caches import MIB, remembered
from grantlog.conditions import library
from grantlog.conditions.named import TypedCondition
from grantlog.conditions.syntax import Rejected
from grantlog.domain.refusals import Invalid
from grantlog.schema import limits
from grantlog.schema.model import Admitted, AllOf, AnyOf, ButNot, Computed, Direct, Expression, Linked, Schema
from grantlog.schema.source import ConditionSource, Source, rejected
from grantlog.schema.validation import validate

# Some of these could make a viewer show as a line of its own what is part of a comment.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def parsed_bytes(text: str) -> int:
    """About what a schema takes in memory, with all that is worked out from it."""
    return 10_000 + 60 * len(text)


def parse(text: str, field: str = "schema") -> Schema:
    """Raises `Invalid`, with the line and column, for text that is not a valid schema."""
    with _placed(text, field) as plain:
        return checked_schema(checked_source(plain))


@remembered(32 * MIB, parsed_bytes)
def parse_stored(text: str) -> Schema:
    """For text that `parse` once took, so it is not validated again. Callers share the result.

    A condition that this node cannot compile evaluates to a `Failure`.
    """
    return _schema(stored_source(text), stored=True)


def stored_source(text: str) -> Source:
    """How text that `parse` once took is written."""
    with _placed(text, "schema") as plain:
        return _read(plain)


def checked_source(text: str) -> Source:
    """The first half of `parse`, for text whose lines end in a line feed alone. Raises `Rejected`."""
    if control := _CONTROL.search(text):
        raise Rejected(control.start(), f"must not hold the character U+{ord(control[0]):04X}")
    if len(encoded := text.encode()) > limits.SCHEMA_BYTES:
        fits = encoded[: limits.SCHEMA_BYTES].decode(errors="ignore")
        raise Rejected(len(fits), f"is longer than {limits.SCHEMA_BYTES} bytes")
    return _read(text)


def checked_schema(source: Source) -> Schema:
    """The second half of `parse`. Raises `Rejected`."""
    if not source.types:
        raise Rejected(0, "must define at least one type")
    validate(source)
    return _schema(source, stored=False)


@contextmanager
def _placed(text: str, field: str) -> Iterator[str]:
    plain = text.removeprefix("\ufeff").replace("\r\n", "\n")
    try:
        yield plain
    except Rejected as error:
        raise Invalid(field, error.placed(plain)) from None


# A text that is being set is read to check it, and again when its event is applied.
@lru_cache(maxsize=2)
def _read(text: str) -> Source:
    from grantlog.schema import grammar

    return grammar.read(text)


def _schema(source: Source, stored: bool) -> Schema:
    return Schema(
        {
            _name(kind.name): {_name(each.name): _plain(each.expression) for each in kind.relations}
            for kind in source.types
        },
        {_name(each.name): _condition(each, stored) for each in source.conditions},
    )


def _condition(source: ConditionSource, stored: bool) -> TypedCondition:
    parameters = {_name(name): kind for name, kind in source.parameters}
    try:
        return TypedCondition(_name(source.name), parameters, str(source.expression), stored=stored)
    except ImportError:
        raise rejected(source.name, f"a condition {library.NEEDED}") from None
    except Rejected as error:
        raise rejected(source.expression, f"the condition {source.name}: {error}", error.offset) from None


def _name(word: str) -> str:
    return sys.intern(str(word))


def _plain(expression: Expression) -> Expression:
    """With ordinary strings for its words."""
    match expression:
        case Direct(admitted):
            return Direct(
                tuple(
                    Admitted(_name(kind), relation and _name(relation), wildcard, condition and _name(condition))
                    for kind, relation, wildcard, condition in admitted
                )
            )
        case Computed(relation):
            return Computed(_name(relation))
        case Linked(relation, link):
            return Linked(_name(relation), _name(link))
        case AnyOf(parts) | AllOf(parts):
            return type(expression)(tuple(map(_plain, parts)))
        case ButNot(base, excluded):
            return ButNot(_plain(base), _plain(excluded))
