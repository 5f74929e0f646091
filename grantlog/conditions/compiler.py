"""From text to a `Condition`, by way of cel-expr-python."""

import json
import re
from collections import OrderedDict
from functools import cache, lru_cache
from itertools import accumulate
from threading import Lock
from typing import Any

from grantlog.conditions import addresses, limits
from grantlog.conditions.condition import Condition, Failure
from grantlog.conditions.cost import ZONED, cost_of
from grantlog.conditions.reads import reads_of
from grantlog.conditions.stored import from_stored
from grantlog.conditions.syntax import Node, Rejected, tree_of
from grantlog.conditions.values import UNREADABLE
from grantlog.domain.refusals import Invalid

_ISSUE = re.compile(r"<input>:(-?\d+):(-?\d+): (.*)")
# The library opens a zone's name as a path, and remembers every name for good.
_ZONE = re.compile(r"[A-Za-z][A-Za-z0-9_+/-]{0,63}|[+-]?[0-9]{1,2}:[0-9]{2}")
_HAS_FIELD = re.compile(r"\bhas\s*\([\s.]*(?:subject|resource)\s*\.\s*\w+\s*\)")

_stored: OrderedDict[str, Condition] = OrderedDict()
_stored_chars = 0
_storing = Lock()


def compile_condition(text: str, field: str = "condition") -> Condition:
    """Raises `Invalid`, with the line and column, for text that cannot be a condition."""
    try:
        return _written(text)
    except ImportError:
        raise Invalid(field, "needs the package cel-expr-python, which this node does not have") from None
    except Rejected as error:
        before = text[: error.offset].split("\n")
        raise Invalid(field, f"line {len(before)}, column {len(before[-1]) + 1}: {error}") from None


def condition_of(stored: str) -> Condition:
    """The condition that an event holds. Never raises: one that does not compile evaluates to a `Failure`."""
    return _stored.get(stored) or _load(stored)


def _load(stored: str) -> Condition:
    global _stored_chars
    text = from_stored(stored)
    try:
        condition = _compile(text)
    except ImportError:
        condition = Condition(text, Failure("this node does not have the package cel-expr-python"), (), {})
    except Exception as error:
        condition = Condition(text, Failure(f"the condition does not compile: {error}"), (), {})
    with _storing:
        if _stored.setdefault(stored, condition) is condition:
            _stored_chars += len(stored)
        while len(_stored) > limits.CACHED_STORED or _stored_chars > limits.CACHED_STORED_CHARS:
            _stored_chars -= len(_stored.popitem(last=False)[0])
    return condition


def _compile(text: str) -> Condition:
    if unreadable := UNREADABLE.search(text):
        raise Rejected(unreadable.start(), "must not hold NUL or lone surrogates")
    if len(text.encode()) > limits.CONDITION_BYTES:
        fits = text.encode()[: limits.CONDITION_BYTES].decode(errors="ignore")
        raise Rejected(len(fits), f"is longer than {limits.CONDITION_BYTES} bytes")
    try:
        program = _environment().compile(text)
        serialised = program.serialize()
        # The checker takes `has(subject.id)` for the variable `subject.id`, so the typed pass must not see it.
        typed = _environment(typed=True).compile(_HAS_FIELD.sub(_as_true, text))
    except (RuntimeError, ValueError) as error:
        raise _rejection(text, str(error)) from None
    tree = tree_of(serialised)
    if (result := typed.return_type().name()) not in ("BOOL", "DYN"):
        raise Rejected(tree.offset, f"must be true or false, but is of type {result.lower()}")
    reads = tuple(dict.fromkeys(reads_of(tree)))
    bound = cost_of(tree)
    _check_literals(tree)
    return Condition(text, program, reads, bound)


_written = lru_cache(maxsize=limits.CACHED_WRITTEN)(_compile)


def _as_true(match: re.Match[str]) -> str:
    """`true`, padded so that everything after it keeps its line and column."""
    return re.sub(r"\S", " ", match[0]).replace("    ", "true", 1)


def _rejection(text: str, message: str) -> Rejected:
    if "recursion" in message.partition("\n")[0]:
        depths = list(accumulate((each in "([{") - (each in ")]}") for each in text))
        return Rejected(depths.index(max(depths)), f"is nested more than {limits.NESTING} deep")
    if not (issue := _ISSUE.search(message)):
        return Rejected(0, message.partition("\n")[0])
    lines = text.split("\n")[: max(int(issue[1]) - 1, 0)]
    offset = sum(len(line) + 1 for line in lines) + max(int(issue[2]) - 1, 0)
    return Rejected(offset, issue[3].replace(" (in container '')", ""))


def _check_literals(node: Node) -> None:
    """Refuses arguments that must be written out and are not, and written ones that can only fail."""
    for child in node.children:
        _check_literals(child)
    if node.kind != "call":
        return
    last = node.children[-1]
    literal = last.name if last.kind == "string" else None
    if node.name == "matches":
        if literal is None:
            raise Rejected(last.offset, "a regular expression must be a string literal")
        _try(last, "''.matches({})", "is not a regular expression that RE2 takes")
    elif node.name in ZONED and len(node.children) == 2:
        if literal is None or not _ZONE.fullmatch(literal):
            raise Rejected(last.offset, "a time zone must be a string literal, such as 'Europe/Paris' or '+02:00'")
        _try(last, "timestamp(0).getHours({})", "is not a time zone that this node knows")
    elif literal is not None and node.name in ("ipaddress", "timestamp", "duration"):
        _try(last, node.name + "({})", f"is not a valid {node.name}")
    elif literal is not None and node.name == "in_cidr":
        _try(last, "'::'.in_cidr({})", "is not a network in CIDR notation")


def _try(literal: Node, template: str, detail: str) -> None:
    try:
        probe = _environment().compile(template.format(json.dumps(literal.name, ensure_ascii=False)))
        if probe.eval().type().name() != "ERROR":
            return
    except (RuntimeError, ValueError):
        pass
    raise Rejected(literal.offset, detail)


@cache
def _environment(typed: bool = False) -> Any:
    """The typed one also knows the types of a party's fields. It serves only to find mistakes."""
    from cel_expr_python import cel
    from cel_expr_python.ext import ext_strings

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
    return cel.NewEnv(
        variables=variables,
        extensions=[ext_strings.ExtStrings()],
        functions=[
            cel.FunctionDecl("ipaddress", [cel.Overload("ipaddress", string, [string], False, addresses.ipaddress)]),
            cel.FunctionDecl(
                "in_cidr", [cel.Overload("in_cidr", cel.Type.BOOL, [string, string], True, addresses.in_cidr)]
            ),
        ],
    )
