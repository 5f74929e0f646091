"""The names of topics that belong to a user, a group or a thing: `topic:users/ID/topics/NAME` and so on."""

import re

from grantlog import names
from grantlog.domain.refusals import Invalid

SCOPES = ("user:", "group:", "thing:")

_SCOPED = re.compile(r"topic:(user|group|thing)s/([^/]+)/topics/[^/]+")
_NOT_ONE_LEVEL = re.compile(r"[/+#]|\$\{")
_NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")


def can_have_topics(scope: str) -> bool:
    """An ID must be one literal topic level, or a name could fall in another scope or be read as a filter."""
    return not _NOT_ONE_LEVEL.search(scope)


def prefix_of(scope: str | None) -> str:
    """What the scope's topics start with. None is the app's scope."""
    if scope is None:
        return "topic:"
    kind, _, scope_id = names.subject(scope, "scope", SCOPES).partition(":")
    if not can_have_topics(scope):
        raise Invalid("scope", "an ID that holds '/', '+', '#' or '${' cannot have topics")
    return f"topic:{kind}s/{scope_id}/topics/"


def is_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def topic_in(scope: str | None, name: str, field: str = "name") -> str:
    if not is_name(name):
        raise Invalid(field, "must be 1 to 64 ASCII letters, digits, '_' or '-'")
    return prefix_of(scope) + name


def scope_of(resource: str) -> str | None:
    """The subject in whose scope a resource lies, if any."""
    scoped = _SCOPED.fullmatch(resource)
    return f"{scoped[1]}:{scoped[2]}" if scoped else None
