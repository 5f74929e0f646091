"""JSON in which each object knows its place in the file."""

import json
import json.decoder
import json.scanner
from bisect import bisect_right
from itertools import accumulate
from typing import Any, TypeVar

from service.converters.source import BadSource, Source

T = TypeVar("T")

_KINDS = {str: "a string", int: "a whole number", bool: "true or false", list: "a list"}


class Object:
    """Its keys are found whatever their case, as Mosquitto finds them. No error quotes a value, which may be a hash."""

    def __init__(self, source: Source, line: int, column: int, pairs: list[tuple[str, Any]]) -> None:
        self.line = line
        self._source = source
        self._column = column
        self._values = {key.lower() if key.isascii() else key: value for key, value in pairs}
        if len(self._values) < len(pairs):
            raise self.refusal("this object has a key twice")

    def refusal(self, reason: str) -> BadSource:
        return self._source.refusal(self.line, self._column, reason)

    def has(self, key: str) -> bool:
        return self._values.get(key.lower()) is not None

    def get(self, key: str, kind: type[T], default: T | None = None) -> T:
        value = self._values[key.lower()] if self.has(key) else default
        if type(value) is not kind:
            raise self.refusal(f'this object needs "{key}" to be {_KINDS.get(kind, "an object")}')
        return value

    def objects(self, key: str) -> list["Object"]:
        found = self.get(key, list, [])
        if not all(isinstance(it, Object) for it in found):
            raise self.refusal(f'this object needs "{key}" to be a list of objects')
        return found


def read_object(source: Source) -> Object:
    """Raises `BadSource`."""
    starts = [0, *accumulate(len(line) + 1 for line in source.lines)]

    def parse_object(text_and_start: tuple[str, int], *arguments: Any) -> tuple[Object, int]:
        pairs, end = json.decoder.JSONObject(text_and_start, *arguments)  # type: ignore[attr-defined]
        line = bisect_right(starts, brace := text_and_start[1] - 1)
        return Object(source, line, brace - starts[line - 1] + 1, pairs), end

    decoder: Any = json.JSONDecoder(object_pairs_hook=list)
    decoder.parse_object = parse_object
    decoder.scan_once = json.scanner.py_make_scanner(decoder)  # type: ignore[attr-defined]
    try:
        found = decoder.decode(source.text)
    except json.JSONDecodeError as error:
        raise source.refusal(error.lineno, error.colno, f"this is not JSON: {error.msg.removesuffix(' at')}") from None
    except (RecursionError, ValueError):
        raise source.refusal(1, 1, "the JSON is nested too deeply, or a number in it is too long") from None
    if not isinstance(found, Object):
        raise source.refusal(1, 1, "the JSON must be an object, as in dynamic-security.json")
    return found
