"""`apps.<id>.jwt`: whose JWTs an app takes, and what their claims stand for."""

import time
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec

from grantlog import names
from grantlog.aggregates.subject import RESERVED
from grantlog.conditions import valid_context
from grantlog.domain.refusals import Invalid
from grantlog.timekeeping.clock import Clock
from projections.jwts import Jwt
from service.auth.issuers.claims import BadToken
from service.auth.issuers.key_sets import KeySet, Verified
from service.config import AppSection

GROUPS = 1_000

_Text = Annotated[str, msgspec.Meta(min_length=1)]


class Issuer(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    issuer: _Text
    audience: _Text | Annotated[tuple[_Text, ...], msgspec.Meta(min_length=1)]
    jwks_url: str | None = None
    public_key: str | None = None
    secret: str | None = None
    algorithms: tuple[str, ...] | None = None
    subject_claim: _Text = "sub"
    kind: Literal["user", "thing"] = "user"
    groups_claim: _Text | None = None
    leeway: Annotated[float, msgspec.Meta(ge=0, le=300)] = 1
    """By how many seconds the issuer's clock may be ahead. A revocation reaches as much further."""

    def __post_init__(self) -> None:
        self.key_set(time.time)

    def __repr__(self) -> str:
        return f"Issuer({self.issuer!r})"

    @property
    def audiences(self) -> tuple[str, ...]:
        return (self.audience,) if isinstance(self.audience, str) else self.audience

    @property
    def source(self) -> object:
        """Equal for those that can share a key set."""
        return self.issuer, self.jwks_url, self.public_key, self.secret, self.algorithms

    def key_set(self, clock: Clock) -> KeySet:
        return KeySet(
            self.issuer,
            clock,
            algorithms=self.algorithms,
            jwks_url=self.jwks_url,
            public_key=self.public_key,
            secret=self.secret,
        )

    def read(self, digest: str, verified: Verified) -> Jwt:
        """Raises `BadToken`."""
        claims = verified.claims
        try:
            valid_context({"claims": claims})
        except Invalid as refusal:
            raise BadToken(f"its payload {refusal.detail}") from None
        issued_at = claims.get("iat", 0)
        return Jwt(
            digest,
            subject=self._subject(claims),
            groups=self._groups(claims),
            encoded_claims=msgspec.json.encode(claims).decode(),
            issued_at=max(issued_at - self.leeway, 0),
            starts_at=max(issued_at, claims.get("nbf", 0)) - self.leeway,
            expires_at=claims["exp"],
            signer=verified.key.fingerprint,
        )

    def _subject(self, claims: Mapping[str, Any]) -> str:
        if self.subject_claim == "email" and claims.get("email_verified", True) not in (True, "true"):
            raise BadToken("its issuer has not verified its email")
        if (value := _claim(claims, self.subject_claim)) is None:
            raise BadToken(f"it has no {self.subject_claim}")
        if names.fold(subject := _named(self.kind, value, self.subject_claim)) in RESERVED:
            raise BadToken(f"its {self.subject_claim} is a reserved name")
        return subject

    def _groups(self, claims: Mapping[str, Any]) -> tuple[str, ...]:
        """All or none: to leave one out would lift its denies."""
        if (name := self.groups_claim) is None:
            return ()
        if (values := _claim(claims, name)) is None:
            elsewhere = claims.get("_claim_names")
            if (isinstance(elsewhere, dict) and name in elsewhere) or (name == "groups" and claims.get("hasgroups")):
                raise BadToken(f"its issuer left out {name}, as one does that finds them too many")
            return ()
        if len(values := values if isinstance(values, list) else [values]) > GROUPS:
            raise BadToken(f"its {name} lists more than {GROUPS}")
        return tuple(dict.fromkeys(_named("group", value, name) for value in values))


class JwtSection(AppSection, frozen=True):
    jwt: tuple[Issuer, ...] = ()


def _claim(claims: Mapping[str, Any], name: str) -> Any:
    """The claim of this name, or else the one that its dots lead to."""
    if name in claims:
        return claims[name]
    found: Any = claims
    for step in name.split("."):
        found = found.get(step) if isinstance(found, Mapping) else None
    return found


def _named(kind: str, value: object, claim: str) -> str:
    if type(value) not in (str, int):
        raise BadToken(f"its {claim} holds something else than text or a whole number")
    if value == "*" or "#" in str(value):
        raise BadToken(f"its {claim} holds a wildcard or a '#', which a schema would take for many")
    try:
        return names.subject(f"{kind}:{value}")
    except Invalid as refusal:
        raise BadToken(f"its {claim} gives a name that {refusal.detail}") from None
