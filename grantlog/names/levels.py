"""How far a rule reaches, judged from the way its resource is written."""

import re
from typing import Literal

from grantlog import limits, names
from grantlog.domain.refusals import Invalid
from grantlog.names import paths, placeholders, topics

Reach = Literal["app", "resource", "filter", "tag", "path"]
GrantLevel = Literal["app", "resource", "filter", "tag", "path", "token"]
Level = Literal["app", "resource", "filter", "tag", "path", "token", "acl"]

# One resource with a name that nothing could be wrong with, as most are.
_is_plain = re.compile(r"(?!path:)[a-z]{1,64}:[a-zA-Z0-9][\w./-]*", re.ASCII).fullmatch


def reach_of(resource: str, tagged: bool = False) -> Reach:
    kind, _, name = resource.partition(":")
    if not name:
        return "tag" if tagged else "app"
    if kind == "path":
        return "path"
    if kind == "topic" and ("+" in name or "#" in name or "${" in name):
        return "filter"
    return "resource"


def level_of(subject: str, reach: Reach) -> GrantLevel:
    """The level that a grant is listed and explained under: its reach, unless a token holds it."""
    return "token" if subject.startswith("token:") else reach


def rule_resource(resource: str, field: str = "resource") -> str:
    """Validate what a grant is set on. A form that no check could ever match is refused."""
    if len(resource) <= limits.RESOURCE_BYTES and _is_plain(resource):
        return resource
    kind, name = names.split_resource(resource, field)
    if kind in ("topic", "alias") and name.startswith((topics.TOKEN_PREFIX, topics.ALIAS_PREFIX)):
        raise Invalid(field, "is a wire name; write topic:NAME or alias:NAME, and token:ID as the subject")
    if kind == "topic" and name.startswith(topics.SHARED):
        raise Invalid(field, "a shared subscription is judged by its filter; leave out $share/GROUP/")
    if (reach := reach_of(resource)) in ("filter", "path"):
        (topics if reach == "filter" else paths).validate(name, field)
        placeholders.validate(name, field)
        if name.count("/") > limits.PATTERN_LEVELS:
            raise Invalid(field, f"a pattern has at most {limits.PATTERN_LEVELS} slashes")
    return resource


def single_resource(resource: str, field: str = "resource") -> str:
    """Validate the name of exactly one resource: no bare type and no pattern."""
    reach = reach_of(rule_resource(resource, field))
    if reach in ("app", "filter") or (reach == "path" and (paths.has_wildcard(resource) or "${" in resource)):
        raise Invalid(field, "must name one resource as TYPE:NAME, not a bare type or a pattern")
    return resource
