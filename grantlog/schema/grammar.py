"""From text to a `Source`, by way of lark. Import it only when there is a schema to read."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken, v_args
from lark.lark import PostLex

from grantlog.conditions.parameters import CONTAINERS, SCALARS
from grantlog.conditions.syntax import Rejected
from grantlog.schema import limits
from grantlog.schema.model import Admitted, AllOf, AnyOf, ButNot, Computed, Direct, Expression, Linked
from grantlog.schema.source import NAME, VERSIONS, ConditionSource, RelationSource, Source, TypeSource, Word

_KEYWORDS = ("model", "schema", "type", "relations", "define", "condition", "or", "and", "but", "not", "from", "with")

# No place takes both a keyword and a name, and the lexer knows the place, so any keyword is also a name.
_GRAMMAR = r"""
    start: [header] (type | condition)*
    header: _MODEL END _SCHEMA NAME END
    type: _TYPE NAME END (_RELATIONS END relation*)?
    relation: _DEFINE NAME _COLON expression END

    ?expression: operand
        | operand (_OR operand)+ -> any_of
        | operand (_AND operand)+ -> all_of
        | operand _BUT _NOT operand -> but_not
    ?operand: NAME -> computed
        | NAME _FROM NAME -> linked
        | _LSQB admitted (_COMMA admitted)* _RSQB -> direct
        | _LPAR expression _RPAR
    admitted: NAME [_HASH NAME] [_WITH NAME] -> named
        | NAME _COLON _STAR [_WITH NAME] -> wildcard

    condition: _CONDITION NAME _LPAR parameters _RPAR END? OPEN body CLOSE END -> condition
    parameters: (parameter (_COMMA parameter)*)?
    parameter: NAME _COLON kind
    kind: NAME [_LESS kind _MORE]
    body: (CEL | REMARK | OPEN body CLOSE)*

    _COLON: ":"
    _COMMA: ","
    _STAR: "*"
    _LSQB: "["
    _RSQB: "]"
    _LPAR: "("
    _RPAR: ")"
    _LESS: "<"
    _MORE: ">"
    OPEN: "{"
    CLOSE: "}"
    _HASH.2: /(?<!\s)#(?!\s)/
    END.1: /((?<![^\s\])},])#[^\n]*)?\n/
    REMARK.3: /#[^\n]*/
    %ignore /[ \t]+/
"""
# A raw string, a string, a comment, or whatever else holds no brace. The library finds an unclosed string.
_CEL = (
    r"(?<!\w)[bB]?[rR](?:'''[\s\S]*?(?:'''|\Z)|Q{3}[\s\S]*?(?:Q{3}|\Z)|'[^'\n]*'?|Q[^Q\n]*Q?)"
    r"|'''(?:\\.|[\s\S])*?(?:'''|\Z)|Q{3}(?:\\.|[\s\S])*?(?:Q{3}|\Z)|'(?:\\.|[^'\n])*'?|Q(?:\\.|[^Q\n])*Q?"
    r"|\/\/[^\n]*|\w+|[^\w{}#'Q\/]+|\/"
).replace("Q", '"')

_OPENING = {"_LSQB", "_LPAR", "_LESS", "OPEN"}
_CLOSING = {"_RSQB", "_RPAR", "_MORE", "CLOSE"}
_DESCRIPTIONS = {"NAME": "a name", "END": "the end of the line", "_HASH": "'#'", "_BUT": "'but not'"}
_OPERATORS = ("or", "and", "but")
_FOUND = re.compile(rf"{NAME}|[\s\S]")


def read(text: str) -> Source:
    """Raises `Rejected`. Lines end in a line feed alone."""
    try:
        source: Any = _parser().parse(text + "\n")
    except (UnexpectedToken, UnexpectedCharacters) as error:
        raise _rejection(text, error) from None
    assert isinstance(source, Source)
    return source


@cache
def _parser() -> Lark:
    terminals = [f"_{word.upper()}: /{word}(?!{NAME})/" for word in _KEYWORDS]
    grammar = "\n".join([_GRAMMAR, f"NAME: /{NAME}/", f"CEL.3: /{_CEL}/", *terminals, ""])
    return Lark(grammar, parser="lalr", postlex=_Lines(), transformer=_Builder())


class _Lines(PostLex):
    """Drops the ends of empty lines and of those within brackets, and bounds the length and the nesting."""

    always_accept = ("END",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        opened: list[Token] = []
        empty = True
        for count, token in enumerate(stream):
            if count > limits.TOKENS:
                raise Rejected(_word(token).offset, f"holds more than {limits.TOKENS} names, signs and lines")
            if token.type == "END" and (empty or opened):
                continue
            empty = token.type == "END"
            if token.type in _OPENING:
                opened.append(token)
                if len(opened) > limits.NESTING + (token.type == "_LSQB"):
                    raise Rejected(_word(token).offset, f"is nested more than {limits.NESTING} deep")
            elif token.type in _CLOSING and opened:
                opened.pop()
            yield token
        if opened:
            raise Rejected(_word(opened[-1]).offset, f"this '{opened[-1]}' is never closed")


def _word(token: Token) -> Word:
    return Word.at(token.start_pos or 0, token)


def _optional(token: Token | None) -> Word | None:
    return None if token is None else _word(token)


def _comment(end: Token) -> str:
    return end[1:].strip()


@v_args(inline=True)
class _Builder(Transformer[Token, Source]):
    """Runs as each rule is reduced, so no tree is built or walked."""

    def start(self, version: str | None, *parts: TypeSource | ConditionSource) -> Source:
        types = tuple(each for each in parts if isinstance(each, TypeSource))
        return Source(version, types, tuple(each for each in parts if isinstance(each, ConditionSource)))

    def header(self, _: Token, version: Token, __: Token) -> str:
        if version not in VERSIONS:
            raise Rejected(_word(version).offset, f"the version must be {' or '.join(VERSIONS)}")
        return str(version)

    def type(self, name: Token, end: Token, *rest: Token | RelationSource) -> TypeSource:
        return TypeSource(_word(name), tuple(each for each in rest if isinstance(each, RelationSource)), _comment(end))

    def relation(self, name: Token, expression: Expression, end: Token) -> RelationSource:
        return RelationSource(_word(name), expression, _comment(end))

    def any_of(self, *parts: Expression) -> AnyOf:
        return AnyOf(parts)

    def all_of(self, *parts: Expression) -> AllOf:
        return AllOf(parts)

    def but_not(self, base: Expression, excluded: Expression) -> ButNot:
        return ButNot(base, excluded)

    def computed(self, relation: Token) -> Computed:
        return Computed(_word(relation))

    def linked(self, relation: Token, link: Token) -> Linked:
        return Linked(_word(relation), _word(link))

    def direct(self, *admitted: Admitted) -> Direct:
        return Direct(admitted)

    def named(self, kind: Token, relation: Token | None, condition: Token | None) -> Admitted:
        return Admitted(_word(kind), _optional(relation), False, _optional(condition))

    def wildcard(self, kind: Token, condition: Token | None) -> Admitted:
        return Admitted(_word(kind), None, True, _optional(condition))

    def condition(self, name: Token, parameters: tuple[tuple[Word, str], ...], *rest: Any) -> ConditionSource:
        *_, opening, body, _, end = rest
        expression = body.lstrip(" \t\n")
        offset = opening.end_pos + len(body) - len(expression)
        return ConditionSource(_word(name), parameters, Word.at(offset, expression.rstrip(" \t\n")), _comment(end))

    def parameters(self, *each: tuple[Word, str]) -> tuple[tuple[Word, str], ...]:
        return each

    def parameter(self, name: Token, kind: str) -> tuple[Word, str]:
        return _word(name), kind

    def kind(self, name: Token, inner: str | None) -> str:
        if name not in (CONTAINERS if inner else SCALARS):
            raise Rejected(_word(name).offset, f"a parameter's type is one of {', '.join(SCALARS)}, list<T> and map<T>")
        return f"{name}<{inner}>" if inner else str(name)

    def body(self, *parts: str) -> str:
        """A comment of the schema's own becomes spaces, so that everything after it keeps its place."""
        return "".join(" " * len(each) if getattr(each, "type", "") == "REMARK" else each for each in parts)


def _rejection(text: str, error: UnexpectedToken | UnexpectedCharacters) -> Rejected:
    at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    offset = len(text) if at_end else min(error.pos_in_stream or 0, len(text))
    offset += len(text[offset:]) - len(text[offset:].lstrip(" \t"))
    found = match[0] if (match := _FOUND.match(text, offset)) else ""
    line = text[:offset].rpartition("\n")[2]
    parser: Any = error.interactive_parser
    accepted = {name for name in parser.choices() if name.isupper()}
    if {"END", "_RPAR"} <= accepted:
        accepted.remove("END" if line.count("(") > line.count(")") else "_RPAR")
    if found == "#" and "_HASH" in accepted:
        return Rejected(offset, "a relation must follow '#', with no space between")
    if found in ("module", "extend") and "_TYPE" in accepted:
        return Rejected(
            offset,
            "a module is only part of a schema: list the modules in an fga.mod, and combine them with "
            "`fga model transform --file fga.mod --output-format fga`",
        )
    if found in _OPERATORS and accepted & {"END", "_RPAR"} and re.search(r"\b(?:or|and|but)\s", line):
        return Rejected(offset, "use parentheses to mix 'or', 'and' and 'but not', or to repeat 'but not'")
    if found == "define" and "_RELATIONS" in accepted:
        return Rejected(offset, "a line 'relations' must come before a type's first 'define'")
    expected = sorted(_described(each) for each in accepted - {"$END"})
    listed = f"{', '.join(expected[:-1])} or {expected[-1]}" if len(expected) > 1 else expected[0]
    shown = {"": "the end of the text", "\n": "the end of the line"}.get(found) or repr(found[: limits.NAME_CHARS])
    return Rejected(offset, f"expected {listed}, but found {shown}")


def _described(terminal: str) -> str:
    if terminal in _DESCRIPTIONS:
        return _DESCRIPTIONS[terminal]
    word = terminal[1:].lower()
    return repr(word if word in _KEYWORDS else _parser().get_terminal(terminal).pattern.value)
