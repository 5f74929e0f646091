"""A model's matcher, from text to a tree that holds only what can be converted."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Literal, NamedTuple

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from service.converters.casbin.patterns import FUNCTIONS

_GRAMMAR = r"""
?either: both ("||" both)*
?both: term ("&&" term)*
?term: value | value SIGN value -> comparison | value IN (ROUND _values ")" | SQUARE _values "]") -> among
?value: NAME | TEXT | NUMBER | NOT value -> negation | ROUND either ")" -> group | NAME ROUND [_values] ")" -> call
_values: either ("," either)*
SIGN: /==|!=|<=|>=|=~|!~|[<>+*\/%-]/
NOT: "!"
IN.2: /in\b/
ROUND: "("
SQUARE: "["
NAME: /[A-Za-z_]\w*(\.\w+)*/
TEXT: /"[^"]*"|'[^']*'/
NUMBER: /[0-9][0-9.]*/
%ignore /[ \t]+/
"""
_MOST_NESTING = 32
# pycasbin rewrites these even between quotes, and Go's library does not.
_REWRITTEN = re.compile(r"\\|&&|\|\||!|\b[rp][0-9]*\.")


class Rejected(Exception):
    def __init__(self, offset: int, reason: str) -> None:
        super().__init__(reason)
        self.offset, self.reason = offset, reason


class Operand(NamedTuple):
    """A field of the request, a field of the policy's line, or a text."""

    side: Literal["r", "p", "text"]
    name: str


class Test(NamedTuple):
    """`function` is `==`, `!=`, one of `FUNCTIONS`, or a role definition. `right` is never of the request."""

    function: str
    left: Operand
    right: Operand
    domain: Operand | None = None


class Joined(NamedTuple):
    sign: Literal["&&", "||"]
    parts: tuple["Test | Joined", ...]


Matcher = Test | Joined
_Node = Tree[Token] | Token


def parse(text: str, request: Sequence[str], policy: Sequence[str], roles: Mapping[str, int]) -> Matcher:
    """`roles` has the number of fields of each role definition. Raises `Rejected`."""
    try:
        tree = _parser().parse(text)
    except UnexpectedCharacters as error:
        what = "this quote is never closed" if error.char in "\"'" else f"{error.char!r} has no place here"
        raise Rejected(error.pos_in_stream or 0, what) from None
    except UnexpectedToken as error:
        if error.token.type == "$END":
            raise Rejected(len(text), "the matcher ends too soon") from None
        raise Rejected(error.token.start_pos or 0, f"{error.token.value!r} has no place here") from None
    return _Reader({"r": request, "p": policy}, roles).condition(tree, 0)


def tests_in(matcher: Matcher) -> list[Test]:
    return [matcher] if isinstance(matcher, Test) else [test for part in matcher.parts for test in tests_in(part)]


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="either", parser="lalr", maybe_placeholders=False)


def _rejected(node: _Node, reason: str) -> Rejected:
    while isinstance(node, Tree):
        node = node.children[0]
    return Rejected(node.start_pos or 0, reason)


class _Reader(NamedTuple):
    fields: Mapping[str, Sequence[str]]
    roles: Mapping[str, int]

    def condition(self, node: _Node, depth: int) -> Matcher:
        if depth > _MOST_NESTING:
            raise _rejected(node, f"the matcher is nested more than {_MOST_NESTING} deep")
        if isinstance(node, Token):
            raise _rejected(node, f"expected a comparison or a function, not just {node}")
        parts = node.children
        match node.data:
            case "either" | "both":
                sign: Literal["&&", "||"] = "||" if node.data == "either" else "&&"
                return Joined(sign, tuple(self.condition(part, depth + 1) for part in parts))
            case "group":
                return self.condition(parts[1], depth + 1)
            case "comparison":
                return self._comparison(parts[0], parts[1], parts[2])
            case "among":
                if parts[2] == "(" and len(parts) == 4:
                    raise _rejected(parts[1], "Casbin's libraries disagree on `in` with one value; write ==")
                return Joined("||", tuple(self._comparison(parts[0], Token("SIGN", "=="), it) for it in parts[3:]))
            case "call":
                return self._call(parts[0], parts[2:])
        raise _rejected(node, "'!' cannot be converted")

    def _comparison(self, first: _Node, sign: _Node, second: _Node) -> Test:
        left, right = self._operand(first), self._operand(second)
        if right.side == "r":
            left, right = right, left
        if right.side == "r":
            raise _rejected(first, "comparing two fields of the request cannot be converted")
        if sign != "==" and (sign != "!=" or left.side == "r"):
            raise _rejected(sign, f"'{sign}' cannot be converted here")
        return Test(str(sign), left, right)

    def _call(self, name: _Node, given: Sequence[_Node]) -> Test:
        function = str(name)
        if function not in FUNCTIONS and function not in self.roles:
            known = ", ".join([*self.roles, *FUNCTIONS])
            raise _rejected(name, f"the function {function} cannot be converted; these can: {known}")
        if len(given) != (count := self.roles.get(function, 2)):
            raise _rejected(name, f"{function} takes {count} arguments here, not {len(given)}")
        left, right, *domain = map(self._operand, given)
        if left.side != "r" or right.side == "r":
            raise _rejected(name, f"{function} must have a field of the request first, then one of p or a text")
        return Test(function, left, right, *domain)

    def _operand(self, node: _Node) -> Operand:
        if isinstance(node, Tree) or node.type == "NUMBER":
            raise _rejected(node, "only a field of r or p, or a text in quotes, can be converted here")
        if node.type == "TEXT":
            text = node[1:-1]
            if _REWRITTEN.search(text) or not text.isprintable():
                raise _rejected(node, "Casbin's libraries read this text in different ways")
            return Operand("text", text)
        side, _, name = node.partition(".")
        if "." in name:
            raise _rejected(node, f"{node} reads an attribute, which cannot be converted; write a condition by hand")
        if name not in self.fields.get(side, ()):
            raise _rejected(node, f"{node} is not a field of r or p")
        return Operand("r" if side == "r" else "p", name)
