"""The arithmetic of topic filters, which are tuples of levels, and conditions that match one."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from grantlog import names
from grantlog.domain.refusals import Invalid
from grantlog.names import levels, topics
from service.converters.cel import escaped, quoted
from service.converters.mqtt import formulas
from service.converters.mqtt.formulas import Among, Formula, Test, all_of, any_of, matches

Filter = tuple[str, ...]

# No topic holds a control character, so these cannot be confused with text.
USER, CLIENT = "\x01", "\x02"
EVERYTHING: Filter = ("#",)

_VALUES = {USER: formulas.USERNAME, CLIENT: formulas.CLIENT_ID}
_WILDCARDS = ("+", "#")


def fault_in(text: str) -> str | None:
    """Why this is no topic filter."""
    if not text:
        return "a topic must not be empty"
    if names.UNPRINTABLE.search(text):
        return "a topic must not hold a tab or another control character"
    try:
        topics.validate(text, "topic")
    except Invalid as refusal:
        return refusal.detail
    return None


def placeholders_in(levels: Iterable[str]) -> list[str]:
    return [it for it in _VALUES if any(it in level for level in levels)]


def is_wide(filter: Filter) -> bool:
    return any(level in _WILDCARDS for level in filter)


def for_subject(filter: Filter, subject: str) -> Filter:
    """With the username filled in, if the subject is one client's and that is one plain level."""
    username = subject.removeprefix("user:")
    if subject in formulas.BROAD or re.search("[/+#]", username) or not any(USER in level for level in filter):
        return filter
    return tuple(level.replace(USER, username) for level in filter)


def resource_of(filter: Filter, user: str = "${user}") -> str:
    """Raises `Invalid` if no rule can be set on it."""
    text = "/".join(filter)
    if "${" in text:
        raise Invalid("topic", "Grantlog would take its ${ for a placeholder")
    if filter[0].startswith("$") and placeholders_in(filter[:1]):
        raise Invalid("topic", "a first level that starts with $ cannot hold a placeholder")
    return levels.rule_resource("topic:" + text.replace(USER, user).replace(CLIENT, "${client}"))


def system_roots(filters: Iterable[Filter]) -> list[str]:
    """`$SYS`, and the other first levels with a `$` that these name."""
    firsts = (it[0] for it in filters if it[0].startswith("$") and not placeholders_in(it[:1]) and "${" not in it[0])
    return [it for it in dict.fromkeys(["$SYS", *firsts]) if it != "$share"]


def reaching(roots: Iterable[str], filter: Filter) -> list[Filter]:
    """The filter, and what it matches under these roots at a broker whose wildcards reach them."""
    if filter[0] not in _WILDCARDS:
        return [filter]
    return [filter, *((root, *(filter if filter[0] == "#" else filter[1:])) for root in roots)]


def covers(outer: Filter, inner: Filter) -> bool:
    """Whether `outer` matches all that `inner` does, whoever the caller is."""
    if inner[0].startswith("$") and outer[0] != inner[0]:
        return False
    for depth, level in enumerate(outer):
        if level == "#":
            return True
        if depth == len(inner) or inner[depth] == "#" or level not in ("+", inner[depth]):
            return False
    return len(outer) == len(inner)


def may_overlap(denied: Filter, allowed: Filter) -> bool:
    """Whether some caller has a topic in both. An ID that `allowed` holds is one level; another may be any filter."""
    firsts = denied[0], allowed[0]
    if any(it.startswith("$") for it in firsts) and any(it in _WILDCARDS for it in firsts):
        return False
    if denied[0].startswith("$") and placeholders_in(allowed[:1]):
        return False
    plain = placeholders_in(allowed)
    for depth, (left, right) in enumerate(zip(denied, allowed, strict=False), 1):
        if "#" in (left, right) or any(it not in plain for it in placeholders_in([left])):
            return True
        if left != right and "+" not in (left, right) and not placeholders_in([left, right]):
            return False
        if depth in (len(denied), len(allowed)):
            return (*denied[depth:], *allowed[depth:]) in ((), EVERYTHING)
    return False


def intersection(one: Filter, other: Filter) -> Filter | None:
    """What both match. A placeholder is taken to differ from any text."""
    if not may_overlap(other, one):
        return None
    found: list[str] = []
    for depth, (left, right) in enumerate(zip(one, other, strict=False)):
        if "#" in (left, right):
            return (*found, *(other if left == "#" else one)[depth:])
        if left != right and "+" not in (left, right):
            return None
        found.append(right if left == "+" else left)
    return tuple(found) if found != [""] else None


class Name(NamedTuple):
    """Where a condition finds the name that is asked about."""

    value: str
    prefix: str = ""
    plus: str = "[^/]*"
    """What a `+` matches."""

    def equals(self, filter: Filter) -> Formula:
        return Among(self.value, (self.prefix + "/".join(filter),))

    def matched_by(self, filter: Filter, within: Filter = EVERYTHING) -> Formula:
        """For a name that `within` matches. An ID that is not one plain level is taken to match anything."""
        plain = placeholders_in(within)
        if odd := [it for it in placeholders_in(filter) if it not in plain]:
            first = next(depth for depth, level in enumerate(filter) if any(it in level for it in odd))
            is_odd = any_of(*(matches(_VALUES[it], "[/+#]", it == USER) for it in odd))
            spilling = all_of(is_odd, self.matched_by((*filter[:first], "#"), within))
            return any_of(self._matched_by(filter, within), spilling)
        return self._matched_by(filter, within)

    def _matched_by(self, filter: Filter, within: Filter) -> Formula:
        if filter in (EVERYTHING, ("+", "#")):
            return True
        if not is_wide(filter) and not placeholders_in(filter):
            return self.equals(filter)
        named = filter[:-1] if filter[-1] == "#" else filter
        pattern = "/".join(self.plus if it == "+" or placeholders_in([it]) else escaped(it) for it in named)
        filled = (
            Test(f'({self.value}.split("/")[{depth}] == {_spelt(level if depth else self.prefix + level)})')
            for depth, level in enumerate(filter)
            if placeholders_in([level]) and within[depth : depth + 1] != (level,)
        )
        return all_of(matches(self.value, f"^{self.prefix}{pattern}{'$' if named == filter else '(/|$)'}"), *filled)


def _spelt(level: str) -> str:
    return " + ".join(_VALUES.get(it) or quoted(it) for it in re.split(f"([{USER}{CLIENT}])", level) if it)
