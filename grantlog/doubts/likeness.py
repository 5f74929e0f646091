"""When two spellings are probably of one name."""

import re
import unicodedata
from collections.abc import Iterable

_SHORTEST_MISSPELT = 4
_INVISIBLE = re.compile("[\xad\u061c\u180e\u200b-\u200f\u202a-\u202e\u2060-\u206f\ufeff]")
_UNUSUAL_SPACE = re.compile(r"[^\S ]")


def visible(name: str) -> str:
    """Without characters that print as nothing, and with every kind of space as a plain one."""
    return unicodedata.normalize("NFC", _UNUSUAL_SPACE.sub(" ", _INVISIBLE.sub("", name)))


def skeleton(name: str) -> str:
    """What is left of a name without its case, spaces and outer slashes."""
    plain = name if name.isascii() else visible(name)
    return plain.casefold().replace(" ", "").replace(":/", ":").rstrip("/")


def one_slip_apart(one: str, other: str) -> bool:
    """Whether one character was added, dropped, changed, or swapped with the next.

    Names that differ in a digit, or in a short word, are taken for neighbours: `doc:41` and `doc:42`, `a/x` and `a/y`.
    """
    short, long = (one, other) if len(one) <= len(other) else (other, one)
    if len(long) - len(short) > 1 or short == long:
        return False
    at = _common_length(short, long)
    if len(short) < len(long):
        slip, same = long[at], short[at:] == long[at + 1 :]
    elif short[at + 1 :] == long[at + 1 :]:
        slip, same = short[at] + long[at], True
    else:
        slip = long[at : at + 2]
        return short[at:] == slip[::-1] + long[at + 2 :] and slip.isalpha()
    if not same or any(each.isdigit() for each in slip):
        return False
    return not slip.isalpha() or _word_length(long, at) >= _SHORTEST_MISSPELT


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The first of `known` that `word` is another spelling of."""
    wanted = skeleton(word)
    return next((each for each in known if each != word and alike(wanted, skeleton(each))), None)


def alike(one: str, other: str) -> bool:
    """For two skeletons."""
    return one == other or one_slip_apart(one, other)


def _common_length(short: str, long: str) -> int:
    low, high = 0, len(short)
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if long.startswith(short[:middle]) else (low, middle - 1)
    return low


def _word_length(text: str, at: int) -> int:
    """Of the run of letters around a place, counted only as far as matters."""
    start = end = at
    while start > 0 and at - start < _SHORTEST_MISSPELT and text[start - 1].isalpha():
        start -= 1
    while end < len(text) and end - at < _SHORTEST_MISSPELT and text[end].isalpha():
        end += 1
    return end - start
