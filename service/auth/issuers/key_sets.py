"""The keys that an issuer has now, kept fresh, and the JWTs that they verify."""

import asyncio
import logging
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from grantlog.timekeeping.clock import Clock
from service.auth.issuers.claims import BadToken, check_times, signature_of, signed_claims
from service.auth.issuers.discovery import KeySource, Metadata, ProviderFailed, check_url
from service.auth.issuers.keys import PUBLIC_KEY_ALGORITHMS, SECRET_BYTES, Key, KeyReader

REFRESH = 300
"""Seconds after which keys are fetched again, so that withdrawn ones are dropped."""
PAUSE = 10
"""The least seconds between two fetches that tokens cause, and between two tries at a provider that is down."""

log = logging.getLogger(__name__)


class UnknownKey(BadToken):
    """No key that is held verifies it. One that the issuer has added since might."""


@dataclass(frozen=True, slots=True, repr=False)
class Verified:
    claims: Mapping[str, Any]
    """`exp` is a time. So are `nbf` and `iat`, if they are there."""
    key: Key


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
        self._source = KeySource(issuer, jwks_url)
        self._reader = KeyReader(issuer, self.algorithms)
        self._keys: dict[str, Key] = {}
        self._fetching: asyncio.Task[None] | None = None
        self._tried_at = self._demanded_at = -math.inf
        self.failure: str | None = None
        """Why the last fetch failed, if it did."""
        self.withdrawals = 0
        """How many keys it has dropped."""
        self.fixed = secret is not None or public_key is not None
        if secret is not None:
            self._keys[""] = self._reader.shared(secret)
        elif public_key is not None:
            self._keys[""] = self._reader.public(public_key)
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
        algorithm, named = signature_of(token, self.algorithms)
        for key in self._keys.values():
            may_be = named is None or key.id in (None, named)
            if may_be and algorithm in key.algorithms and (claims := signed_claims(token, key, self.issuer, audiences)):
                return Verified(claims, key)
        if self.failure is not None:
            raise UnknownKey("no known key verifies its signature, and the issuer's keys cannot be fetched")
        raise UnknownKey("no key of its issuer verifies its signature")

    async def metadata(self) -> Metadata:
        """The discovery document, as last fetched. Raises `ProviderFailed` if there has been none."""
        if self._source.metadata is None and (self._is_due() or self._fetching):
            await self.refresh()
        if self._source.metadata is None:
            raise ProviderFailed(self.failure or "this issuer's keys do not come by discovery")
        return self._source.metadata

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

    def _fetch(self) -> asyncio.Task[None]:
        if self._fetching is None:
            self._fetching = asyncio.create_task(self._replace_keys())
        return self._fetching

    async def _replace_keys(self) -> None:
        try:
            published = await self._source.download()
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
            if key := self._keys.get(name) or self._reader.published(jwk):
                keys[name] = key
        for gone in self._keys.keys() - keys.keys():
            self._keys[gone].withdrawn = True
            self.withdrawals += 1
        self._keys, self.failure = keys, None
