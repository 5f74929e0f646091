"""`${user}` and `${thing}` in filters and path patterns."""

import re

from grantlog.domain.refusals import Invalid

_PLACEHOLDER = re.compile(r"\$\{(user|thing)\}")


def validate(pattern: str, field: str) -> None:
    if "${" in _PLACEHOLDER.sub("-", pattern):
        raise Invalid(field, "the only placeholders are ${user} and ${thing}")


def fill(part: str, identity: str | None) -> str | None:
    """`part` with the caller's ID put in, or None if it asks for a kind of ID that the caller lacks.

    Callers split a pattern at its separators and wildcards first, which is what keeps an ID literal.
    A thing never fills `${user}`: it would reach the data of the user who shares its name.
    """
    if "${" not in part:
        return part
    kind, _, name = (identity or "").partition(":")
    pieces = part.split(f"${{{kind}}}")
    return None if any("${" in piece for piece in pieces) else name.join(pieces)
