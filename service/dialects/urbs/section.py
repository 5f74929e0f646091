"""Urbs's keys under `apps.<id>`, spelt as Urbs spells them: the operator's identity server and hook."""

import warnings
from typing import Annotated, Literal

import jwt
import msgspec

from grantlog import names
from grantlog.domain.refusals import Invalid
from hooks.urbs.notices import UrbsName
from hooks.urbs.operations import Operation
from service.auth.identity_server import UserAuth, check_url
from service.config import AppSection

_TOKEN_SECONDS = 3_600


class Hook(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    url: str
    events: tuple[UrbsName | Operation, ...]
    format: Literal["urbs", "urbs-console"] = "urbs"

    def __post_init__(self) -> None:
        check_url(self.url)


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
