"""Reads a tree of YAML as the model's types. The type that is expected decides what a scalar is, never its looks."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from typing import Any

from msgspec import inspect

from grantlog.doubts.doubt import quoted
from grantlog.names import CONTAINERS
from grantlog.rules_file.model import RulesFile
from grantlog.rules_file.nodes import Mapping, Node, Scalar, Sequence, place_of
from grantlog.rules_file.problems import MOST, BadRules, Problem

_NOTHING = frozenset({"", "~", "null", "Null", "NULL"})
_BOOLEANS = {spelt: word == "true" for word in ("true", "false") for spelt in (word, word.title(), word.upper())}
_PROSE = frozenset({"condition", "note", "name", "schema"})
"""The fields whose text may go on in the next line."""
_INSTEAD = {
    "ttl": "a ttl would start again at every apply; give expires_at",
    "merge": "rules for one subject and resource are always joined; leave this out",
    "token": "a rules file holds no tokens",
}
_SYNONYMS = {"allow": "grants", "rules": "grants", "deny": "denies", "roles": "groups", "when": "condition"}

_comment_after = re.compile(r"[ \t]+#(.?)").match
_NAMES = frozenset({"subject", "resource", "member", "owners"})
"""The fields that hold subjects and resources."""
_holds_several = re.compile(r"[,;]\s|[,;\s][a-z]+:").search
_is_integer = re.compile(r"0|-?[1-9][0-9]{0,308}").fullmatch
# What some version of YAML reads as other than text, apart from dates.
_has_two_readings = re.compile(
    r"(?i:yes|no|on|off|~|[-+]?\.(?:inf|nan))|[-+]?(?:0[xob][0-9a-fA-F_]+|[0-9][0-9_]*(?::[0-5]?[0-9])+"
    r"|(?:[0-9][0-9_]*(?:\.[0-9_]*)?|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?)"
).fullmatch


class _Reading:
    """Gathers the problems. Where there is one, what is read is never used."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.problems: list[Problem] = []

    def refuse(self, offset: int, field: str, detail: str) -> Any:
        self.problems.append(Problem(f"{field}: {detail}" if field else detail, place=place_of(self.text, offset)))
        if len(self.problems) >= MOST:
            raise BadRules(self.problems)


_Reader = Callable[[_Reading, Node, str], Any]
"""It is given the name of the field, for its messages."""


def rules_in(root: Node, text: str) -> RulesFile:
    """Raises `BadRules`."""
    reading = _Reading(text)
    file: RulesFile = _file_reader()(reading, root, "")
    if reading.problems:
        raise BadRules(sorted(reading.problems, key=lambda it: it.place or ()))
    return file


@cache
def _file_reader() -> _Reader:
    return _reader(inspect.type_info(RulesFile))


def _reader(kind: inspect.Type) -> _Reader:
    match kind:
        case inspect.StrType():
            return _text
        case inspect.BoolType():
            return _boolean
        case inspect.AnyType():
            return _json
        case inspect.ListType():
            return _list_of(_reader(kind.item_type))
        case inspect.DictType():
            return _dict_of(_reader(kind.value_type))
        case inspect.StructType():
            return _struct(kind)
        case inspect.UnionType():
            # None is only ever a default: an empty `condition:` must not come to mean that there is none.
            first, *others = (_reader(it) for it in kind.types if not isinstance(it, inspect.NoneType))
            return _text_or(*others) if others else first
    raise TypeError(kind)


def _text_or(other: _Reader) -> _Reader:
    def read(reading: _Reading, node: Node, field: str) -> Any:
        return (_text if type(node) is Scalar or _is_split_name(node) else other)(reading, node, field)

    return read


def _is_split_name(node: Node) -> bool:
    """Whether it may be `TYPE: NAME`."""
    if not isinstance(node, Mapping) or len(node.items) != 2 or not isinstance(key := node.items[0], Scalar):
        return False
    return key.start == node.start and key.text not in ("member", "name", "subject", "action", "resource")


def _text(reading: _Reading, node: Node, field: str) -> Any:
    if not isinstance(node, Scalar):
        if _is_split_name(node):
            detail = "YAML takes a colon before a space for a key's; write TYPE:NAME with no space, or put it in quotes"
            return reading.refuse(node.start, field, detail)
        return reading.refuse(node.start, field, f"must be text, not {_what(node)}")
    value = node.text
    if node.style:
        return value
    if value in _NOTHING:
        return reading.refuse(node.start, field, _no_value(reading, node))
    if (comment := _comment_after(reading.text, node.end)) and (comment[1] != " " or value[-1] in "/:"):
        detail = (
            "YAML takes # after a space for a comment, which may have cut this value short; put the value in quotes"
        )
        return reading.refuse(comment.start(1) - 1, field, detail)
    if field not in _PROSE and reading.text.find("\n", node.start, node.end) >= 0:
        detail = "goes on in the next line, which YAML joins to it; is a dash, a comma or a colon missing there?"
        return reading.refuse(node.start, field, detail)
    if _holds_several(value) and (field in _NAMES or field.startswith(CONTAINERS)):
        return reading.refuse(node.start, field, "looks like several names; list them in [ ], or put one in quotes")
    return value


def _no_value(reading: _Reading, node: Scalar) -> str:
    if node.text:
        return f"YAML takes {node.text} for no value; leave the key out, or put the text in quotes"
    if _comment_after(reading.text, node.end):
        return "has no value, since YAML takes # for a comment; put the value in quotes"
    return "has no value"


def _boolean(reading: _Reading, node: Node, field: str) -> Any:
    if isinstance(node, Scalar) and not node.style and node.text in _BOOLEANS:
        return _BOOLEANS[node.text]
    return reading.refuse(node.start, field, "must be true or false, without quotes")


def _json(reading: _Reading, node: Node, field: str) -> Any:
    """Here only its looks can say what a scalar is, so one that could be two things is refused."""
    if not isinstance(node, Scalar):
        return (_json_list if isinstance(node, Sequence) else _json_object)(reading, node, field)
    if node.style:
        return node.text
    if node.text in _BOOLEANS:
        return _BOOLEANS[node.text]
    if node.text == "null":
        return None
    if _is_integer(node.text):
        return int(node.text)
    if _has_two_readings(node.text):
        with suppress(ValueError):
            if math.isfinite(number := float(node.text)) and repr(number) == node.text:
                return number
        remedy = "put text in quotes, or write true, false, null, or a number in its shortest form"
        return reading.refuse(node.start, field, f"{quoted(node.text[:40])} can be read in two ways; {remedy}")
    return _text(reading, node, field)


def _list_of(item: _Reader) -> _Reader:
    def read(reading: _Reading, node: Node, field: str) -> Any:
        if not isinstance(node, Sequence):
            return _refuse_kind(reading, node, field, "a list", "[]")
        if node.flow and field == "resource":
            _refuse_split_at_comma(reading, node, field)
        return [item(reading, it, field) for it in node.items]

    return read


def _refuse_split_at_comma(reading: _Reading, node: Sequence, field: str) -> None:
    """`[topic:a,doc]` would give all of the type `doc`."""
    for it in node.items:
        if isinstance(it, Scalar) and not it.style and ":" not in it.text and reading.text[it.start - 1] == ",":
            detail = "inside [ ] a comma ends a name; put the name in quotes, or a space after the comma"
            reading.refuse(it.start - 1, field, detail)


def _dict_of(value: _Reader) -> _Reader:
    def read(reading: _Reading, node: Node, field: str) -> Any:
        if not isinstance(node, Mapping):
            return _refuse_kind(reading, node, field, "keys with values", "{}")
        return {
            _text(reading, key, field): value(reading, it, key.text[:80]) for key, it in _pairs(reading, node, field)
        }

    return read


def _struct(kind: inspect.StructType) -> _Reader:
    readers = {it.name: _reader(it.type) for it in kind.fields}
    required = [it.name for it in kind.fields if it.required]

    def read(reading: _Reading, node: Node, field: str) -> Any:
        if not isinstance(node, Mapping):
            return _refuse_kind(reading, node, field, f"keys with values ({', '.join(readers)})", "{}")
        values, known = {}, len(reading.problems)
        for key, value in _pairs(reading, node, field):
            if (reader := readers.get(key.text)) is None:
                reading.refuse(key.start, "", _unknown(key.text, list(readers)))
            else:
                values[key.text] = reader(reading, value, key.text)
        if len(reading.problems) > known:
            return None
        if missing := [name for name in required if name not in values]:
            return reading.refuse(node.start, field, f"needs {' and '.join(missing)}")
        return kind.cls(**values)

    return read


def _pairs(reading: _Reading, node: Mapping, field: str) -> Iterator[tuple[Scalar, Node]]:
    seen: dict[str, Scalar] = {}
    items = iter(node.items)
    for key, value in zip(items, items, strict=True):
        if not isinstance(key, Scalar):
            reading.refuse(key.start, field, f"a key must be text, not {_what(key)}")
        elif (first := seen.setdefault(key.text, key)) is not key:
            line = place_of(reading.text, first.start).line
            reading.refuse(key.start, "", f"the key {_shown(key.text)} is on line {line} too, and YAML would keep one")
        elif key.text == "<<" and not key.style:
            reading.refuse(key.start, "", "a rules file has no merge keys; list several names in one rule")
        elif node.flow and _is_empty(value) and not reading.text.startswith(":", key.end):
            remedy = "if a comma has split a value, put that in quotes; a key needs a colon and a space"
            reading.refuse(key.start, "", f"{_shown(key.text)} is read as a key with no value; {remedy}")
        else:
            yield key, value


def _unknown(key: str, known: list[str]) -> str:
    if key in _INSTEAD:
        return f"{key}: {_INSTEAD[key]}"
    meant = [_SYNONYMS[key]] if _SYNONYMS.get(key) in known else get_close_matches(key[:80].lower(), known, 1)
    hint = f"the nearest is {meant[0]}" if meant else f"the keys here are {', '.join(known)}"
    return f"unknown key {_shown(key)}; {hint}"


def _refuse_kind(reading: _Reading, node: Node, field: str, wanted: str, empty: str) -> Any:
    if _is_empty(node):
        return reading.refuse(node.start, field, f"has no value; was the file cut short? For none, write {empty}")
    example = ", such as [read]" if field == "actions" else ""
    return reading.refuse(node.start, field or "a rules file", f"must be {wanted}{example}, not {_what(node)}")


def _is_empty(node: Node) -> bool:
    return isinstance(node, Scalar) and not node.text and not node.style


def _what(node: Node) -> str:
    return "text" if isinstance(node, Scalar) else "a list" if isinstance(node, Sequence) else "keys with values"


def _shown(key: str) -> str:
    return quoted(key[:80])


_json_list, _json_object = _list_of(_json), _dict_of(_json)
