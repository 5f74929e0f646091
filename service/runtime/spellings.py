"""Reads settings as people write them, and says what was expected where one is wrong."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from functools import cache
from typing import Any

from msgspec import inspect

from service.runtime.startup import CannotStart

_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SYNONYMS = {"warn": "warning"}
_PLACEHOLDER = re.compile(r"\$\{[A-Z_][^}]*\}|\$[A-Z_][A-Z0-9_]*")

_type_info = cache(inspect.type_info)


def respelt(value: Any, shape: Any, where: str = "") -> Any:
    """The value with each choice and switch spelt as `shape` has it, at any depth. Keys and free text stay as they are.

    Raises `CannotStart` for an unknown key or choice, or for a number in the place of text. Whatever else is wrong is
    left for the conversion to find. No complaint repeats free text, which may be a secret.
    """
    return _respelt(value, _type_info(shape), where)


def unknown_key(key: str, known: Iterable[str]) -> str:
    by_folded = {it.lower(): it for it in known}
    meant = get_close_matches(key.lower().replace("-", "_"), by_folded, 1)
    return f"unknown key {key}" + (f"; did you mean {by_folded[meant[0]]}?" if meant else "")


def placeholders(value: object, where: str = "") -> Iterator[str]:
    """The settings that are only a variable's name, such as `${ADMIN_KEY}`. Nothing fills those in."""
    if isinstance(value, str) and _PLACEHOLDER.fullmatch(value):
        yield where.removeprefix(".")
    elif isinstance(value, dict):
        for key, it in value.items():
            yield from placeholders(it, f"{where}.{key}")
    elif isinstance(value, list):
        for index, it in enumerate(value):
            yield from placeholders(it, f"{where}[{index}]")


def _respelt(value: Any, kind: inspect.Type, where: str) -> Any:
    match kind, value:
        case inspect.Metadata(type=inner), _:
            return _respelt(value, inner, where)
        case inspect.UnionType(types=(inner, inspect.NoneType()) | (inspect.NoneType(), inner)), _:
            return _respelt(value, inner, where)
        case inspect.StructType() as struct, dict():
            return _fields(value, struct, where)
        case inspect.DictType(value_type=inner), dict():
            return {key: _respelt(it, inner, f"{where}.{key}") for key, it in value.items()}
        case inspect.CollectionType(item_type=inner), list():
            return [_respelt(it, inner, f"{where}[{index}]") for index, it in enumerate(value)]
        case inspect.LiteralType(values=choices), _ if value is not None:
            return _choice(value, choices, where)
        case inspect.BoolType(), str():
            return _SWITCHES.get(value.lower(), value)
        case inspect.StrType(), int() | float():
            # YAML has lost its spelling by now: 012 is 10, and `no` is false.
            raise _wrong(where, "must be text; if it is, put it in quotes")
    return value


def _fields(keys: dict[str, Any], struct: inspect.StructType, where: str) -> dict[str, Any]:
    kinds = {field.encode_name: field.type for field in struct.fields}
    if struct.forbid_unknown_fields and (unknown := [key for key in keys if key not in kinds]):
        raise _wrong(where, unknown_key(str(unknown[0]), kinds))
    return {key: _respelt(it, kinds.get(key, inspect.AnyType()), f"{where}.{key}") for key, it in keys.items()}


def _choice(value: object, choices: Iterable[object], where: str) -> object:
    by_folded, typed = {str(it).lower(): it for it in choices}, str(value).lower()
    for spelling in typed, _SYNONYMS.get(typed):
        if spelling in by_folded:
            return by_folded[spelling]
    raise _wrong(where, f"must be one of {', '.join(sorted(map(str, by_folded.values())))}")


def _wrong(where: str, complaint: str) -> CannotStart:
    return CannotStart(": ".join(filter(None, ("configuration", where.removeprefix("."), complaint))))
