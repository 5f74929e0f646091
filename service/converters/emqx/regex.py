"""Regular expressions that mean the same to Erlang's `re` and to CEL.

EMQX runs PCRE on bytes with Latin-1's letters, and CEL runs RE2 on characters. So some expressions agree only on names
in ASCII. Neither a username nor a client ID can hold a line break, on which they would differ too.
"""

import re
from typing import NamedTuple

from grantlog import names
from grantlog.conditions import compile_condition
from grantlog.domain.refusals import Invalid
from service.converters.mqtt.formulas import matches

_PUNCTUATION = r"\\[ -/:-@\[-`{-~]"
_MEMBER = rf"(?:{_PUNCTUATION}|[^\\\[\]-])"
_PIECE = re.compile(
    rf"""(?P<open>\((?:\?:)?(?![?*]))
    |(?P<anchor>[|^$]|\\[Azb])
    |(?:(?P<close>\))
       |(?P<wide>\.|\\[DSW]|\[\^(?=[^\]])-?(?:{_MEMBER}-{_MEMBER}|{_MEMBER}|\\[dsw](?!-[^\]]))*+-?\])
       |\\[dsw]|\[(?=[^\]^])-?(?:{_MEMBER}-{_MEMBER}|{_MEMBER}|\\[dsw](?!-[^\]]))*+-?\]
       |{_PUNCTUATION}|[^\\\[\](){{}}|^$.*+?]
     )(?:(?P<repeat>[*+?]|\{{(?:0|[1-9][0-9]{{0,2}})(?:,(?:0|[1-9][0-9]{{0,2}})?)?\}})\??)?""",
    re.VERBOSE,
)
_OF_LATIN_1 = re.compile(r"\\[bsSwW]")
_LITERAL = re.compile(rf"\^((?:{_PUNCTUATION}|[^\\\[\](){{}}|^$.*+?])+)\$")


class Regex(NamedTuple):
    only_ascii: bool
    """Whether the two agree only on names in ASCII."""
    start: str | None
    """The character that every match starts a name with, if that is plain to see."""


def literal_of(pattern: str) -> str | None:
    """The one name that it matches, if it is written so."""
    found = _LITERAL.fullmatch(pattern)
    return re.sub(r"\\(.)", r"\1", found[1]) if found else None


def portable(pattern: str) -> Regex | None:
    """None unless it is made only of what both read alike."""
    ignores_case = pattern.startswith("(?i)")
    at, pieces = 4 * ignores_case, []
    while at < len(pattern):
        if (piece := _PIECE.match(pattern, at)) is None:
            return None
        pieces.append(piece)
        at = piece.end()
    # A repeat or a class would take the bytes of such a character apart.
    if any(not it[0].isascii() and (len(it[0]) > 1 or ignores_case) for it in pieces):
        return None
    if names.UNPRINTABLE.search(pattern) or not _compiles(pattern):
        return None
    # `.*` takes all the bytes of a character as well as the character. So does `.+`, unless another could share them.
    repeats = [it["repeat"] for it in pieces if it["wide"] and it["repeat"] != "*"]
    looped = any(it["close"] and it["repeat"] for it in pieces)
    counts_bytes = bool(repeats) and (repeats != ["+"] or looped)
    anchored = len(pieces) > 1 and pieces[0][0] == "^" and "|" not in pattern and not ignores_case
    start = pieces[1][0] if anchored and pieces[1][0].isalnum() else None
    return Regex(ignores_case or counts_bytes or bool(_OF_LATIN_1.search(pattern)), start)


def _compiles(pattern: str) -> bool:
    try:
        compile_condition(matches("subject.id", pattern).text)
    except Invalid:
        return False
    return True
