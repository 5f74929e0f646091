"""What Urbs's objects, users and groups are called, in Urbs and in the log.

No name holds `/` or `:`, so each resource and subject here has exactly one reading.
"""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from grantlog import limits, names
from grantlog.domain.refusals import Invalid

Kind = Literal["product", "module", "setting", "label"]

RESOURCE_TYPES = ("urbs.product:", "urbs.module:", "urbs.setting:", "urbs.label:")
DEFAULT_GROUP_KIND = "organization"
TARGETS = 10_000
"""How many users, or groups, one request may name."""

_NAME = re.compile(r"[0-9a-z][0-9a-z.-]{0,61}[0-9a-z]")
_UID = re.compile(r"[0-9A-Za-z._=-]{3,63}")
_EMAIL = re.compile(r"[0-9A-Za-z._=+'%-]{1,64}@[0-9A-Za-z.-]{1,185}")
_GROUP_KIND = re.compile(r"[0-9A-Za-z._=-]{1,63}")
_VALUE_BYTES = 255


class Address(NamedTuple):
    """Where an object is: its kind, and its names from the product's down to its own."""

    kind: Kind
    path: tuple[str, ...]

    @classmethod
    def of(cls, resource: str) -> "Address":
        kind, _, path = resource.removeprefix("urbs.").partition(":")
        return cls(kind, tuple(path.split("/")))  # type: ignore[arg-type]

    @property
    def resource(self) -> str:
        return f"urbs.{self.kind}:{'/'.join(self.path)}"

    @property
    def parent(self) -> "Address | None":
        if self.kind == "product":
            return None
        return Address("module" if self.kind == "setting" else "product", self.path[:-1])


def name(value: str, kind: Kind, field: str) -> str:
    if not _NAME.fullmatch(value) or (kind == "label" and "." in value):
        inner = "'-'" if kind == "label" else "'.' or '-'"
        raise Invalid(field, f"must be 2 to 63 lower-case letters and digits, with {inner} allowed inside")
    return value


def user(uid: str, field: str) -> str:
    """The subject of a uid."""
    return f"user:{_uid(uid, field)}"


def users(uids: Sequence[str], field: str) -> list[str]:
    """Subjects in the order given and without repeats."""
    return list(dict.fromkeys(user(uid, f"{field}[{index}]") for index, uid in enumerate(bounded(uids, field))))


def person(uid: str, field: str) -> str:
    """The subject of a viewer or an owner, whom the identity server may know by an e-mail address."""
    if not (_UID.fullmatch(uid) or _EMAIL.fullmatch(uid)):
        raise Invalid(field, "must be an e-mail address, or 3 to 63 letters, digits, '.', '_', '=' or '-'")
    return f"user:{uid}"


def people(uids: Sequence[str], field: str) -> list[str]:
    return list(dict.fromkeys(person(uid, f"{field}[{index}]") for index, uid in enumerate(bounded(uids, field))))


def group(uid: str, kind: str | None, field: str) -> str:
    """The subject of a group: `group:UID` for the default kind, otherwise `group:KIND:UID`."""
    if not kind or kind == DEFAULT_GROUP_KIND:
        return f"group:{_uid(uid, field)}"
    if not _GROUP_KIND.fullmatch(kind):
        raise Invalid(field, "its kind must be up to 63 letters, digits, '.', '_', '=' or '-'")
    return f"group:{kind}:{_uid(uid, field)}"


def groups(written: Sequence[str], field: str) -> list[str]:
    """The subjects of groups that are written as `UID` or `KIND:UID`, without repeats."""
    parts = (each.rpartition(":") for each in bounded(written, field))
    return list(dict.fromkeys(group(uid, kind, f"{field}[{index}]") for index, (kind, _, uid) in enumerate(parts)))


def uid_of(subject: str) -> str:
    """A user's uid, or a group's `UID` or `KIND:UID`."""
    return subject.partition(":")[2]


def value(text: str, field: str) -> str:
    if any(character.isspace() for character in names.text(text, field, _VALUE_BYTES)):
        raise Invalid(field, "must not hold white space")
    return text


def description(text: str, field: str = "desc") -> str:
    return text and names.text(text, field, limits.TEXT_BYTES)


def bounded(items: Sequence[str], field: str, most: int = TARGETS) -> Sequence[str]:
    if len(items) > most:
        raise Invalid(field, f"must list at most {most}")
    return items


def _uid(uid: str, field: str) -> str:
    if not _UID.fullmatch(uid):
        raise Invalid(field, "must be 3 to 63 letters, digits, '.', '_', '=' or '-'")
    return uid
