"""What every kind of condition asks of cel-expr-python, which is imported on first use."""

import json
import re
from collections.abc import Mapping
from functools import cache
from itertools import accumulate
from typing import Any

from grantlog.conditions import addresses, limits
from grantlog.conditions.cost import ZONED
from grantlog.conditions.syntax import Node, Rejected
from grantlog.conditions.values import UNREADABLE

NEEDED = "needs the package cel-expr-python, which this node does not have"

_ISSUE = re.compile(r"<input>:(-?\d+):(-?\d+): (.*)")
# The library opens a zone's name as a path, and remembers every name for good.
_ZONE = re.compile(r"[A-Za-z][A-Za-z0-9_+/-]{0,63}|[+-]?[0-9]{1,2}:[0-9]{2}")


def environment(variables: Mapping[str, Any], address: Any = None) -> Any:
    """An address is a string. With another type for it, the environment serves only to find mistakes."""
    from cel_expr_python import cel
    from cel_expr_python.ext import ext_strings

    string = cel.Type.STRING
    address = string if address is None else address
    return cel.NewEnv(
        variables=variables,
        extensions=[ext_strings.ExtStrings()],
        functions=[
            cel.FunctionDecl("ipaddress", [cel.Overload("ipaddress", address, [string], False, addresses.ipaddress)]),
            cel.FunctionDecl(
                "in_cidr", [cel.Overload("in_cidr", cel.Type.BOOL, [address, string], True, addresses.in_cidr)]
            ),
        ],
    )


@cache
def _bare() -> Any:
    return environment({})


def check_text(text: str) -> None:
    """Raises `Rejected` for text that the library must not be given."""
    if unreadable := UNREADABLE.search(text):
        raise Rejected(unreadable.start(), "must not hold NUL or lone surrogates")
    if len(text.encode()) > limits.CONDITION_BYTES:
        fits = text.encode()[: limits.CONDITION_BYTES].decode(errors="ignore")
        raise Rejected(len(fits), f"is longer than {limits.CONDITION_BYTES} bytes")


def compiled(environment: Any, text: str) -> Any:
    """The library's checked expression. Raises `Rejected`."""
    try:
        return environment.compile(text)
    except (RuntimeError, ValueError) as error:
        raise _rejection(text, str(error)) from None


def _rejection(text: str, message: str) -> Rejected:
    if "recursion" in message.partition("\n")[0]:
        depths = list(accumulate((each in "([{") - (each in ")]}") for each in text))
        return Rejected(depths.index(max(depths)), f"is nested more than {limits.NESTING} deep")
    if not (issue := _ISSUE.search(message)):
        return Rejected(0, message.partition("\n")[0])
    lines = text.split("\n")[: max(int(issue[1]) - 1, 0)]
    offset = sum(len(line) + 1 for line in lines) + max(int(issue[2]) - 1, 0)
    return Rejected(offset, issue[3].replace(" (in container '')", "").removesuffix(" [INVALID_ARGUMENT]"))


def check_literals(node: Node) -> None:
    """Refuses arguments that must be written out and are not, and written ones that can only fail."""
    for child in node.children:
        check_literals(child)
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
        probe = _bare().compile(template.format(json.dumps(literal.name, ensure_ascii=False)))
        if probe.eval().type().name() != "ERROR":
            return
    except (RuntimeError, ValueError):
        pass
    raise Rejected(literal.offset, detail)


def compiled_bytes(text: str) -> int:
    """About what the library holds for an expression that has been evaluated."""
    return 3_000 + 120 * len(text)
