"""OpenID Connect's code flow, from the side of the provider's client."""

import asyncio
import base64
import logging
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote_plus

import aiohttp
import msgspec
from yarl import URL

from grantlog.domain.refusals import Overloaded, Unavailable
from grantlog.timekeeping.clock import Clock
from service.auth.bounded_replies import read_at_most
from service.auth.issuers.claims import BadToken
from service.auth.issuers.discovery import Metadata, ProviderFailed
from service.auth.issuers.key_sets import KeySet
from service.auth.sign_on.attempts import Attempt, SignOnFailed, challenge_of
from service.auth.sign_on.people import Person, person_of
from service.auth.sign_on.settings import SignOn

AT_ONCE = 32
"""Anyone can have a node ask the provider about a code."""

_SECONDS = 10
_REPLY_BYTES = 1_048_576
_ERROR_CODE = re.compile(r"[a-z_]{1,40}")

log = logging.getLogger(__name__)


class ProviderUnavailable(Unavailable):
    code = "provider_unavailable"


class Provider:
    """Its tokens are used once, to learn who has signed in, and are not kept."""

    def __init__(self, settings: SignOn, clock: Clock) -> None:
        self._settings = settings
        self._keys = KeySet(settings.issuer, clock, algorithms=settings.algorithms)
        self._asking = 0

    async def authorization_url(self, attempt: Attempt) -> str:
        """Where the browser goes to sign in. Raises `ProviderUnavailable`."""
        settings, endpoint = self._settings, (await self._metadata()).authorization_endpoint
        query = {
            "response_type": "code",
            "client_id": settings.client_id,
            "redirect_uri": settings.redirect_uri,
            "scope": " ".join(dict.fromkeys(("openid", *settings.scopes))),
            "state": attempt.state,
            "nonce": attempt.nonce,
            "code_challenge": challenge_of(attempt.verifier),
            "code_challenge_method": "S256",
        }
        return str(URL(endpoint or "").update_query(query))

    async def identify(self, attempt: Attempt, code: str) -> Person:
        """Redeem the code. Raises `SignOnFailed`, `ProviderUnavailable` or `Overloaded`."""
        if self._asking >= AT_ONCE:
            raise Overloaded("too many sign-ins are under way")
        self._asking += 1
        try:
            async with asyncio.timeout(_SECONDS), aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as http:
                metadata = await self._metadata()
                tokens = await self._redeem(http, metadata, attempt, code)
                claims = await self._verified(tokens.get("id_token"), attempt)
                userinfo = await self._userinfo(http, metadata, claims, tokens.get("access_token"))
        except (aiohttp.ClientError, OSError, ValueError) as failure:
            raise _unavailable(type(failure).__name__) from None
        finally:
            self._asking -= 1
        return person_of(self._settings.groups_claim, claims, userinfo)

    async def _metadata(self) -> Metadata:
        try:
            metadata = await self._keys.metadata()
        except ProviderFailed as failure:
            raise _unavailable(str(failure)) from None
        if not (metadata.authorization_endpoint and metadata.token_endpoint):
            raise _unavailable("its discovery document lacks authorization_endpoint or token_endpoint")
        return metadata

    async def _redeem(
        self, http: aiohttp.ClientSession, metadata: Metadata, attempt: Attempt, code: str
    ) -> Mapping[str, Any]:
        client_id, secret, headers = self._settings.client_id, self._settings.client_secret, {}
        form = {
            "grant_type": "authorization_code",
            "code": code,
            "redirect_uri": self._settings.redirect_uri,
            "code_verifier": attempt.verifier,
        }
        if secret is not None and "client_secret_basic" in metadata.token_endpoint_auth_methods_supported:
            pair = f"{quote_plus(client_id)}:{quote_plus(secret)}"
            headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
        else:
            form |= {"client_id": client_id} | ({} if secret is None else {"client_secret": secret})
        status, reply = await _ask(http, "POST", metadata.token_endpoint or "", headers, form)
        if status in (400, 401) and _ERROR_CODE.fullmatch(error := str(reply.get("error"))):
            raise SignOnFailed(f"the provider refused the code with {error}")
        if status != 200:
            raise _unavailable(f"its token endpoint answered with status {status}")
        return reply

    async def _verified(self, id_token: object, attempt: Attempt) -> Mapping[str, Any]:
        client_id = self._settings.client_id
        if not isinstance(id_token, str):
            raise SignOnFailed("the provider sent no ID token")
        try:
            claims = (await self._keys.verify(id_token, [client_id])).claims
        except BadToken as why:
            raise SignOnFailed(f"the ID token is refused: {why}") from None
        if claims.get("azp", client_id if claims["aud"] in (client_id, [client_id]) else None) != client_id:
            raise SignOnFailed("the ID token is refused: it was issued to another client")
        if claims.get("nonce") != attempt.nonce:
            raise SignOnFailed("the ID token is refused: its nonce is not that of this sign-in")
        return claims

    async def _userinfo(
        self, http: aiohttp.ClientSession, metadata: Metadata, claims: Mapping[str, Any], access_token: object
    ) -> Mapping[str, Any]:
        """Asked only if the ID token lacks something, as the standard lets it."""
        wanted = {"email", "email_verified"}
        if any(it.groups for it in self._settings.rights):
            wanted.add(self._settings.groups_claim)
        if wanted <= claims.keys() or metadata.userinfo_endpoint is None or not isinstance(access_token, str):
            return {}
        status, reply = await _ask(http, "GET", metadata.userinfo_endpoint, {"Authorization": f"Bearer {access_token}"})
        if status != 200:
            raise _unavailable(f"its userinfo endpoint answered with status {status}")
        return reply


async def _ask(
    http: aiohttp.ClientSession, method: str, url: str, headers: Mapping[str, str], form: object = None
) -> tuple[int, Mapping[str, Any]]:
    """It follows no redirect, which could carry the client's secret elsewhere."""
    headers = {"Accept": "application/json", **headers}
    async with http.request(method, url, data=form, headers=headers, allow_redirects=False) as response:
        if (body := await read_at_most(response, _REPLY_BYTES)) is None:
            raise _unavailable(f"{url} answered with more than {_REPLY_BYTES} bytes")
    try:
        return response.status, msgspec.json.decode(body, type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise _unavailable(f"{url} answered with status {response.status} and no JSON object") from None


def _unavailable(cause: str) -> ProviderUnavailable:
    log.warning("the sign-on provider failed", extra={"error": cause})
    return ProviderUnavailable("the identity provider did not answer as it should; the server's log has the details")
