"""A signing key, read from a shared secret, PEM text or a JWK. One that is weak is never a key."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jwt
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat, load_pem_public_key

_RSA = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512")
_BY_CURVE = {"secp256r1": "ES256", "secp384r1": "ES384", "secp521r1": "ES512"}
PUBLIC_KEY_ALGORITHMS = (*_RSA, *_BY_CURVE.values(), "EdDSA")
SECRET_BYTES = {"HS256": 32, "HS384": 48, "HS512": 64}
"""The algorithms of a shared secret, and the shortest secret that each takes."""


@dataclass(eq=False, slots=True, repr=False)
class Key:
    id: str | None
    material: Any
    algorithms: Sequence[str]
    fingerprint: str
    """The same on every node, for this key of this issuer."""
    withdrawn: bool = field(default=False, init=False)
    """Set once the issuer no longer publishes it. What it verified then counts for nothing."""


@dataclass(frozen=True)
class KeyReader:
    """For one issuer, and the algorithms that are accepted from it."""

    issuer: str
    algorithms: Sequence[str]

    def shared(self, secret: str) -> Key:
        """Raises `ValueError`."""
        if len(raw := secret.encode()) < (least := max(SECRET_BYTES[name] for name in self.algorithms)):
            raise ValueError(f"secret must be at least {least} bytes long")
        try:
            jwt.get_algorithm_by_name("HS256").prepare_key(raw)
        except jwt.PyJWTError:
            raise ValueError("secret looks like a public key; give that as public_key") from None
        return self._key(None, raw, self.algorithms)

    def public(self, pem: str) -> Key:
        """Raises `ValueError`."""
        try:
            material = load_pem_public_key(pem.encode())
        except (ValueError, UnsupportedAlgorithm):
            raise ValueError("public_key must be PEM text that begins with -----BEGIN PUBLIC KEY-----") from None
        if not (algorithms := [name for name in _suited(material) if name in self.algorithms]):
            raise ValueError("public_key suits none of the algorithms; an RSA key needs at least 2048 bits")
        return self._key(None, material, algorithms)

    def published(self, jwk: dict[str, Any]) -> Key | None:
        """None for a key that is not for these signatures. A provider's set may well hold such."""
        try:
            if jwk.get("use", "sig") != "sig" or "verify" not in jwk.get("key_ops", ["verify"]):
                return None
            material = jwt.PyJWK(jwk).key
        except (jwt.PyJWTError, ValueError, TypeError, KeyError, NotImplementedError, UnsupportedAlgorithm):
            return None
        algorithms = [name for name in _suited(material) if name in self.algorithms and jwk.get("alg", name) == name]
        return self._key(jwk.get("kid"), material, algorithms) if algorithms else None

    def _key(self, key_id: str | None, material: Any, algorithms: Sequence[str]) -> Key:
        is_secret = isinstance(material, bytes)
        raw = material if is_secret else material.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
        return Key(key_id, material, algorithms, hashlib.sha256(f"{self.issuer}\n".encode() + raw).hexdigest()[:32])


def _suited(material: object) -> Sequence[str]:
    """The algorithms that a public key can serve; none if it is weak, or is no public key."""
    if isinstance(material, rsa.RSAPublicKey):
        return _RSA if material.key_size >= 2048 else ()
    if isinstance(material, ec.EllipticCurvePublicKey):
        return [_BY_CURVE[material.curve.name]] if material.curve.name in _BY_CURVE else ()
    return ("EdDSA",) if isinstance(material, ed25519.Ed25519PublicKey | ed448.Ed448PublicKey) else ()
