"""An issuer's signing keys, and the claims of the JWTs that they verify."""

import asyncio
import hashlib
import logging
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Any, TypeVar

import aiohttp
import jwt
import msgspec
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat, load_pem_public_key
from yarl import URL

from grantlog.timekeeping.clock import Clock

_RSA = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512")
_BY_CURVE = {"secp256r1": "ES256", "secp384r1": "ES384", "secp521r1": "ES512"}
PUBLIC_KEY_ALGORITHMS = (*_RSA, *_BY_CURVE.values(), "EdDSA")
SECRET_BYTES = {"HS256": 32, "HS384": 48, "HS512": 64}
"""The algorithms of a shared secret, and the shortest secret that each takes."""

TOKEN_BYTES = 16_384
SKEW = 60
"""By how many seconds an issuer's clock may be ahead, for `nbf` and `iat`. `exp` has no allowance."""
REFRESH = 300
"""Seconds after which keys are fetched again, so that withdrawn ones are dropped."""
PAUSE = 10
"""The least seconds between two fetches that tokens cause, and between two tries at a provider that is down."""

_TIMEOUT = 5
_REPLY_BYTES = 262_144
_KEYS = 100
_YEAR_9999 = 253_370_764_800
# PyJWT would judge times by this machine's clock, and not by the one that all nodes share.
_OPTIONS: Any = {f"verify_{claim}": False for claim in ("exp", "nbf", "iat", "sub", "jti")}

T = TypeVar("T")

log = logging.getLogger(__name__)


class BadToken(Exception):
    """Says why a JWT counts for nothing. The text repeats nothing from the JWT."""


class UnknownKey(BadToken):
    """No key that is held verifies it. One that the issuer has added since might."""


class ProviderFailed(Exception):
    """The issuer did not answer as it should. The text is for its operator."""


class Metadata(msgspec.Struct, frozen=True):
    """What is used of an OpenID discovery document. Each URL is as safe as the issuer's own."""

    issuer: str
    jwks_uri: str
    authorization_endpoint: str | None = None
    token_endpoint: str | None = None
    userinfo_endpoint: str | None = None
    token_endpoint_auth_methods_supported: tuple[str, ...] = ("client_secret_basic",)


class _Jwks(msgspec.Struct):
    keys: list[dict[str, Any]]


@dataclass(eq=False, slots=True, repr=False)
class Key:
    id: str | None
    material: Any
    algorithms: Sequence[str]
    fingerprint: str
    """The same on every node, for this key of this issuer."""
    withdrawn: bool = field(default=False, init=False)
    """Set once the issuer no longer publishes it. What it verified then counts for nothing."""


@dataclass(frozen=True, slots=True, repr=False)
class Verified:
    claims: Mapping[str, Any]
    """`exp` is a time. So are `nbf` and `iat`, if they are there."""
    key: Key


def _on_loopback(url: URL) -> bool:
    try:
        return url.host == "localhost" or ip_address(url.host or "").is_loopback
    except ValueError:
        return False


def check_url(url: str, name: str) -> URL:
    """Raises `ValueError` unless nobody on the way can change what this URL answers."""
    try:
        parsed = URL(url)
        safe = parsed.scheme == "https" or (parsed.scheme == "http" and _on_loopback(parsed))
        if safe and parsed.host and parsed.user is None and parsed.password is None:
            return parsed
    except ValueError:
        pass
    raise ValueError(f"{name} must be an https URL with no user name or password; http will do only on loopback")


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


def _suited(material: object) -> Sequence[str]:
    """The algorithms that a public key can serve; none if it is weak, or is no public key."""
    if isinstance(material, rsa.RSAPublicKey):
        return _RSA if material.key_size >= 2048 else ()
    if isinstance(material, ec.EllipticCurvePublicKey):
        return [_BY_CURVE[material.curve.name]] if material.curve.name in _BY_CURVE else ()
    return ("EdDSA",) if isinstance(material, ed25519.Ed25519PublicKey | ed448.Ed448PublicKey) else ()


class KeySet:
    """Keys come from `secret`, `public_key` (PEM) or `jwks_url`, or else by discovery. Never from a token's header.

    Fetched keys stay in use for as long as the provider is down.
    """

    def __init__(
        self,
        issuer: str,
        clock: Clock,
        *,
        algorithms: Sequence[str] | None = None,
        jwks_url: str | None = None,
        public_key: str | None = None,
        secret: str | None = None,
    ) -> None:
        """Fetches nothing yet. Raises `ValueError` for settings that are unsafe or cannot work."""
        if sum(source is not None for source in (jwks_url, public_key, secret)) > 1:
            raise ValueError("give at most one of jwks_url, public_key and secret")
        possible, usual = (PUBLIC_KEY_ALGORITHMS,) * 2 if secret is None else (tuple(SECRET_BYTES), ("HS256",))
        self.issuer = issuer
        self.algorithms = usual if algorithms is None else tuple(algorithms)
        if not self.algorithms or not set(self.algorithms) <= set(possible):
            raise ValueError(f"algorithms must be some of {', '.join(possible)}")
        self._clock = clock
        self._jwks_url = jwks_url
        self._metadata: Metadata | None = None
        self._keys: dict[str, Key] = {}
        self._fetching: asyncio.Task[None] | None = None
        self._tried_at = self._demanded_at = -math.inf
        self.failure: str | None = None
        """Why the last fetch failed, if it did."""
        self.withdrawals = 0
        """How many keys it has dropped."""
        self.fixed = secret is not None or public_key is not None
        if secret is not None:
            self._keys[""] = self._shared(secret)
        elif public_key is not None:
            self._keys[""] = self._public(public_key)
        elif jwks_url is not None:
            check_url(jwks_url, "jwks_url")
        else:
            check_url(issuer, "issuer")

    @property
    def fingerprints(self) -> set[str]:
        return {key.fingerprint for key in self._keys.values()}

    async def verify(self, token: str, audiences: Collection[str]) -> Verified:
        """Check the signature, the issuer, the audience and the times, fetching keys if need be. Raises `BadToken`."""
        verified = await self.authenticate(token, audiences)
        check_times(verified.claims, self._clock())
        return verified

    async def authenticate(self, token: str, audiences: Collection[str]) -> Verified:
        """`verify`, but for `check_times`."""
        if self._is_due():
            fetching = self._fetch()
            if self.failure is None:  # Known keys do not wait for a provider that is down.
                await asyncio.shield(fetching)
                return self.authenticate_with_known_keys(token, audiences)
        try:
            return self.authenticate_with_known_keys(token, audiences)
        except UnknownKey:
            if self.fixed or (self._fetching is None and abs(self._clock() - self._demanded_at) < PAUSE):
                raise
        self._demanded_at = self._clock()
        await self.refresh()
        return self.authenticate_with_known_keys(token, audiences)

    def authenticate_with_known_keys(self, token: str, audiences: Collection[str]) -> Verified:
        if len(token) > TOKEN_BYTES:
            raise BadToken(f"it is longer than {TOKEN_BYTES} characters")
        try:
            header = jwt.get_unverified_header(token)
        except (jwt.PyJWTError, ValueError, RecursionError):
            raise BadToken("it is malformed") from None
        if (algorithm := header.get("alg")) not in self.algorithms:
            raise BadToken("its algorithm is not one that is accepted from this issuer")
        if "crit" in header or "b64" in header:
            raise BadToken("its header asks for an extension")
        named = header.get("kid")
        for key in self._keys.values():
            may_be = named is None or key.id in (None, named)
            if may_be and algorithm in key.algorithms and (claims := self._decode(token, key, audiences)):
                return Verified(claims, key)
        if self.failure is not None:
            raise UnknownKey("no known key verifies its signature, and the issuer's keys cannot be fetched")
        raise UnknownKey("no key of its issuer verifies its signature")

    async def metadata(self) -> Metadata:
        """The discovery document, as last fetched. Raises `ProviderFailed` if there has been none."""
        if self._metadata is None and (self._is_due() or self._fetching):
            await self.refresh()
        if self._metadata is None:
            raise ProviderFailed(self.failure or "this issuer's keys do not come by discovery")
        return self._metadata

    async def refresh(self) -> None:
        """Fetch the keys, or join the fetch that is under way. A failure is logged, and left in `failure`."""
        if not self.fixed:
            await asyncio.shield(self._fetch())

    async def keep_fresh(self) -> None:
        """Refresh ahead of need, until cancelled. Without this, `verify` does so when it finds the keys old."""
        try:
            while not self.fixed:
                if self._is_due(early=PAUSE):
                    await self.refresh()
                await asyncio.sleep(1)
        finally:
            if self._fetching is not None:
                self._fetching.cancel()

    def _is_due(self, early: float = 0) -> bool:
        return not self.fixed and abs(self._clock() - self._tried_at) >= (PAUSE if self.failure else REFRESH - early)

    def _decode(self, token: str, key: Key, audiences: Collection[str]) -> Mapping[str, Any] | None:
        """None if another key signed it."""
        try:
            claims = jwt.decode(token, key.material, key.algorithms, _OPTIONS, audience=list(audiences))
        except jwt.InvalidSignatureError:
            return None
        except (jwt.InvalidAudienceError, jwt.MissingRequiredClaimError):
            raise BadToken("it is meant for another audience") from None
        except (jwt.PyJWTError, ValueError, TypeError, RecursionError):
            raise BadToken("it is malformed") from None
        if claims.get("iss") != self.issuer:
            raise BadToken("it is from another issuer")
        if "exp" not in claims:
            raise BadToken("it has no exp")
        for name in ("exp", "nbf", "iat"):
            if type(moment := claims.get(name, 0)) not in (int, float) or not 0 <= moment < _YEAR_9999:
                raise BadToken(f"its {name} is not a time in seconds")
        return claims

    def _shared(self, secret: str) -> Key:
        if len(raw := secret.encode()) < (least := max(SECRET_BYTES[name] for name in self.algorithms)):
            raise ValueError(f"secret must be at least {least} bytes long")
        try:
            jwt.get_algorithm_by_name("HS256").prepare_key(raw)
        except jwt.PyJWTError:
            raise ValueError("secret looks like a public key; give that as public_key") from None
        return self._key(None, raw, self.algorithms)

    def _public(self, pem: str) -> Key:
        try:
            material = load_pem_public_key(pem.encode())
        except (ValueError, UnsupportedAlgorithm):
            raise ValueError("public_key must be PEM text that begins with -----BEGIN PUBLIC KEY-----") from None
        if not (algorithms := [name for name in _suited(material) if name in self.algorithms]):
            raise ValueError("public_key suits none of the algorithms; an RSA key needs at least 2048 bits")
        return self._key(None, material, algorithms)

    def _published(self, jwk: dict[str, Any]) -> Key | None:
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

    def _fetch(self) -> asyncio.Task[None]:
        if self._fetching is None:
            self._fetching = asyncio.create_task(self._replace_keys())
        return self._fetching

    async def _replace_keys(self) -> None:
        try:
            published = await self._download()
        except ProviderFailed as failure:
            if self.failure != str(failure):
                log.warning("cannot fetch an issuer's keys", extra={"issuer": self.issuer, "error": str(failure)})
            self.failure = str(failure)
            return
        finally:
            self._tried_at, self._fetching = self._clock(), None
        keys = {}
        for jwk in published:
            # A provider may renew a key's certificate and keep the key.
            name = repr([jwk.get(part) for part in ("kid", "kty", "alg", "use", "key_ops", "n", "e", "crv", "x", "y")])
            if key := self._keys.get(name) or self._published(jwk):
                keys[name] = key
        for gone in self._keys.keys() - keys.keys():
            self._keys[gone].withdrawn = True
            self.withdrawals += 1
        self._keys, self.failure = keys, None

    async def _download(self) -> list[dict[str, Any]]:
        try:
            async with asyncio.timeout(_TIMEOUT), aiohttp.ClientSession() as session:
                url = self._jwks_url or (await self._discover(session)).jwks_uri
                keys = (await _get(session, url, _Jwks)).keys
        except TimeoutError:
            raise ProviderFailed(f"no answer within {_TIMEOUT} seconds") from None
        except (aiohttp.ClientError, OSError, ValueError) as failure:
            raise ProviderFailed(f"{type(failure).__name__}: {failure}") from None
        if len(keys) > _KEYS:
            raise ProviderFailed(f"{url} lists more than {_KEYS} keys")
        return keys

    async def _discover(self, session: aiohttp.ClientSession) -> Metadata:
        found = await _get(session, f"{self.issuer.rstrip('/')}/.well-known/openid-configuration", Metadata)
        if found.issuer != self.issuer:
            raise ProviderFailed(f"the provider calls itself {found.issuer[:200]!r}; issuer must be exactly that")
        for name in ("jwks_uri", "authorization_endpoint", "token_endpoint", "userinfo_endpoint"):
            url = getattr(found, name)
            if url is not None and _on_loopback(check_url(url, name)) and not _on_loopback(URL(self.issuer)):
                raise ProviderFailed(f"{name} is on loopback, and the issuer is not")
        self._metadata = found
        return found


async def _get(session: aiohttp.ClientSession, url: str, shape: type[T]) -> T:
    async with session.get(url, allow_redirects=False, headers={"Accept": "application/json"}) as response:
        if response.status != 200:
            raise ProviderFailed(f"{url} answered with status {response.status}")
        body = b""
        async for chunk in response.content.iter_chunked(65_536):
            if len(body := body + chunk) > _REPLY_BYTES:
                raise ProviderFailed(f"{url} answered with more than {_REPLY_BYTES} bytes")
    try:
        return msgspec.json.decode(body, type=shape)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise ProviderFailed(f"{url} answered with something else than was expected: {error}") from None
