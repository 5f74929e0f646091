"""Ends the logins whose JWTs have ended with no event: by their deadline, or because their key was withdrawn."""

import asyncio
import logging
import math
from functools import partial
from typing import get_args

from msgspec.structs import replace

from grantlog.aggregates.jwts import takes_jwts
from grantlog.domain.refusals import Unavailable
from hooks.brokers.client_store import Broker
from hooks.brokers.clients import ANY_JWT, Client, ClientKey, jwts_ending_by
from projections.jwts import Jwt
from projections.views.app_view import AppView
from service.auth.jwts import Jwts
from service.enforcement.mqtt.settings import Brokers
from service.node import Node

REVIEW_SECONDS = 2
_MOST_SECONDS_NAMED = 1_000

log = logging.getLogger(__name__)


class JwtLogins:
    """Those of one app."""

    def __init__(self, node: Node, app: str) -> None:
        self._node, self._app = node, app
        self._brokers, self._key_sets = node.part(Brokers), node.part(Jwts).key_sets(app)
        self._keys_reviewed: object = None
        self._closed_until = 0
        """A second by which all that had expired have been closed."""

    async def review(self) -> None:
        """Raises `Unavailable`, and the next call then makes up for it."""
        if (app := self._node.views.apps.get(self._app)) is None:
            return
        keys = [(it.withdrawals, it.failure is None) for it in self._key_sets]
        if keys != self._keys_reviewed:
            await self._end_those_without_key(app)
            self._keys_reviewed, self._closed_until = keys, 0
        second = math.floor(self._node.now())
        passed = range(self._closed_until + 1, second + 1)
        wanted = [ANY_JWT] if len(passed) > _MOST_SECONDS_NAMED else list(map(jwts_ending_by, passed))
        for broker in get_args(Broker):
            if wanted and (closer := self._brokers.closer(app, broker)):
                await self._node.follower.fresh()
                await closer.sweep(wanted)
        self._closed_until = second

    async def _end_those_without_key(self, app: AppView) -> None:
        """It is noted on the login, so that it holds on the nodes that have yet to fetch the keys."""
        suspects: list[tuple[Broker, ClientKey, Jwt]] = []
        for broker in get_args(Broker):
            async for page in self._brokers.client_store(app, broker).scan([ANY_JWT]):
                held = self._signers()
                jwts = ((it.key, it.login.jwt) for it in page if it.login.jwt and it.login.lasts(app, self._node.now()))
                suspects += [(broker, key, jwt) for key, jwt in jwts if jwt.signer not in held]
        if not suspects:
            return
        # Another node may have let them in by a key that is newer than this node's. Joining a fetch is not enough.
        for _ in range(2):
            await asyncio.gather(*(it.refresh() for it in self._key_sets))
        held, unsure = self._signers(), {it.issuer for it in self._key_sets if it.failure}
        for broker, key, jwt in suspects:
            if jwt.signer not in held and jwt.claims["iss"] not in unsure:
                await self._brokers.client_store(app, broker).change(key, partial(_ended, jwt))

    def _signers(self) -> set[str]:
        return {signer for it in self._key_sets for signer in it.fingerprints}


def _ended(jwt: Jwt, client: Client | None) -> Client | None:
    if client is None or client.login.jwt != jwt:
        return client
    return replace(client, login=replace(client.login, jwt=replace(jwt, fault="its key was withdrawn")))


async def review_jwt_logins(node: Node) -> None:
    """An app that took JWTs under an earlier configuration may still have such logins."""
    apps = {*node.part(Jwts).apps, *(it.id for it in node.views.apps.values() if takes_jwts(it))}
    logins = {app: JwtLogins(node, app) for app in apps}
    while logins:
        for app, each in logins.items():
            try:
                await each.review()
            except Unavailable as failure:
                log.warning("could not review logins by JWT", extra={"app": app, "why": str(failure)})
        await asyncio.sleep(REVIEW_SECONDS)
