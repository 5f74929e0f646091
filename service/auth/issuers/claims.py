"""Reads one JWT: its header, its claims, and whether a given key has signed them."""

from collections.abc import Collection, Mapping
from typing import Any

import jwt

from service.auth.issuers.keys import Key

TOKEN_BYTES = 16_384
SKEW = 60
"""By how many seconds an issuer's clock may be ahead, for `nbf` and `iat`. `exp` has no allowance."""

_YEAR_9999 = 253_370_764_800
# PyJWT would judge times by this machine's clock, and not by the one that all nodes share.
_OPTIONS: Any = {f"verify_{claim}": False for claim in ("exp", "nbf", "iat", "sub", "jti")}


class BadToken(Exception):
    """Says why a JWT counts for nothing. The text repeats nothing from the JWT."""


def unverified_claims(token: str) -> Mapping[str, Any]:
    """Good only for choosing who verifies the token. Raises `BadToken`."""
    if len(token) > TOKEN_BYTES:
        raise BadToken(f"it is longer than {TOKEN_BYTES} characters")
    try:
        return jwt.decode(token, options={"verify_signature": False})
    except (jwt.PyJWTError, ValueError, RecursionError):
        raise BadToken("it is malformed") from None


def is_readable(text: str) -> bool:
    """Whether it is a JWT at all, and not a password with two dots in it."""
    try:
        unverified_claims(text)
    except BadToken:
        return len(text) > TOKEN_BYTES
    return True


def check_times(claims: Mapping[str, Any], now: float) -> None:
    """Raises `BadToken` unless verified claims hold at this time."""
    if now >= claims["exp"]:
        raise BadToken("it has expired")
    if max(claims.get("nbf", 0), claims.get("iat", 0)) > now + SKEW:
        raise BadToken("it is not valid yet")


def signature_of(token: str, accepted: Collection[str]) -> tuple[str, object]:
    """The algorithm and the key ID, if any, that its header names. Raises `BadToken`."""
    if len(token) > TOKEN_BYTES:
        raise BadToken(f"it is longer than {TOKEN_BYTES} characters")
    try:
        header = jwt.get_unverified_header(token)
    except (jwt.PyJWTError, ValueError, RecursionError):
        raise BadToken("it is malformed") from None
    if (algorithm := header.get("alg")) not in accepted:
        raise BadToken("its algorithm is not one that is accepted from this issuer")
    if "crit" in header or "b64" in header:
        raise BadToken("its header asks for an extension")
    return str(algorithm), header.get("kid")


def signed_claims(token: str, key: Key, issuer: str, audiences: Collection[str]) -> Mapping[str, Any] | None:
    """None if another key signed it. Its times are left to `check_times`. Raises `BadToken`."""
    try:
        claims = jwt.decode(token, key.material, key.algorithms, _OPTIONS, audience=list(audiences))
    except jwt.InvalidSignatureError:
        return None
    except (jwt.InvalidAudienceError, jwt.MissingRequiredClaimError):
        raise BadToken("it is meant for another audience") from None
    except (jwt.PyJWTError, ValueError, TypeError, RecursionError):
        raise BadToken("it is malformed") from None
    if claims.get("iss") != issuer:
        raise BadToken("it is from another issuer")
    if "exp" not in claims:
        raise BadToken("it has no exp")
    for name in ("exp", "nbf", "iat"):
        if type(moment := claims.get(name, 0)) not in (int, float) or not 0 <= moment < _YEAR_9999:
            raise BadToken(f"its {name} is not a time in seconds")
    return claims
