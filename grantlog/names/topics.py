"""MQTT topic filters: their syntax, and when one covers another."""

from collections.abc import Sequence

from grantlog.domain.refusals import Invalid
from grantlog.names import placeholders

SHARED = "$share/"
TOKEN_PREFIX = ",yam"
ALIAS_PREFIX = ",yta/"

OPERATIONS = {
    "publish2": {"topic": "publish", "alias": "publish"},
    "publish_to_alias": {"alias": "publish"},
    "publish2_to_alias": {"alias": "publish"},
    "setAlias": {"alias": "set_alias"},
    "subscribe_presence": {"topic": "presence"},
}
"""Yunba's other names for actions: what each stands for, by the type of the resource."""


def has_wildcard(name: str) -> bool:
    return "+" in name or "#" in name


def validate(name: str, field: str) -> None:
    levels = name.split("/")
    if any(len(level) > 1 and has_wildcard(level) for level in levels):
        raise Invalid(field, "in a topic filter, '+' and '#' must each fill a whole level")
    if "#" in levels[:-1]:
        raise Invalid(field, "in a topic filter, '#' must be the last level")


def covers(pattern: str, asked: Sequence[str], filling: placeholders.Filling) -> bool:
    """Whether every topic that the levels `asked` can match is matched by `pattern`."""
    granted = pattern.split("/")
    if asked[0].startswith("$") and (granted[0] != asked[0] or "${" in granted[0]):
        return False
    for depth, level in enumerate(granted):
        if level == "#":
            return True
        if depth == len(asked) or asked[depth] == "#":
            return False
        if level == "+":
            continue
        if asked[depth] == "+" or asked[depth] != (placeholders.fill(level, filling) if "${" in level else level):
            return False
    return len(granted) == len(asked)


def overlap(one: Sequence[str], other: Sequence[str]) -> bool:
    """Whether some topic matches both of these filters, given as levels. A leading `$` is not looked at."""
    for depth, (left, right) in enumerate(zip(one, other, strict=False), 1):
        if "#" in (left, right):
            return True
        if left != right and "+" not in (left, right):
            return False
        if depth in (len(one), len(other)):
            return [*one[depth:], *other[depth:]] in ([], ["#"])
    return False
