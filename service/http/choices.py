"""Finds the values that a field may have, which msgspec's errors leave out."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from msgspec import inspect

_STEP = re.compile(r"\[[^\]]*\]|[^.\[]+")

_type_info = cache(inspect.type_info)


def choices_at(kind: Any, path: str) -> tuple[object, ...]:
    """Those of the literal, or the union's tag, at a path such as `commands[0].type` within this type.

    Empty if there is none, or if the members of a union on the way differ in them.
    """
    found = list(_members([_type_info(kind)]))
    for step in _STEP.findall(path):
        if tags := [it.tag for it in found if isinstance(it, inspect.StructType) and it.tag_field == step]:
            return tuple(sorted(tags, key=str))
        found = list(_members(below for it in found for below in _below(it, step)))
    choices = {it.values for it in found if isinstance(it, inspect.LiteralType)}
    return choices.pop() if len(choices) == 1 else ()


def _members(types: Iterable[inspect.Type]) -> Iterator[inspect.Type]:
    for it in types:
        if isinstance(it, inspect.UnionType):
            yield from _members(it.types)
        elif isinstance(it, inspect.Metadata):
            yield from _members([it.type])
        else:
            yield it


def _below(holder: inspect.Type, step: str) -> list[inspect.Type]:
    if isinstance(holder, inspect.StructType):
        return [field.type for field in holder.fields if field.encode_name == step]
    if isinstance(holder, inspect.CollectionType) and step.startswith("["):
        return [holder.item_type]
    return [holder.value_type] if isinstance(holder, inspect.DictType) and step.startswith("[") else []
