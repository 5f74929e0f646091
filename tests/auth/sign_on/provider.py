"""An OpenID provider that can be made to answer wrongly, and a client for a node's sign-on routes."""

import base64
import hashlib
import secrets
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.test_utils import TestServer
from yarl import URL

from tests.harness.api import basic, bearer
from tests.harness.issuer import Issuer

PUBLIC_URL = "https://grantlog.test"
CLIENT_SECRET = "the-client-secret"
VERIFIER = "the command line's verifier"
RIGHTS = [
    {"groups": ["platform"], "right": "admin"},
    {"groups": ["shop"], "right": "manage", "apps": ["demo"]},
    {"groups": ["shop"], "right": "audit", "apps": ["demo", "billing"]},
    {"emails": ["Kim@example.org"], "right": "audit", "apps": ["*"]},
]


def s256(verifier):
    return base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")


class Provider(Issuer):
    def __init__(self, clock):
        super().__init__(clock)
        self.codes = {}
        self.userinfo = None
        self.token_reply = None
        """Replaces the token endpoint's."""
        self.client = None
        """How the client last named itself: its Authorization, client_id and client_secret."""

    def settings(self, **changes):
        usual = {"url": PUBLIC_URL, "issuer": self.url, "client_id": "grantlog", "client_secret": CLIENT_SECRET}
        return usual | {"rights": RIGHTS} | changes

    def approve(self, url, sub="ann", **claims):
        """The query that the browser comes back with. The claims are also the options of `sign`."""
        asked, code = URL(url).query, secrets.token_hex(8)
        usual = {"aud": asked["client_id"], "nonce": asked["nonce"], "groups": ["shop"]}
        address = {"email": f"{sub}@example.org", "email_verified": True}
        self.codes[code] = asked, self.sign(sub, **usual | address | claims)
        return {"code": code, "state": asked["state"]}

    async def redeem(self, request):
        form = await request.post()
        self.client = request.headers.get("Authorization"), form.get("client_id"), form.get("client_secret")
        if self.token_reply is not None:
            return self.token_reply
        if self.client[0] not in (None, basic("grantlog", CLIENT_SECRET)):
            return web.json_response({"error": "invalid_client"}, status=401)
        asked, id_token = self.codes.pop(form["code"], ({}, None))
        proof = form["redirect_uri"], s256(form["code_verifier"])
        if proof != (asked.get("redirect_uri"), asked.get("code_challenge")):
            return web.json_response({"error": "invalid_grant"}, status=400)
        return web.json_response({"id_token": id_token, "access_token": "for userinfo"})

    async def tell(self, request):
        assert request.headers["Authorization"] == "Bearer for userinfo"
        return web.json_response(self.userinfo or {})


@asynccontextmanager
async def running_provider(clock):
    provider, application = Provider(clock), web.Application()
    application.router.add_post("/token", provider.redeem)
    application.router.add_get("/userinfo", provider.tell)
    application.router.add_get("/{path:.*}", provider.answer)
    async with TestServer(application, host="127.0.0.1") as server:
        provider.url = f"http://127.0.0.1:{server.port}"
        paths = {"authorization": "auth?tenant=1", "token": "token", "userinfo": "userinfo"}
        provider.discovery = {f"{name}_endpoint": f"{provider.url}/{path}" for name, path in paths.items()}
        yield provider


class Door:
    """Signs people on at one node."""

    def __init__(self, api, provider):
        self.api, self.provider = api, provider

    async def begin(self, **fields):
        return (await self.api.post("/v1/sign-on/begin", fields, auth=None)).ok()

    async def answer(self, sub="ann", challenge=None, **claims):
        begun = await self.begin(challenge=challenge)
        return {"ticket": begun["ticket"], **self.provider.approve(begun["url"], sub, **claims)}

    async def finish(self, answer, headers=None):
        return await self.api.post("/v1/sign-on/finish", answer, auth=None, headers=headers)

    async def attempt(self, sub="ann", **claims):
        return await self.finish(await self.answer(sub, **claims))

    async def browser(self, sub="ann", **claims):
        """The options of a request as the console sends it."""
        return as_console(await self.attempt(sub, **claims))

    async def cli(self, sub="ann", **claims):
        """An Authorization header."""
        answer = await self.answer(sub, s256(VERIFIER), **claims)
        return bearer((await self.finish(answer | {"verifier": VERIFIER})).ok()["token"])


def as_console(reply):
    reply.ok()
    cookie = reply.headers["Set-Cookie"].partition(";")[0]
    return {"auth": None, "headers": {"Cookie": cookie, "Grantlog-Session": "cookie"}}
