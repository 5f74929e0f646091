"""Reads Erlang terms, each ended by a full stop, as `file:consult` does."""

import re
from functools import cache
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from service.converters.source import Source

_GRAMMAR = r"""
start: (_term END)*
_term: tuple | list | binary | string | atom | number
tuple: BRACE [_term ("," _term)*] "}"
list: BRACKET [_term ("," _term)*] "]"
binary: ANGLES [segment ("," segment)*] ">>"
segment: string [UTF8]
string: STRING+
atom: ATOM | QUOTED_ATOM
number: NUMBER

BRACE: "{"
BRACKET: "["
ANGLES: "<<"
UTF8: /\/\s*utf8/
END: /\.(?=[\s%]|\Z)/
ATOM: /[a-z][A-Za-z0-9_@]*/
QUOTED_ATOM: /'(?:[^'\\]|\\.)*+'/s
STRING: /"(?:[^"\\]|\\.)*+"/s
NUMBER: /[0-9]{1,18}/
%ignore /[ \t\n\v\f\xa0]+/
%ignore /%[^\n]*/
"""
_ESCAPE = re.compile(r"\\(?:([0-7]{1,3})|x([0-9A-Fa-f]{2})|x\{([0-9A-Fa-f]+)\}|\^(.)|(.))", re.DOTALL)
_LETTERS = {"b": "\b", "d": "\x7f", "e": "\x1b", "f": "\f", "n": "\n", "r": "\r", "s": " ", "t": "\t", "v": "\v"}
_EXPECTED = {"END": "a full stop", "COMMA": "a comma", "RBRACE": "}", "RSQB": "]", "BRACE": "a term"}


class Atom(NamedTuple):
    name: str


class Term(NamedTuple):
    value: "Atom | int | str | bytes | tuple[Term, ...] | list[Term]"
    line: int
    column: int


class _Malformed(Exception):
    def __init__(self, token: Token, reason: str) -> None:
        self.token = token
        self.reason = reason


def _at(token: Token, value: Any) -> Term:
    return Term(value, token.line or 1, token.column or 1)


def _unescaped(token: Token) -> str:
    def character(found: re.Match[str]) -> str:
        octal, short, long, control, other = found.groups()
        if other and other != "x":
            return _LETTERS.get(other) or str(other)
        code = ord(control) & 31 if control else int(octal, 8) if octal else int(short or long or "-1", 16)
        if not 0 <= code <= 0x10FFFF or 0xD800 <= code <= 0xDFFF:
            raise _Malformed(token, "this has an escape that stands for no character")
        return chr(code)

    return _ESCAPE.sub(character, token[1:-1])


class _Builder(Transformer[Token, list[Term]]):
    def start(self, parts: list[Any]) -> list[Term]:
        return parts[::2]

    def tuple(self, parts: Any) -> Term:
        return _at(parts[0], (*filter(None, parts[1:]),))

    def binary(self, parts: Any) -> Term:
        return _at(parts[0], b"".join(filter(None, parts[1:])))

    def segment(self, parts: Any) -> bytes:
        """Without `/utf8`, Erlang keeps the low byte of each character."""
        text: str = parts[0].value
        return text.encode() if parts[1] else bytes(ord(it) & 255 for it in text)

    def string(self, parts: Any) -> Term:
        return _at(parts[0], "".join(map(_unescaped, parts)))

    def atom(self, parts: Any) -> Term:
        return _at(parts[0], Atom(_unescaped(parts[0]) if parts[0].type == "QUOTED_ATOM" else str(parts[0])))

    def number(self, parts: Any) -> Term:
        return _at(parts[0], int(parts[0]))

    def list(self, parts: Any) -> Term:
        return _at(parts[0], [*filter(None, parts[1:])])


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", transformer=_Builder())


def read_terms(source: Source) -> list[Term]:
    """Raises `BadSource`."""
    try:
        terms: Any = _parser().parse(source.text)
    except _Malformed as error:
        raise source.refusal(error.token.line or 1, error.token.column or 1, error.reason) from None
    except UnexpectedInput as error:
        raise source.refusal(max(error.line, 1), max(error.column, 1), _reason(error)) from None
    return list(terms)


def _reason(error: UnexpectedInput) -> str:
    if isinstance(error, UnexpectedCharacters):
        hints = {"#": "a comment starts with %", '"': "this string never ends", "'": "this atom never ends"}
        hints |= dict.fromkeys("“”‘’", "quotes must be straight")
        return hints.get(error.char, f"{error.char!r} cannot stand here in an Erlang term")
    assert isinstance(error, UnexpectedToken)
    expected = " or ".join(words for name, words in _EXPECTED.items() if name in error.accepts) or "a string or >>"
    return f"{'the file ends too soon: ' if error.token.type == '$END' else ''}expected {expected}"
