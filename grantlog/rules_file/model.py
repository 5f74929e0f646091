"""What a rules file holds. Fields are named as the commands' are, and the whole also travels as JSON.

The docstrings of the classes are what an editor shows, through the JSON Schema.
"""

from collections.abc import Sequence
from typing import Any

import msgspec

Path = tuple[str | int, ...]
"""The keys and indexes that lead to a value, such as `("grants", 3, "resource")`."""

Names = str | list[str]
"""One, or several that are each meant."""


class _Part(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Rule(_Part, frozen=True):
    """Actions of each subject on each resource, which may be a bare type or a pattern."""

    subject: Names
    actions: list[str]
    resource: Names
    tags: list[str] | None = None
    condition: str | None = None
    starts_at: str | None = None
    expires_at: str | None = None
    ignore_case: bool = False
    note: str | None = None


class Member(_Part, frozen=True):
    """A member until a deadline."""

    member: str
    expires_at: str | None = None


class EntryCondition(_Part, frozen=True):
    """A condition of the schema, with values for some of its parameters."""

    name: str
    context: dict[str, Any] | None = None


class Entry(_Part, frozen=True):
    """An ACL entry for each subject and each action. For a relation of the schema it is a tuple."""

    subject: Names
    action: Names
    condition: str | EntryCondition | None = None
    expires_at: str | None = None


class Resource(_Part, frozen=True):
    """One resource. It is created, unless the schema defines its type and it has only entries."""

    tags: list[str] | None = None
    attributes: dict[str, str] | None = None
    owners: list[str] | None = None
    entries: list[Entry] = []


class Check(_Part, frozen=True, kw_only=True):
    """A check for each subject, action and resource. Without a subject, the caller has no identity."""

    subject: Names | None = None
    action: Names
    resource: Names
    context: dict[str, Any] | None = None


class Given(_Part, frozen=True):
    """What one test supposes to have been added at run time. `attributes` are those of registered subjects."""

    groups: dict[str, list[str | Member]] = {}
    resources: dict[str, Resource] = {}
    attributes: dict[str, dict[str, str]] = {}


class Case(_Part, frozen=True):
    """A test: checks that must be allowed and checks that must be denied, each perhaps as SUBJECT ACTION RESOURCE."""

    name: str
    allow: list[str | Check] = []
    deny: list[str | Check] = []
    context: dict[str, Any] | None = None
    at: str | None = None
    given: Given | None = None


class Settings(_Part, frozen=True):
    """The settings of the app that the tests assume. Applying the file never changes them.

    With an `org` the app has Usergrid's stock permissions, unless `stock_roles` is false.
    """

    presence_suffix: bool = False
    org: str | None = None
    trigger: bool = True
    stock_roles: bool = True


class RulesFile(_Part, frozen=True):
    """An app's rules, and the tests that they must pass."""

    name: str
    app: Settings | None = None
    schema: str | None = None
    strict: bool = False
    groups: dict[str, list[str | Member]] = {}
    grants: list[Rule] = []
    denies: list[Rule] = []
    resources: dict[str, Resource] = {}
    tests: list[Case] = []


RULE_SECTIONS = ("schema", "groups", "grants", "denies", "resources")


def each(names: Names) -> Sequence[str]:
    return (names,) if isinstance(names, str) else names


def placed(names: Names, path: Path) -> list[tuple[str, Path]]:
    """Each name, with the path to it. `path` leads to the field."""
    return [(names, path)] if isinstance(names, str) else [(name, (*path, at)) for at, name in enumerate(names)]
