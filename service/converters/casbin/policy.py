"""Casbin's policy file: lines of comma-separated values, each of a type that the model defines."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from grantlog import names
from service.converters.casbin.model import Model
from service.converters.source import Source

_QUOTED = re.compile(r'\s*"((?:[^"]|"")*)"\s*(?=,|\Z)')
_SIGN = re.compile(r"[,()\[\]]|\Z")


class Line(NamedTuple):
    number: int
    kind: str
    """Such as `p` or `g2`."""
    values: list[str]


def read_policy(source: Source, model: Model) -> list[Line]:
    """Raises `BadSource` for a line that does not fit the model."""
    sizes = {kind: len(fields) for kind, fields in model.policies.items()} | model.roles
    found = []
    for number, text in enumerate(source.lines, 1):
        if text.lstrip().startswith("#") or not text.replace(",", "").strip():
            continue
        kind, *values = _values(source, number, text, brackets=False)
        if kind not in sizes:
            hint = "; values are separated by commas" if re.match(r"[pg][0-9]*[\s;|]", kind) else ""
            raise source.refusal(number, 1, f"a line must start with a type of the model: {', '.join(sizes)}{hint}")
        size = sizes[kind]
        if any(values[size:]):
            # pycasbin takes `f(a, b)` for one value. Go's library refuses the line.
            values = list(_values(source, number, text, brackets=True))[1:]
        if len(values) < size or any(values[size:]):
            given = len(values) if len(values) < size else max(at for at, it in enumerate(values, 1) if it)
            raise source.refusal(number, 1, f"the model gives {kind} {size} values, and this line has {given}")
        if all(it.startswith(" ") for it in values if it):
            values = [it.strip() for it in values]  # A spreadsheet has quoted the space after each comma.
        if padded := next((it for it in values if it != it.strip()), None):
            raise source.refusal(
                number, 1, f'remove the space inside the quotes of "{padded}", which Casbin would keep'
            )
        found.append(Line(number, kind, values[:size]))
    return found


def _values(source: Source, number: int, text: str, brackets: bool) -> Iterator[str]:
    start = 0
    while start <= len(text):
        if quoted := _QUOTED.match(text, start):
            value, end = quoted[1].replace('""', '"'), quoted.end()
        else:
            end = _end_of_value(text, start, brackets)
            if (value := text[start:end].strip()).startswith('"'):
                column = text.index('"', start) + 1
                raise source.refusal(number, column, "this quote must be closed just before a comma or the line's end")
        if found := names.UNPRINTABLE.search(value):
            hint = "; values are separated by commas" if found[0] == "\t" else ""
            column = text.index(found[0], text.index(value[0], start)) + 1
            raise source.refusal(number, column, f"a value cannot hold a tab or another control character{hint}")
        yield value
        start = end + 1


def _end_of_value(text: str, start: int, brackets: bool) -> int:
    depth = 0
    for sign in _SIGN.finditer(text, start):
        if sign[0] == "," and depth <= 0:
            return sign.start()
        depth += brackets * ((sign[0] in ("(", "[")) - (sign[0] in (")", "]")))
    return len(text)
