"""Urbs's keys under `apps.<id>`, spelt as Urbs spells them: the operator's identity server and hook."""

import re
import warnings
from typing import Annotated, Literal

import jwt
import msgspec

from grantlog import names
from grantlog.domain.refusals import Invalid
from hooks.webhooks.endpoint import parse_url
from hooks.webhooks.urbs_format import UrbsName
from service.config import AppSection

_TOKEN_SECONDS = 3_600
_COOKIE_NAME = re.compile(r"[\w!#$%&'*+.^`|~:-]+", re.ASCII)


def _check_url(url: str) -> None:
    try:
        parsed = parse_url(url)
    except Invalid as refusal:
        raise ValueError(str(refusal)) from None
    if parsed.user is not None or parsed.password is not None:
        raise ValueError("url must not hold a user name or password; thrid.key authenticates the call")


class UserAuth(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    url: str
    cookie_key: str
    timeout: Annotated[float, msgspec.Meta(gt=0, le=60)] = 5.0

    def __post_init__(self) -> None:
        _check_url(self.url)
        if not _COOKIE_NAME.fullmatch(self.cookie_key):
            raise ValueError("cookie_key must be the name of a cookie")


class Hook(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    url: str
    events: tuple[UrbsName, ...]
    format: Literal["urbs", "urbs-console"] = "urbs"

    def __post_init__(self) -> None:
        _check_url(self.url)


class Thrid(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    key: Annotated[str, msgspec.Meta(min_length=1)] = ""
    user_auth: UserAuth | None = None
    hook: Hook | None = None

    def __post_init__(self) -> None:
        try:
            self.authorization(0)
        except (jwt.InvalidKeyError, UnicodeError):
            raise ValueError("key must be a shared secret in plain text, not a public key or certificate") from None

    def __repr__(self) -> str:
        return "Thrid(...)"

    def authorization(self, now: float) -> dict[str, str]:
        """The header that proves a call to the operator's server. Without a key there is none."""
        if not self.key:
            return {}
        claims = {"name": "urbs-console", "iat": int(now), "exp": int(now) + _TOKEN_SECONDS}
        # PyJWT warns of a key under 32 bytes, but the other side has fixed it, and Urbs's own sample has 24.
        with warnings.catch_warnings(action="ignore"):
            return {"Authorization": f"Bearer {jwt.encode(claims, self.key, 'HS256')}"}


class UrbsSection(AppSection, frozen=True):
    super_admins: frozenset[str] = msgspec.field(default=frozenset(), name="superAdmins")
    thrid: Thrid = Thrid()

    def __post_init__(self) -> None:
        try:
            for uid in self.super_admins:
                names.subject(f"user:{uid}", "superAdmins")
        except Invalid as refusal:
            raise ValueError(str(refusal)) from None
