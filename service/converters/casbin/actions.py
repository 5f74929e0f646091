"""The actions of a policy. A grant has no wildcard for actions, so it lists those that a pattern matches."""

from collections.abc import Iterable
from functools import cache
from itertools import count
from urllib.parse import quote

from grantlog import names
from grantlog.domain.refusals import Invalid
from grantlog.names import paths
from service.converters.casbin.clauses import Shapes, holds, text_of
from service.converters.casbin.patterns import Shape

_METHODS = [method.upper() for method in paths.METHODS]
_ALL_METHODS = {*_METHODS, "CONNECT", "TRACE"}


class Actions:
    def __init__(self, used: Iterable[Shapes], on_paths: bool, rest: str) -> None:
        shapes = dict.fromkeys(shape for each in used for shape in each)
        words = list(dict.fromkeys(word for shape in shapes for word in _words_in(shape, on_paths)))
        self.methods = on_paths and (not words or not _ALL_METHODS.isdisjoint(words))
        """Whether HTTP's methods are among them. Gateways ask for those in lower case."""
        self.named = {word: self._name(word) for word in [*(_METHODS if self.methods else ()), *words]}
        """Grantlog's name for each, or None if it can have none."""
        spare = (f"{rest}-{number}" if number > 1 else rest for number in count(1))
        only_methods = self.methods and words and _ALL_METHODS.issuperset(words)
        self.other = None if only_methods else next(it for it in spare if it not in self.named)
        """What stands for any action that is not named. None if there are only HTTP's methods."""
        self.matching = cache(self._matching)

    def _name(self, word: str) -> str | None:
        if self.methods and word in _ALL_METHODS:
            return word.lower()
        if "%" not in word and _is_grantable(word) and not (self.methods and word in map(str.lower, _ALL_METHODS)):
            return word
        escaped = quote(word, safe="")
        escaped = f"%{ord(word[0]):02X}{word[1:]}" if escaped == word else escaped
        return escaped if _is_grantable(escaped) else None

    def _matching(self, shapes: Shapes, wide: bool) -> tuple[str, ...]:
        """Grantlog's names. `other` is one if all that it stands for match, or with `wide` if some may."""
        text = text_of(shapes)
        words = [text] if text is not None else [word for word in self.named if holds(shapes, word)]
        found = [name for word in words if (name := self.named.get(word))]
        if self.other and (takes_any(shapes) or (wide and (text is None or not found))):
            found.append(self.other)
        return tuple(found)

    def loss(self, shapes: Shapes) -> str | None:
        """Why `matching` is not exact, if it is not."""
        if (text := text_of(shapes)) is not None:
            return None if self.named.get(text) else "Grantlog has no action that is empty or so long"
        if takes_any(shapes) or (self.other is None and self.matching(shapes, False)):
            return None
        return f"Grantlog lists actions, and {shapes[0].expression} matches more than can be listed: write it as ^(…)$"


def _words_in(shape: Shape, on_paths: bool) -> list[str]:
    """On paths, `P.*` means POST, PUT and PATCH, and not an action `P`."""
    if shape.takes_any_word:
        return []
    methods = [it for it in _METHODS if shape.holds(it)] if on_paths else []
    return methods or list(filter(None, [shape.word]))


def takes_any(shapes: Shapes) -> bool:
    return all(shape.takes_any_word for shape in shapes)


def _is_grantable(action: str) -> bool:
    try:
        return bool(names.grantable(action))
    except Invalid:
        return False
