"""The texts that one of Casbin's matching functions accepts, as shapes that can be taken apart."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import product, takewhile
from math import prod
from typing import NamedTuple

from service.converters.cel import escaped

FUNCTIONS = ("keyMatch", "keyMatch2", "keyMatch3", "regexMatch")

ANY = ".*"
SEGMENT = "[^/]+"
_CHARACTER, _START, _END = "(?:.)", "(?:^)", "(?:$)"

_MOST_SHAPES = 64
_MOST_NESTING = 16
# What Python's expressions and RE2 read alike, but for `\d` and `\w` outside ASCII.
_ESCAPE = r"\\[ -/:-@\[-`{-~]"
_TOKEN = re.compile(
    rf"""(?P<repeat> (?:[*+?] | \{{(?:0|[1-9][0-9]{{0,1}})(?:,(?:0|[1-9][0-9]{{0,1}})?)?\}}) \?? )
    | (?P<open> \( (?:\?:|(?!\?)) )
    | (?P<sign> [|)^$] )
    | (?P<set> \. | \\[dw] | \[\^ (?:{_ESCAPE}|[^\\\[\]])+ \] | \[(?!\^) (?:{_ESCAPE}|\\[dw]|[^\\\[\]])+ \] )
    | (?P<text> {_ESCAPE} | \{{(?![0-9,]*\}}) | [^\\\[({{] )""",
    re.VERBOSE,
)
_ASCII_ONLY = re.compile(r"(?<!\\)(?:\\\\)*\\[dw]")
_SET_OPERATION = re.compile(r"--|&&|~~|\|\|")


class Unreadable(Exception):
    """A pattern that is no regular expression, or one that Casbin's libraries do not share."""


class Shape(NamedTuple):
    """The texts that are made of these pieces. A piece of one character is itself, and any other is an expression."""

    pieces: tuple[str, ...]

    @classmethod
    def of(cls, text: str) -> "Shape":
        return cls(tuple(text))

    @property
    def prefix(self) -> str:
        """What all the texts start with."""
        return "".join(takewhile(lambda piece: len(piece) == 1, self.pieces))

    @property
    def text(self) -> str | None:
        """The only text, if there is just one."""
        joined = "".join(self.pieces)
        return joined if len(joined) == len(self.pieces) else None

    @property
    def word(self) -> str | None:
        """The text that its writer had in mind, such as `doc.read` for the expression `doc.read.*`."""
        kept = Shape(tuple("." if piece == _CHARACTER else piece for piece in self.pieces if piece != ANY)).text
        return kept if kept and self.holds(kept) else None

    @property
    def takes_any_word(self) -> bool:
        """Whether it holds every text but perhaps the empty one."""
        rest = tuple(piece for piece in self.pieces if piece != ANY)
        return rest == (".+",) or (ANY in self.pieces and rest in ((), (_CHARACTER,)))

    @property
    def expression(self) -> str:
        """For Python and RE2, without anchors."""
        return "".join(escaped(it) if len(it) == 1 else "." if it == _CHARACTER else it for it in self.pieces)

    def holds(self, value: str) -> bool:
        text = self.text
        return text == value if text is not None else re.fullmatch(self.expression, value, re.ASCII) is not None


EVERYTHING = Shape((ANY,))


@lru_cache(maxsize=4_096)
def shapes_of(function: str, pattern: str, wide: bool) -> tuple[Shape, ...]:
    """What `function(value, pattern)` accepts in both Go and Python, or if `wide` in either. Raises `Unreadable`."""
    if function == "keyMatch":
        before, star, _ = pattern.partition("*")
        return (Shape((*before, ANY) if star else tuple(before)),)
    if function != "regexMatch":
        if pattern == "*":
            return (EVERYTHING,)
        # In `{a}-{b}`, Go's keyMatch3 sees one parameter and Python's sees two.
        parameter = ":[^/]+" if function == "keyMatch2" else r"\{[^/]+\}" if wide else r"\{[^/]+?\}"
        pattern = "^" + re.sub(parameter, SEGMENT, pattern.replace("/*", "/.*")) + "$"
    return tuple(dict.fromkeys(_anchored(each, wide) for each in _alternatives(_tokens(pattern), wide, 0)))


def _anchored(pieces: list[str], wide: bool) -> Shape:
    """Python looks for a match at the start of the text, and Go looks anywhere."""
    starts, ends = pieces[:1] == [_START], pieces[-1:] == [_END]
    while pieces[:1] == [_START]:
        pieces = pieces[1:]
    while pieces[-1:] == [_END]:
        pieces = pieces[:-1]
    if _START in pieces or _END in pieces:
        raise Unreadable
    pieces = [*([ANY] if wide and not starts else []), *pieces, *([] if ends else [ANY])]
    return Shape(tuple(it for at, it in enumerate(pieces) if it != ANY or pieces[at - 1 : at] != [ANY]))


def _tokens(pattern: str) -> Iterator[tuple[str, str]]:
    at = 0
    while at < len(pattern):
        found = _TOKEN.match(pattern, at)
        if found is None or (found.lastgroup == "set" and _SET_OPERATION.search(found[0])):
            raise Unreadable
        yield found.lastgroup or "", found[0]
        at = found.end()


def _alternatives(tokens: Iterator[tuple[str, str]], wide: bool, depth: int) -> list[list[str]]:
    """Reads to the end of a group, and multiplies out the groups within it that do not repeat."""
    found: list[list[str]] = []
    terms: list[list[list[str]]] = []
    may_repeat = closed = False
    for kind, text in tokens:
        if text == ")":
            closed = True
            break
        if text == "|":
            found += _multiplied(terms)
            terms = []
        elif kind == "repeat" and may_repeat:
            terms[-1] = [[_checked(_atom(terms[-1]) + (text[:-1] if len(text) > 1 and text[-1] == "?" else text))]]
        elif kind == "open" and depth < _MOST_NESTING:
            terms.append(_alternatives(tokens, wide, depth + 1))
        elif kind == "sign":
            terms.append([[_START if text == "^" else _END]])
        elif kind == "set":
            loose = f"(?:{text}|[^ -~])" if wide and _ASCII_ONLY.search(text) else text
            terms.append([[_CHARACTER if text == "." else _checked(loose.replace(r"[^\/]", "[^/]"))]])
        elif kind == "text":
            terms.append([[text[-1]]])
        else:
            raise Unreadable
        may_repeat = kind in ("open", "set", "text")
    if closed != (depth > 0):
        raise Unreadable
    return found + _multiplied(terms)


def _multiplied(terms: list[list[list[str]]]) -> list[list[str]]:
    if prod(map(len, terms)) > _MOST_SHAPES:
        return [[piece for term in terms for piece in (term[0] if len(term) == 1 else [_atom(term)])]]
    return [[piece for part in parts for piece in part] for parts in product(*terms)]


def _atom(alternatives: list[list[str]]) -> str:
    """An expression that a repeat can follow."""
    if any(_START in each or _END in each for each in alternatives):
        raise Unreadable
    text = "|".join(Shape(tuple(each)).expression for each in alternatives)
    whole = _TOKEN.fullmatch(text)
    return text if whole and whole.lastgroup in ("set", "text") else f"(?:{text})"


def _checked(expression: str) -> str:
    try:
        re.compile(expression)
    except re.error:
        raise Unreadable from None
    return expression
