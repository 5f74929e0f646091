"""A JWT as a question carries it: what its verified claims say, and never its value."""

from typing import Any

import msgspec

from grantlog.aggregates.jwts import RevokedJwts
from grantlog.domain.aggregate import FactSource

_decode = msgspec.json.Decoder(dict[str, Any]).decode


def is_jwt(token: str) -> bool:
    """Whether it has the shape of one. No token that Grantlog issues has."""
    return token.count(".") == 2


class Jwt(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    """A broker's login stores it as JSON, so a new field needs a default."""

    id: str
    """A digest, which no token of the app has."""
    fault: str | None = None
    """Why it counts for nothing at any time. Without one, the rest has been verified."""
    subject: str = ""
    groups: tuple[str, ...] = ()
    encoded_claims: str = "{}"
    issued_at: float = 0
    """The earliest that it can have been issued, by this service's clock."""
    starts_at: float = 0
    expires_at: float = 0
    signer: str = ""
    """A digest of the issuer and the key that verified it."""
    unexpected: bool = False
    """The app takes no JWTs, so this is a token like any other that it does not know."""

    def __repr__(self) -> str:
        return f"Jwt({self.id!r})"

    @property
    def claims(self) -> dict[str, Any]:
        return _decode(self.encoded_claims)

    def fault_in(self, app: FactSource, now: float) -> str | None:
        """Why it counts for nothing at this time, if so. A suspension is the decision's business."""
        if self.fault is not None:
            return self.fault
        if not self.starts_at <= now < self.expires_at:
            return "it has expired" if now >= self.expires_at else "it is not valid yet"
        revoked = app.facts(RevokedJwts).get(self.subject)
        if revoked is not None and self.issued_at <= revoked.until:
            undated = "" if self.issued_at else ", and it has no iat to show that it is newer"
            return f"its subject's JWTs were revoked at position {revoked.position}{undated}"
        return None
