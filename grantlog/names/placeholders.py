"""`${user}`, `${thing}` and `${client}` in filters and path patterns."""

import re
from collections.abc import Mapping

from grantlog import names
from grantlog.domain.refusals import Invalid

CLIENT = "${client}"

Filling = Mapping[str, str]
"""What each placeholder stands for, by its name."""

_PLACEHOLDER = re.compile(r"\$\{(user|thing|client)\}")


def validate(pattern: str, field: str) -> None:
    if "${" in _PLACEHOLDER.sub("-", pattern):
        raise Invalid(field, "the only placeholders are ${user}, ${thing} and ${client}")


def filling_of(identity: str | None, client: object = None) -> Filling:
    """A thing never fills `${user}`: it would reach the data of the user who shares its name."""
    filling = {"client": client} if isinstance(client, str) and client and "\0" not in client else {}
    if identity is not None and identity.startswith(names.IDENTITIES):
        kind, _, name = identity.partition(":")
        filling[kind] = name
    return filling


def fill(part: str, filling: Filling) -> str | None:
    """`part` with the caller's IDs put in, or None if it asks for one that the caller lacks.

    Callers split a pattern at its separators and wildcards first, which is what keeps an ID literal.
    """
    if "${" not in part:
        return part
    pieces = _PLACEHOLDER.split(part)
    try:
        pieces[1::2] = [filling[name] for name in pieces[1::2]]
    except KeyError:
        return None
    return "".join(pieces)
