"""Who a provider's claims say that someone is."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeGuard
from urllib.parse import quote

from grantlog import names
from grantlog.domain.callers import PERSON
from grantlog.domain.refusals import Invalid
from service.auth.sign_on.attempts import SignOnFailed

_NAME_BYTES = 320


class Person(NamedTuple):
    actor: str
    """`person:ADDRESS`, or without a verified one `person:SUB`, escaped so that it cannot pass for an address."""
    email: str | None
    groups: list[str]


def person_of(groups_claim: str, id_token: Mapping[str, Any], userinfo: Mapping[str, Any]) -> Person:
    """What the ID token has wins. Raises `SignOnFailed`."""
    if not _is_name(sub := id_token.get("sub")):
        raise SignOnFailed("the ID token has no usable sub")
    if userinfo and userinfo.get("sub") != sub:
        raise SignOnFailed("the provider's userinfo is about someone else than its ID token")
    # One source's `email_verified` says nothing of the other's address.
    email = _verified_email(id_token if "email" in id_token and "email_verified" in id_token else userinfo)
    claimed = id_token.get(groups_claim, userinfo.get(groups_claim))
    groups = sorted(set(filter(_is_name, claimed if isinstance(claimed, list) else [claimed])))
    return Person(PERSON + (email or quote(sub, safe="|:")), email, groups)


def _verified_email(claims: Mapping[str, Any]) -> str | None:
    email, verified = claims.get("email"), claims.get("email_verified")
    if verified is not True and verified != "true":  # Some providers send the flag as text.
        return None
    return names.fold(email) if _is_name(email) and "@" in email else None


def _is_name(value: object) -> TypeGuard[str]:
    try:
        return isinstance(value, str) and bool(names.text(value, "claim", _NAME_BYTES))
    except Invalid:
        return False
