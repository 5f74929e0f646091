"""Casbin's model file: its definitions, and which field of a request is the subject, the object and the action."""

import re
from collections.abc import Iterator, Sequence
from enum import Enum
from math import prod
from typing import NamedTuple

from service.converters.casbin.matcher import Matcher, Rejected, Test, parse, tests_in
from service.converters.source import BadSource, Source

_SECTIONS = {
    "request_definition": "r",
    "policy_definition": "p",
    "role_definition": "g",
    "policy_effect": "e",
    "matchers": "m",
}
_KNOWN_AS = {
    "subject": ("sub", "subject", "user", "username", "uid", "principal", "role"),
    "object": ("obj", "object", "res", "resource", "path", "url", "uri", "route"),
    "action": ("act", "action", "method", "verb", "op", "operation", "perm", "permission"),
}
_DOMAINS = ("dom", "domain", "tenant", "org", "namespace")
_FIELD = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_MOST_ALTERNATIVES = 256
_MOST_TESTS = 256


class Effect(Enum):
    ALLOW_OVERRIDE = "some(where (p.eft == allow))"
    DENY_OVERRIDE = "!some(where (p.eft == deny))"
    ALLOW_AND_DENY = "some(where (p.eft == allow)) && !some(where (p.eft == deny))"
    PRIORITY = "priority(p.eft) || deny"
    SUBJECT_PRIORITY = "subjectPriority(p.eft) || deny"


class Model(NamedTuple):
    request: list[str]
    policies: dict[str, list[str]]
    """The fields of `p`, and of `p2` and others that the matcher `m` does not read."""
    roles: dict[str, int]
    """The number of fields of `g`, `g2` and so on."""
    effect: Effect
    matcher: Matcher
    subject: str | None
    object: str | None
    action: str | None

    @property
    def context(self) -> list[str]:
        """The other fields of a request, such as its domain."""
        return [it for it in self.request if it not in (self.subject, self.object, self.action)]


class _Value(NamedTuple):
    """What follows a `=`, with the line and column of each character and of its end."""

    source: Source
    text: str
    places: list[tuple[int, int]]

    def refusal(self, reason: str, offset: int = 0) -> BadSource:
        return self.source.refusal(*self.places[offset], reason)


def read_model(source: Source) -> Model:
    """Raises `BadSource` for a model that is malformed, or that cannot be converted."""
    values = dict(_definitions(source))
    for section, key in _SECTIONS.items():
        if key != "g" and key not in values:
            raise source.refusal(1, 1, f"a Casbin model needs `{key} = …` under [{section}]")
    request = _fields(values["r"])
    policies = {key: _fields(value) for key, value in values.items() if key[0] == "p"}
    roles = {key: _role_fields(value) for key, value in values.items() if key[0] == "g"}
    try:
        matcher = parse(values["m"].text, request, policies["p"], roles)
    except Rejected as error:
        raise values["m"].refusal(error.reason, error.offset) from None
    if len(tests_in(matcher)) > _MOST_TESTS or _alternatives(matcher) > _MOST_ALTERNATIVES:
        raise values["m"].refusal(f"the matcher has more than {_MOST_TESTS} terms or {_MOST_ALTERNATIVES} alternatives")
    return Model(request, policies, roles, _effect(values["e"]), matcher, *_parts(request, tests_in(matcher)))


def _definitions(source: Source) -> Iterator[tuple[str, _Value]]:
    section = None
    for whole in _joined_lines(source):
        if whole.text.startswith("[") and whole.text.endswith("]"):
            section = whole.text[1:-1]
            if section not in _SECTIONS and section != "constraint_definition":
                raise whole.refusal(f"a Casbin model has only the sections {', '.join(_SECTIONS)}")
        elif section is None:
            raise whole.refusal("a Casbin model starts with a section, such as [request_definition]")
        elif key := _SECTIONS.get(section):  # A constraint limits edits to a policy, and decides no request.
            if not (start := re.match(rf"({key}(?:[2-9]|[1-9][0-9])?)\s*=\s*", whole.text)):
                raise whole.refusal(f"expected `{key} = …` under [{section}]")
            yield start[1], _Value(source, whole.text[start.end() :], whole.places[start.end() :])


def _joined_lines(source: Source) -> Iterator[_Value]:
    """Without comments. A backslash at the end of a line carries it on, but not past a comment or an empty line."""
    text = ""
    places: list[tuple[int, int]] = []
    for number, line in enumerate([*source.lines, ""], 1):
        goes_on = line.rstrip().endswith("\\")
        kept = re.split("[#;]", line.rstrip().removesuffix("\\"))[0]
        if goes_on and kept.strip() and re.search("[#;]", line):
            raise source.refusal(number, len(kept) + 1, "Casbin's libraries differ on a comment before a backslash")
        if piece := kept.strip():
            first = len(kept) - len(kept.lstrip()) + 1
            text += f"{piece} "
            places += [(number, column) for column in range(first, first + len(piece) + 1)]
        if text and not (goes_on and piece):
            yield _Value(source, text[:-1], places)
            text, places = "", []


def _fields(value: _Value) -> list[str]:
    found: list[str] = []
    offset = 0
    for part in value.text.split(","):
        if not _FIELD.fullmatch(name := part.strip()) or name in found:
            raise value.refusal(
                "expected names that differ, with commas between them", offset + len(part) - len(part.lstrip())
            )
        found.append(name)
        offset += len(part) + 1
    return found


def _role_fields(value: _Value) -> int:
    if (written := "".join(value.text.split())) not in ("_,_", "_,_,_"):
        raise value.refusal("only the role definitions `_, _` and `_, _, _` can be converted")
    return written.count("_")


def _effect(value: _Value) -> Effect:
    for effect in Effect:
        if "".join(value.text.split()) == effect.value.replace(" ", ""):
            return effect
    raise value.refusal(f"the effect must be one of: {'; '.join(effect.value for effect in Effect)}")


def _alternatives(matcher: Matcher) -> int:
    if isinstance(matcher, Test):
        return 1
    counts = [_alternatives(part) for part in matcher.parts]
    return sum(counts) if matcher.sign == "||" else prod(counts)


def _parts(request: Sequence[str], tests: Sequence[Test]) -> tuple[str | None, str | None, str | None]:
    """By their names, or else in the usual order. Any choice gives the same answers, since the result states it."""
    domains = {test.domain.name for test in tests if test.domain is not None and test.domain.side == "r"}
    parts = {part: next((it for it in request if it.lower() in known), None) for part, known in _KNOWN_AS.items()}
    left = [it for it in request if it not in parts.values() and it not in domains and it.lower() not in _DOMAINS]
    if parts["subject"] is None and left:
        held = [test.left.name for test in tests if test.function == "g" and test.left.name in left]
        if held or left[0] == request[0]:
            parts["subject"] = left.pop(left.index(held[0]) if held else 0)
    for part in ("action", "object"):
        if parts[part] is None and left:
            parts[part] = left.pop()
    return parts["subject"], parts["object"], parts["action"]
