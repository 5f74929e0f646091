"""The types of a named condition's parameters, and which JSON values each takes."""

import math
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cache, lru_cache, partial
from typing import Any, TypeAlias
from zoneinfo import available_timezones

from grantlog.conditions import addresses, limits
from grantlog.conditions.cost import pattern_size
from grantlog.conditions.values import INT_MAX, INT_MIN, Unreadable

# From a JSON value to what the library is given. Raises `Unreadable`.
Converter: TypeAlias = Callable[[Any], Any]

CONTAINERS = ("list", "map")
# The library is given these as text, which the expression reads itself: its own conversion is not exact.
TIMES = ("timestamp", "duration")

_LONGEST = 400
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?")
_TIMESTAMP = re.compile(
    r"([0-9]{4}-[0-9]{2}-[0-9]{2}T(?:[01][0-9]|2[0-3]):[0-9]{2}:[0-9]{2})(?:(\.[0-9]{1,9})[0-9]{0,30})?"
    r"(Z|[+-][0-9]{2}:[0-5][0-9])"
)
_OFFSET = re.compile(r"[+-]?(?:[01]?[0-9]|2[0-3]):[0-5][0-9]")
_TERM = re.compile(r"(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?(ns|[uµμ]s|ms|s|m|h)")
_DURATION = re.compile(rf"[+-]?(?:0|(?:{_TERM.pattern})+)")
_NANOSECONDS = {"ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9}
_NANOSECONDS["h"] = 60 * _NANOSECONDS["m"]


def split(kind: str) -> tuple[str, str]:
    """`list<int>` as `list` and `int`. The second is empty for a type that holds no other."""
    outer, _, inner = kind.partition("<")
    return outer, inner[:-1]


def converter(kind: str, contained: bool = False) -> Converter:
    """Its caller has bounded the value's size, and refused strings that the library cannot read."""
    outer, inner = split(kind)
    if inner:
        return partial(_list if outer == "list" else _map, converter(inner, contained=True))
    return _CONTAINED[kind] if contained and kind in TIMES else SCALARS[kind]


def _list(convert: Converter, value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise Unreadable("must be a list")
    return [_item(convert, each) for each in value]


def _map(convert: Converter, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Unreadable("must be an object")
    return {key: _item(convert, each) for key, each in value.items()}


def _item(convert: Converter, value: Any) -> Any:
    try:
        return convert(value)
    except Unreadable as error:
        raise Unreadable(f"holds a value that {error}") from None


def _any(value: Any) -> Any:
    """In OpenFGA every untyped number is a double. One that a double cannot hold keeps its value here."""
    if isinstance(value, list):
        return [_any(each) for each in value]
    if isinstance(value, dict):
        return {key: _any(each) for key, each in value.items()}
    return float(value) if type(value) is int and float(value) == value else value


def _bool(value: Any) -> bool:
    if type(value) is not bool:
        raise Unreadable("must be true or false")
    return value


def _string(value: Any) -> str:
    if not isinstance(value, str):
        raise Unreadable("must be a string")
    return value


def _is_numeral(value: Any) -> bool:
    return isinstance(value, str) and len(value) <= _LONGEST and _NUMBER.fullmatch(value) is not None


def _whole(least: int, most: int, value: Any) -> int:
    if type(value) is int and least <= value <= most:
        return value
    number = Decimal(value) if _is_numeral(value) else value if type(value) is float else None
    if number is None or not least <= number <= most or number != int(number):
        raise Unreadable(f"must be a whole number from {least} to {most}")
    return int(number)


def _double(value: Any) -> float:
    if type(value) is float or (type(value) is int and value.bit_length() < 1_024) or _is_numeral(value):
        number = float(value)
        if math.isfinite(number):
            return number
    raise Unreadable("must be a number that a double can hold")


def _ipaddress(value: Any) -> str:
    try:
        if isinstance(value, str) and len(value) <= _LONGEST:
            return addresses.ipaddress(value)
    except ValueError:
        pass
    raise Unreadable("must be an IP address")


def _timestamp(value: Any) -> str:
    if isinstance(value, str) and (match := _TIMESTAMP.fullmatch(value)):
        try:
            datetime.fromisoformat(match[1] + match[3])
            return "".join(match.groups(""))
        except ValueError:
            pass
    raise Unreadable("must be a time in RFC 3339, such as 2030-01-31T09:00:00Z")


@lru_cache(maxsize=1_024)
def _nanoseconds_in(text: str) -> int | None:
    if not _DURATION.fullmatch(text):
        return None
    total = sum(
        int(whole + fraction) * _NANOSECONDS[unit] // 10 ** len(fraction)
        for whole, fraction, unit in _TERM.findall(text)
    )
    signed: int = -total if text[0] == "-" else total
    return signed if INT_MIN < signed <= INT_MAX else None


def _nanoseconds(value: Any) -> int:
    if isinstance(value, str) and len(value) <= _LONGEST and (count := _nanoseconds_in(value)) is not None:
        return count
    raise Unreadable("must be a duration of at most 292 years, such as 1h30m")


def _duration(value: Any) -> str:
    return f"{_nanoseconds(value)}ns"


def _contained_timestamp(value: Any) -> datetime:
    """The library takes the seconds from a float, which outside these years a fraction can carry over."""
    text = _timestamp(value)
    time = datetime.fromisoformat(text)
    if re.search(r"\.[0-9]{6}0*[1-9]", text) or (time.microsecond and not 1971 <= time.year <= 2200):
        raise Unreadable("must be in whole microseconds, or in whole seconds before 1971 and after 2200")
    return time


def _contained_duration(value: Any) -> timedelta:
    microseconds, rest = divmod(_nanoseconds(value), 1_000)
    if rest:
        raise Unreadable("must be in whole microseconds")
    return timedelta(microseconds=microseconds)


def check_pattern(value: str) -> None:
    """For a string that is used as a regular expression. Raises `Unreadable`."""
    if len(value) > limits.GIVEN_PATTERN_SIZE or pattern_size(value) > limits.GIVEN_PATTERN_SIZE:
        raise Unreadable("is too large a regular expression")


def check_zone(value: str) -> None:
    """For a string that is used as a time zone, which the library would open as a path. Raises `Unreadable`."""
    if value not in _zones() and not _OFFSET.fullmatch(value):
        raise Unreadable("must be a time zone, such as Europe/Paris or +02:00")


@cache
def _zones() -> frozenset[str]:
    return frozenset(available_timezones() - {"localtime"} | {"UTC"})


SCALARS: dict[str, Converter] = {
    "bool": _bool,
    "string": _string,
    "int": partial(_whole, INT_MIN, INT_MAX),
    "uint": partial(_whole, 0, 2**64 - 1),
    "double": _double,
    "duration": _duration,
    "timestamp": _timestamp,
    "ipaddress": _ipaddress,
    "any": _any,
}
_CONTAINED: dict[str, Converter] = {"timestamp": _contained_timestamp, "duration": _contained_duration}
