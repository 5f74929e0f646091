"""Tells which dots in a RabbitMQ routing key belong to a topic's level, and which were slashes.

The key `u.ann.lee.x` could be `u/ann.lee/x` or `u/ann/lee/x`, and RabbitMQ asks about no delivery. So each key is
given one meaning, by the settings alone and never by who asks. Two topics with different rules then share no key.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from math import inf
from typing import NamedTuple

from grantlog import limits
from grantlog.domain.refusals import Invalid
from grantlog.names import topics

_MOST_READINGS = 64
_MOST_LEADING_DOTS = 7
_SPARKPLUG = re.compile(r"\A(sp[AB]v[0-9]+)___([0-9]+)(?=/|\Z)")
_TOKEN = re.compile(rf"(?:{topics.TOKEN_PREFIX}[^_/]*_)?")


class _Fit(NamedTuple):
    levels: list[str]
    """The levels up to the dotted one."""
    length: int
    """How many words it takes."""
    certain: bool
    """Whether it holds whatever the wildcards stand for."""


class _Shape:
    """A level made of these words, directly below these levels."""

    def __init__(self, above: list[str], words: list[str]) -> None:
        self.above = above
        self._words = [(word, re.compile("[^@]*".join(map(re.escape, word.split("*"))))) for word in words]

    def fit(self, levels: list[str], words: list[str]) -> _Fit | None:
        """How the next `words`, below `levels`, can begin with such a level. Both may hold wildcards."""
        if len(levels) != len(self.above):
            return None
        pairs = list(zip(self.above, levels, strict=True))
        if any(wanted != level and "+" not in (wanted, level) for wanted, level in pairs):
            return None
        above = [wanted if level == "+" else level for wanted, level in pairs]
        certain, spelt = above == levels, []
        for index, (wanted, expression) in enumerate(self._words):
            word = words[index] if index < len(words) else "#" if words[-1] == "#" else None
            if word in ("+", "#"):
                certain, word = False, wanted
            elif word is None or not expression.fullmatch(word):
                return None
            spelt.append(word)
        level = ".".join(spelt)
        return _Fit([*above, "+" if "*" in level else level], len(spelt), certain)


class DottedLevels:
    def __init__(self, patterns: Iterable[str] = (), sparkplug: bool = False) -> None:
        """Raises `ValueError` for a malformed pattern. With `sparkplug`, the broker writes `spBv1.0` as `spBv1___0`."""
        self._shapes = [shape for pattern in patterns for shape in _shapes_of(pattern)]
        self._deepest = max((len(shape.above) for shape in self._shapes), default=-1)
        self._sparkplug = sparkplug

    def readings(self, name: str, presence_suffix: bool = False) -> list[str]:
        """What must be allowed for a name in which every dot was taken for a slash. Raises `Invalid`.

        A topic has one reading. Those of a filter together match the reading of every key that it is sent.
        A leading `,yta`, and with `presence_suffix` a final `p`, change what is asked, so each stays a level.
        """
        if self._sparkplug:
            name = _SPARKPLUG.sub(r"\1.\2", name)
        if not self._shapes:
            return [name]
        if len(name) > limits.CHECKED_RESOURCE_BYTES:
            raise Invalid("topic", "is too long")
        token = carried[0] if (carried := _TOKEN.match(name)) else ""
        name = name.removeprefix(token)
        topics.validate(name, "topic")
        # A `#` matches its parent too, where that `p` is final.
        names = [name, name.removesuffix("/#")] if presence_suffix and name.endswith("/p/#") else [name]
        ways = (way for each in names for way in self._read([], each.split("/"), presence_suffix))
        found = list(islice(ways, _MOST_READINGS + 1))
        if len(found) > _MOST_READINGS:
            raise Invalid("topic", "can be read in too many ways; end it with '#' sooner")
        return list(dict.fromkeys(token + "/".join(levels) for levels in found))

    def _read(self, levels: list[str], words: list[str], presence_suffix: bool) -> Iterator[list[str]]:
        """From left to right, each level is the longest that fits, or else one word."""
        if not words or words[0] == "#" or len(levels) > self._deepest:
            yield levels + words
            return
        fits = [_Fit([*levels, words[0]], 1, True)]
        if levels or f"{words[0]}/" != topics.ALIAS_PREFIX:
            longest = len(words) - 1 if presence_suffix and words[-1] == "p" else inf
            fits += (fit for shape in self._shapes if (fit := shape.fit(levels, words)) and fit.length <= longest)
        sure = max((fit for fit in fits if fit.certain), key=lambda fit: fit.length)
        ways = {
            (tuple(fit.levels), tuple(words[fit.length :] or (["#"] if words[-1] == "#" else []))): None
            for fit in fits
            if fit is sure or fit.length > sure.length
        }
        for read, rest in ways:
            yield from self._read(list(read), list(rest), presence_suffix)


def _shapes_of(pattern: str) -> list[_Shape]:
    *above, level = pattern.split("/")
    spans_dots = level.startswith("**")
    words = (level[1:] if spans_dots else level).split(".")
    if len(words) < 2 and not spans_dots:
        raise ValueError(f"dotted_levels: {pattern!r} must end with the level that holds a dot")
    if "#" in pattern or "${" in pattern or "+" in level or any("**" in word for word in words):
        raise ValueError(f"dotted_levels: in the last level of {pattern!r}, only '*' and a leading '**' are wildcards")
    if any(each != "+" and ("+" in each or "*" in each) for each in above):
        raise ValueError(f"dotted_levels: before the last level of {pattern!r}, only a whole '+' is a wildcard")
    return [_Shape(above, ["*"] * dots + words) for dots in range(_MOST_LEADING_DOTS + 1 if spans_dots else 1)]
