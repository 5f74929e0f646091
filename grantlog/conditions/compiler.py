"""From text to a `Condition`, by way of cel-expr-python."""

import re
from functools import cache
from typing import Any

from grantlog.caches import MIB, Cache, remembered
from grantlog.conditions import library
from grantlog.conditions.condition import Condition, not_compiled
from grantlog.conditions.cost import cost_of
from grantlog.conditions.reads import reads_of
from grantlog.conditions.stored import from_stored
from grantlog.conditions.syntax import Rejected, tree_of
from grantlog.domain.refusals import Invalid
from grantlog.scheduling.effort import spend_on_cache

_HAS_FIELD = re.compile(r"\bhas\s*\([\s.]*(?:subject|resource)\s*\.\s*\w+\s*\)")

_stored: Cache[str, Condition] = Cache(384 * MIB, lambda text, _: library.compiled_bytes(text))


def compile_condition(text: str, field: str = "condition") -> Condition:
    """Raises `Invalid`, with the line and column, for text that cannot be a condition."""
    try:
        return _written(text)
    except ImportError:
        raise Invalid(field, library.NEEDED) from None
    except Rejected as error:
        raise Invalid(field, error.placed(text)) from None


def condition_of(stored: str) -> Condition:
    """The condition that an event holds. One that does not compile evaluates to a `Failure`."""
    return _stored.entries.get(stored) or _load(stored)


def _load(stored: str) -> Condition:
    text = from_stored(stored)
    try:
        condition = _written(text)
    except Exception as error:
        condition = Condition(text, not_compiled(error), (), {})
    _stored.keep(stored, condition)
    spend_on_cache(200 + 4 * len(text))
    return condition


def _compile(text: str) -> Condition:
    library.check_text(text)
    program = library.compiled(_environment(), text)
    # The checker takes `has(subject.id)` for the variable `subject.id`, so the typed pass must not see it.
    typed = library.compiled(_environment(typed=True), _HAS_FIELD.sub(_as_true, text))
    tree = tree_of(program.serialize())
    if (result := typed.return_type().name()) not in ("BOOL", "DYN"):
        raise Rejected(tree.offset, f"must be true or false, but is of type {result.lower()}")
    reads = tuple(dict.fromkeys(reads_of(tree)))
    bound = cost_of(tree)
    library.check_literals(tree)
    return Condition(text, program, reads, bound)


_written = remembered(16 * MIB, library.compiled_bytes)(_compile)


def _as_true(match: re.Match[str]) -> str:
    """`true`, padded so that everything after it keeps its line and column."""
    return re.sub(r"\S", " ", match[0]).replace("    ", "true", 1)


@cache
def _environment(typed: bool = False) -> Any:
    """The typed one also knows the types of a party's fields. It serves only to find mistakes."""
    from cel_expr_python import cel

    string, anything = cel.Type.STRING, cel.Type.Map(cel.Type.STRING, cel.Type.DYN)
    attributes = cel.Type.Map(string, string)
    variables = {"context": anything, "subject": anything, "resource": anything, "now": cel.Type.TIMESTAMP}
    if typed:
        variables |= {
            "subject.id": string,
            "subject.attributes": attributes,
            "resource.id": string,
            "resource.attributes": attributes,
            "resource.tags": cel.Type.List(string),
        }
    return library.environment(variables)
