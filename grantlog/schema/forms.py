"""The subjects of tuples: `TYPE:ID`, the userset `TYPE:ID#RELATION` and the wildcard `TYPE:*`."""

import re

from grantlog import limits, names
from grantlog.domain.refusals import Invalid
from grantlog.schema.model import Admitted

MEMBER = "member"
GROUP_TYPES = tuple(prefix.removesuffix(":") for prefix in names.CONTAINERS)
"""Memberships are the relation `MEMBER` of these."""

_SUBJECT = re.compile(r"\w[\w.-]{0,63}:(?:\*|(?!\*#)[^#]+(?:#[^#:\s]+)?)")


def typed_subject(value: str, field: str = "subject") -> str:
    if not _SUBJECT.fullmatch(names.text(value, field, limits.TYPED_SUBJECT_BYTES)):
        raise Invalid(field, "must be TYPE:ID, TYPE:ID#RELATION or TYPE:*")
    return value


def form_of(subject: str, condition: str | None = None) -> Admitted:
    """What a bracketed list must hold to admit a valid subject."""
    named, _, relation = subject.partition("#")
    kind, _, name = named.partition(":")
    return Admitted(kind, relation or None, name == "*", condition)


def is_wildcard(subject: str) -> bool:
    return subject.partition(":")[2] == "*"


def is_membership(resource: str, action: str) -> bool:
    return action == MEMBER and resource.startswith(names.CONTAINERS)


def members_of(group: str) -> str:
    return f"{group}#{MEMBER}"


def as_tuple_subject(member: str) -> str:
    """How a tuple names the member of a membership."""
    return members_of(member) if member.startswith(names.CONTAINERS) else member


def as_member(subject: str) -> str | None:
    """How a membership names the subject of a tuple, if one can mean the same."""
    named, _, relation = subject.partition("#")
    if len(named.encode()) > limits.SUBJECT_BYTES or is_wildcard(named):
        return None
    if not relation:
        return named if named.startswith(names.IDENTITIES) else None
    # As members these two stand for callers whom no tuple names.
    return named if is_membership(named, relation) and named not in (names.DEFAULT_ROLE, names.GUEST_ROLE) else None
