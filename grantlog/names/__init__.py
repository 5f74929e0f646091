"""What apps, subjects, actions and resources may be called.

Each function returns what it was given, or raises `Invalid` for the named field. None of them repeats
the value, because a caller may have pasted a secret where a name belongs.
"""

import re
import string
from collections.abc import Mapping, Sequence

from grantlog import limits
from grantlog.domain.refusals import Invalid

ANYONE = "anyone"
AUTHENTICATED = "authenticated"
DEFAULT_ROLE = "role:default"
GUEST_ROLE = "role:guest"
OWNER_ACTION = "manage_acl"
EVERY_ACTION = "*"

IDENTITIES = ("user:", "thing:")
CONTAINERS = ("group:", "role:")
NAMED_SUBJECTS = (*IDENTITIES, *CONTAINERS, "token:")

UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_APP_ID = re.compile(rf"\w[\w.-]{{0,{limits.APP_ID_CHARS - 1}}}")
_TYPE = re.compile(r"\w[\w.-]{0,63}")
_NOT_IN_ACTIONS = re.compile(r"[\s,*]")
_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def text(value: str, field: str, most: int = limits.TEXT_BYTES) -> str:
    """One non-empty line of at most `most` bytes of UTF-8."""
    if 0 < len(value) <= most and value.isascii() and value.isprintable():
        return value
    if not value:
        raise Invalid(field, "must not be empty")
    if len(value) <= most and not value.isprintable() and UNPRINTABLE.search(value):
        raise Invalid(field, "must not hold control characters or lone surrogates")
    if len(value) > most or (not value.isascii() and len(value.encode()) > most):
        raise Invalid(field, f"is longer than {most} bytes")
    return value


def fold(value: str) -> str:
    """Lower-case ASCII only: full Unicode folding would make the Kelvin sign a spelling of `k`."""
    return value.lower() if value.isascii() else value.translate(_ASCII_LOWER)


def app_id(value: str, field: str = "id") -> str:
    if not _APP_ID.fullmatch(value):
        raise Invalid(field, f"must be 1 to {limits.APP_ID_CHARS} letters, digits, '_', '.' or '-'")
    return value


def subject(value: str, field: str = "subject", kinds: tuple[str, ...] | None = None) -> str:
    """Any subject, or only one that starts with one of `kinds`."""
    if value.startswith(kinds or NAMED_SUBJECTS):
        if value.index(":") + 1 == len(value):
            raise Invalid(field, "needs an ID after the colon")
        return text(value, field, limits.SUBJECT_BYTES)
    if kinds is None and value in (ANYONE, AUTHENTICATED):
        return value
    forms = [f"{kind}ID" for kind in kinds or NAMED_SUBJECTS] + ([] if kinds else [AUTHENTICATED, ANYONE])
    raise Invalid(field, f"must be one of {', '.join(forms)}")


def action(value: str, field: str = "action") -> str:
    if _NOT_IN_ACTIONS.search(text(value, field, limits.WORD_BYTES)):
        raise Invalid(field, "must be one action, without spaces, commas or '*'")
    return value


def grantable(value: str, field: str = "action") -> str:
    if action(value, field) == OWNER_ACTION:
        raise Invalid(field, f"{OWNER_ACTION} comes only with ownership; name owners in create_resource")
    return value


def actions(values: Sequence[str], field: str = "actions") -> list[str]:
    """The actions of a grant, in the order given and without repeats."""
    if not 0 < len(values) <= limits.ACTIONS:
        raise Invalid(field, f"must list 1 to {limits.ACTIONS} actions")
    return [grantable(value, field) for value in dict.fromkeys(values)]


def denied_actions(values: Sequence[str], field: str = "actions") -> list[str]:
    """Like `actions`, for a deny, which may also name an owner's action, or all."""
    if not 0 < len(values) <= limits.ACTIONS:
        raise Invalid(field, f"must list 1 to {limits.ACTIONS} actions")
    listed = [value if value == EVERY_ACTION else action(value, field) for value in dict.fromkeys(values)]
    return [EVERY_ACTION] if EVERY_ACTION in listed else listed


def tags(values: Sequence[str], field: str = "tags") -> list[str]:
    """Tags in the order given and without repeats."""
    if len(values) > limits.TAGS:
        raise Invalid(field, f"must list at most {limits.TAGS} tags")
    return [text(value, field, limits.WORD_BYTES) for value in dict.fromkeys(values)]


def attributes(values: Mapping[str, str], field: str = "attributes") -> dict[str, str]:
    """Text that describes something. Only a rule's condition decides by it."""
    if len(values) > limits.ATTRIBUTES:
        raise Invalid(field, f"must hold at most {limits.ATTRIBUTES} keys")
    for key, value in values.items():
        # eventsourcing's transcoder reads an object with the keys _type_ and _data_ as one of its own.
        if text(key, field, limits.WORD_BYTES).startswith("_"):
            raise Invalid(field, "a key must not start with '_'")
        if value:
            text(value, f"{field}.{key}", limits.ATTRIBUTE_BYTES)
    if sum(map(len, values.values())) > limits.ATTRIBUTE_BYTES:
        raise Invalid(field, f"must hold at most {limits.ATTRIBUTE_BYTES} characters in all")
    return dict(values)


def split_resource(value: str, field: str = "resource", most: int = limits.RESOURCE_BYTES) -> tuple[str, str]:
    """`TYPE:NAME` as its two parts. The name of a bare type is empty."""
    kind, colon, name = text(value, field, most).partition(":")
    if not _TYPE.fullmatch(kind):
        raise Invalid(field, "must be TYPE:NAME or TYPE, where TYPE is letters, digits, '_', '.' or '-'")
    if colon and not name:
        raise Invalid(field, "needs a name after the colon; a bare type, with no colon, means all of them")
    return kind, name
