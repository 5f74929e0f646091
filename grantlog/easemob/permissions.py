"""Permissions written `verbs:patterns`, as Usergrid and Easemob have them, and how grants record them.

A subject has one grant for each pattern. Its actions are the verbs of every permission that names the pattern,
and its note lists those permissions as they were typed. The grants are the truth: a note that they no longer
bear out is ignored.
"""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple, get_args

import msgspec

from grantlog import limits, names
from grantlog.aggregates.grant import GrantRule
from grantlog.domain.fact import Facts
from grantlog.domain.refusals import Invalid
from grantlog.names import levels, paths

Syntax = Literal["usergrid", "easemob"]
"""A final `/*` is one segment to Usergrid, and everything below to Easemob."""

ADMIN_ROLE = "role:admin"
"""Its members manage users, groups, roles and permissions through those two dialects."""

_VERB = re.compile(r"[a-z]{1,32}|\*")
_FIELD = "permission"


class Permission(NamedTuple):
    text: str
    verbs: tuple[str, ...]
    resources: tuple[str, ...]
    typed: bool = True
    """False for one that only spells out what a grant holds."""

    def is_written(self, text: str) -> bool:
        return names.fold(self.text) == names.fold(text.strip())


def parse(text: str, syntax: Syntax) -> Permission:
    """Raises `Invalid`. Verbs that are missing, blank or `*` mean all."""
    text = names.text(text.strip(), _FIELD, limits.RESOURCE_BYTES)
    before, colon, after = names.fold(text).partition(":")
    spelled, patterns = (before.strip(), after) if colon else ("", before)
    verbs = _items(spelled) if spelled else ["*"]
    if not verbs or not all(_VERB.fullmatch(verb) for verb in verbs):
        raise Invalid(_FIELD, "must be VERBS:PATTERN, such as get,put:/users/*")
    resources = dict.fromkeys(_resource(pattern, syntax) for pattern in _items(patterns))
    if not resources:
        raise Invalid(_FIELD, "needs a path pattern after the colon")
    actions = names.actions([each for verb in verbs for each in (paths.METHODS if verb == "*" else (verb,))], _FIELD)
    return Permission(text, tuple(actions), tuple(resources))


def held_by(grants: Facts[GrantRule], subject: str, now: float) -> list[Permission]:
    """Permissions that together give exactly what the subject's own `path:` grants give now, under no condition."""
    live = [rule for rule in grants.find("subject", subject) if rule.reach == "path" and rule.is_plain(now)]
    rules = {rule.resource: rule for rule in sorted(live, key=lambda rule: rule.position)}
    noted = {resource: _read_note(rule) for resource, rule in rules.items()}
    held = []
    unexplained = {resource: rule.actions for resource, rule in rules.items()}
    for text in dict.fromkeys(text for texts in noted.values() for text in texts):
        for reading in _readings(text):
            verbs = set(reading.verbs)
            if all(text in noted.get(each, ()) and verbs.issubset(rules[each].actions) for each in reading.resources):
                held.append(reading)
                for each in reading.resources:
                    unexplained[each] = tuple(action for action in unexplained[each] if action not in verbs)
    return held + [_spelt_out(resource, actions) for resource, actions in unexplained.items() if actions]


def on_terms(grants: Facts[GrantRule], subject: str, now: float) -> list[Permission]:
    """The subject's `path:` grants that have a condition or have yet to start, as they would be listed without."""
    rules = (rule for rule in grants.find("subject", subject) if rule.reach == "path" and rule.is_on_terms(now))
    return [_spelt_out(rule.resource, rule.actions) for rule in rules]


def listed(grants: Facts[GrantRule], subject: str, now: float) -> list[str]:
    return list(dict.fromkeys(permission.text for permission in held_by(grants, subject, now)))


def can_share(rule: GrantRule) -> bool:
    """Whether typed permissions can join this grant without changing how far or how long it reaches."""
    return rule.ignore_case and rule.expires_at is None and rule.terms is None


def note_of(permissions: Iterable[Permission]) -> str | None:
    texts = list(dict.fromkeys(permission.text for permission in permissions if permission.typed))
    note = msgspec.json.encode(texts)
    if len(note) > limits.TEXT_BYTES:
        raise Invalid(_FIELD, f"the permissions on one pattern must fit in {limits.TEXT_BYTES} bytes together")
    return note.decode() if texts else None


def _spelt_out(resource: str, actions: tuple[str, ...]) -> Permission:
    return Permission(f"{','.join(actions)}:{resource.removeprefix('path:')}", actions, (resource,), typed=False)


def _read_note(rule: GrantRule) -> list[str]:
    try:
        return msgspec.json.decode(rule.note, type=list[str]) if rule.note and can_share(rule) else []
    except msgspec.DecodeError:
        return []


def _readings(text: str) -> list[Permission]:
    try:
        return list(dict.fromkeys(parse(text, syntax) for syntax in get_args(Syntax)))
    except Invalid:
        return []


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _resource(pattern: str, syntax: Syntax) -> str:
    if pattern == "*":
        pattern = "/**"
    if not pattern.startswith("/"):
        pattern = f"/{pattern}"
    if "${user}" not in pattern:
        pattern = pattern.replace("/me/", "/${user}/")
    if syntax == "easemob" and pattern.endswith("/*"):
        pattern += "*"
    return levels.rule_resource(f"path:{pattern}", _FIELD)
