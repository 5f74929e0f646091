"""Verifies the JWTs that are shown as tokens, and remembers those that it has."""

import asyncio
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import NamedTuple

from grantlog.aggregates.jwts import takes_jwts
from grantlog.caches import MIB, Cache, text_bytes
from grantlog.commands.tokens import enable_jwts
from grantlog.domain.callers import SYSTEM
from grantlog.storage.vault import digest_id
from projections.jwts import Jwt, is_jwt
from projections.pacing import SLICE_SECONDS, pause
from projections.views.app_view import AppView
from service.auth.issuers.claims import BadToken, unverified_claims
from service.auth.issuers.key_sets import KeySet, UnknownKey
from service.auth.issuers.keys import Key
from service.auth.issuers.settings import Issuer, JwtSection
from service.node import Node

_TIDY_SECONDS = 60


class _Remembered(NamedTuple):
    jwt: Jwt
    key: Key


class Jwts:
    """Get it with `node.part(Jwts)`. What it returns is judged for its times and for revocations at each decision."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._key_sets: dict[object, KeySet] = {}
        self._issuers: dict[str, list[tuple[Issuer, KeySet]]] = {
            app: [(it, self._key_sets.setdefault(it.source, it.key_set(node.clock))) for it in section.jwt]
            for app, section in node.config.sections(JwtSection).items()
            if section.jwt
        }
        self.remembered = Cache(96 * MIB, _weigh)
        self._known_by_text = self.remembered.entries

    @property
    def apps(self) -> Collection[str]:
        """Those that have an issuer."""
        return self._issuers.keys()

    def may_name(self, app: str, subject: str) -> bool:
        """Whether one of the app's issuers has subjects of this kind."""
        return any(subject.startswith(f"{it.kind}:") for it, _ in self._issuers.get(app, ()))

    def key_sets(self, app: str) -> list[KeySet]:
        return list(dict.fromkeys(keys for _, keys in self._issuers.get(app, ())))

    def holds_key_of(self, app: str, jwt: Jwt) -> bool:
        return any(jwt.signer in keys.fingerprints for keys in self.key_sets(app))

    async def shown(self, app: AppView, token: str | None) -> str | Jwt | None:
        """What to `ask` with: a JWT as read, with a `fault` if it is bad, and any other token as it is.

        It may wait some seconds for an issuer's keys.
        """
        if token is None:
            return None
        return self.shown_at_once(app, token) or (await self.read(app, token) if is_jwt(token) else token)

    def shown_at_once(self, app: AppView, token: str) -> str | Jwt | None:
        """As `shown`, but None for a JWT that has yet to be verified."""
        return self._known(app, token) or (None if is_jwt(token) else token)

    async def all_shown(self, app: AppView, tokens: Iterable[str | None]) -> dict[str | None, Jwt]:
        """Those of the tokens that are JWTs. A batch reads them first, and then decides at one position."""
        found: dict[str | None, Jwt] = {}
        pause_at = time.perf_counter() + SLICE_SECONDS
        for token in dict.fromkeys(tokens):
            if token is not None and is_jwt(token):
                found[token] = await self.read(app, token)
                if time.perf_counter() > pause_at:
                    await pause()
                    pause_at = time.perf_counter() + SLICE_SECONDS
        return found

    async def read(self, app: AppView, token: str) -> Jwt:
        if known := self._known(app, token):
            return known
        digest = digest_id(token)
        try:
            jwt, key = await self._verify(app.id, token, digest)
        except BadToken as fault:
            return Jwt(digest, str(fault), unexpected=not (app.id in self._issuers or takes_jwts(app)))
        await self._enable(app)
        if self._node.now() < jwt.expires_at:
            self.remembered.keep((app.id, token), _Remembered(jwt, key))
        return jwt

    def forget_dead(self) -> None:
        now = self._node.now()
        for name in [name for name, it in self._known_by_text.items() if it.key.withdrawn or now >= it.jwt.expires_at]:
            self.remembered.forget(name)

    async def run(self) -> None:
        """Note in the log which apps take JWTs, and keep their keys fresh, until cancelled."""
        for app in self._issuers.keys() & self._node.views.apps.keys():
            await self._enable(self._node.views.apps[app])
        async with asyncio.TaskGroup() as group:
            for keys in self._key_sets.values():
                group.create_task(keys.keep_fresh())
            while self._issuers:
                await asyncio.sleep(_TIDY_SECONDS)
                self.forget_dead()

    def _known(self, app: AppView, token: str) -> Jwt | None:
        """By its text, since a digest of that costs about what the decision does."""
        known = self._known_by_text.get((app.id, token))
        return None if known is None or known.key.withdrawn else known.jwt

    async def _verify(self, app: str, token: str, digest: str) -> tuple[Jwt, Key]:
        if app not in self._issuers:
            raise BadToken("this app is configured to take no JWTs")
        claims = unverified_claims(token)
        named = [each for each in self._issuers[app] if each[0].issuer == claims.get("iss")]
        if not named:
            raise BadToken("its issuer is none of this app's")
        audiences = given if isinstance(given := claims.get("aud"), list) else [given]
        meant = [each for each in named if any(it in each[0].audiences for it in audiences)]
        if not meant:
            raise BadToken("it is meant for another audience")
        # Several may differ only in their keys, while a secret is being replaced.
        for issuer, keys in meant[:-1]:
            with suppress(UnknownKey):
                verified = await keys.authenticate(token, issuer.audiences)
                break
        else:
            issuer, keys = meant[-1]
            verified = await keys.authenticate(token, issuer.audiences)
        return issuer.read(digest, verified), verified.key

    async def _enable(self, app: AppView) -> None:
        """No JWT counts before the log says so, or a node with another configuration could fail to revoke it."""
        if not takes_jwts(app):
            await self._node.writer.submit(app.id, SYSTEM, enable_jwts)


def _weigh(name: tuple[str, str], known: _Remembered) -> int:
    return 600 + len(name[1]) + text_bytes(known.jwt.encoded_claims) + sum(70 + len(it) for it in known.jwt.groups)


async def look_after_jwts(node: Node) -> None:
    await node.part(Jwts).run()
