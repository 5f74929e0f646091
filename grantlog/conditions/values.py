"""The values that a condition may be given, and their bounds."""

import math
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

from grantlog.conditions import limits
from grantlog.domain.refusals import Invalid
from grantlog.scheduling.effort import spend

# The keys to take of a map, and what to take of each. None is everything.
Selection: TypeAlias = "dict[str, Selection] | None"

# The library cuts a string short at a NUL, so that "admin\0x" would equal "admin".
UNREADABLE = re.compile("[\x00\ud800-\udfff]")
_FEW = 32
_LONG = 256
INT_MIN, INT_MAX = -(2**63), 2**63 - 1


class Unreadable(Exception):
    """A value cannot be given to a condition. The message does not repeat it."""


class Meter:
    """Copies JSON values into plain dicts and lists, measures them, and stops at a limit."""

    __slots__ = ("bytes", "longest", "most_bytes", "most_values", "values")

    def __init__(self, most_bytes: int, most_values: int) -> None:
        self.most_bytes = most_bytes
        self.most_values = most_values
        self.bytes = self.values = self.longest = 0

    def copy(self, value: Any, selection: Selection = None, depth: int = 1) -> Any:
        """Raises `Unreadable`."""
        if isinstance(value, str):
            self.bytes += len(value)
            if self.bytes <= self.most_bytes:
                if len(value) > _LONG:
                    spend(len(value) // _LONG)
                if not value.isprintable() and UNREADABLE.search(value):
                    raise Unreadable("must not hold NUL or lone surrogates")
                if not value.isascii():
                    self.bytes += len(value.encode()) - len(value)
            if self.bytes > self.most_bytes:
                raise Unreadable(f"holds more than {self.most_bytes} bytes of text")
            return value
        if isinstance(value, int):
            if not INT_MIN <= value <= INT_MAX:
                raise Unreadable("holds an integer that does not fit in 64 bits with a sign")
            return value
        if isinstance(value, dict | Mapping):
            if selection is not None:
                value = {key: value[key] for key in selection if key in value}
            self._enter(len(value), depth)
            copied = {}
            for key, each in value.items():
                if not isinstance(key, str):
                    raise Unreadable("holds a key that is not a string")
                copied[self.copy(key)] = self.copy(each, selection and selection[key], depth + 1)
            return copied
        if isinstance(value, list | tuple):
            self._enter(len(value), depth)
            return [self.copy(each, None, depth + 1) for each in value]
        if value is None or (isinstance(value, float) and math.isfinite(value)):
            return value
        raise Unreadable("holds a value that is not JSON")

    def _enter(self, length: int, depth: int) -> None:
        if depth > limits.CONTEXT_DEPTH:
            raise Unreadable(f"is nested more than {limits.CONTEXT_DEPTH} deep")
        self.values += length
        if self.values > self.most_values:
            raise Unreadable(f"holds more than {self.most_values} values")
        spend(length)
        if length > self.longest:
            self.longest = length


def valid_context(value: Mapping[str, Any], field: str = "context") -> Mapping[str, Any]:
    """Returns what it was given, or raises `Invalid` if it passes a limit or no condition could read it."""
    if type(value) is dict and _is_small_and_flat(value):
        return value
    if not isinstance(value, Mapping):
        raise Invalid(field, "must be an object")
    try:
        Meter(limits.CONTEXT_BYTES, limits.CONTEXT_VALUES).copy(value)
    except Unreadable as error:
        raise Invalid(field, str(error)) from None
    return value


def _is_small_and_flat(context: dict[Any, Any]) -> bool:
    """As those of brokers and gateways are. That is valid at sight."""
    if len(context) > _FEW:
        return False
    texts = list(context)
    for each in context.values():
        if (kind := type(each)) is str:
            texts.append(each)
        elif kind is not bool and not (kind is int and INT_MIN <= each <= INT_MAX):
            return False
    try:
        text = "".join(texts)
    except TypeError:
        return False
    return len(text) <= limits.CONTEXT_BYTES // 4 and text.isprintable()
