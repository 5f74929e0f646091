"""A real OpenID provider on loopback: npm's `oidc-provider`. It insists on PKCE.

Its sign-in page has a field "Account", and the buttons "Continue" and "Cancel".
"""

import base64
import hashlib
import json
import secrets
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import aiohttp
import pytest
from yarl import URL

from tests.integration.packages import npm_package
from tests.integration.programs import free_ports, program, running

VERSION = "8.8.1"
_CALLBACK = "http://127.0.0.1/never-visited"


class Provider:
    def __init__(self, issuer):
        self.issuer = issuer
        self._accounts, self._clients = {}, {}
        self.add_client("an-app", [_CALLBACK])

    def add_account(self, name, **claims):
        """Or replace one. Claims such as `groups`, `email`, `email_verified` and `name` go into its tokens."""
        self._accounts[name] = claims
        self._control(accounts=self._accounts)

    def add_client(self, client_id, redirect_uris, secret=None, **metadata):
        """Or replace one. Without a secret it is a public client."""
        proof = {"client_secret": secret} if secret else {"token_endpoint_auth_method": "none"}
        self._clients[client_id] = {"client_id": client_id, "redirect_uris": redirect_uris} | proof | metadata
        self._control(clients=list(self._clients.values()))

    def rotate(self):
        """Sign with a new key. The old ones stay published."""
        self._control(rotate=True)

    def withdraw_old_keys(self):
        self._control(withdraw=True)

    def set_down(self, down):
        self._control(down=down)

    def set_lifetime(self, seconds):
        """Of the tokens that are issued from now on."""
        self._control(lifetime=seconds)

    @property
    def fetches(self):
        """How often its keys were fetched."""
        return self._control()["fetches"]

    async def sign_in(self, authorization_url, account):
        """Do what a new browser would. Returns the URL that it is sent back to, unvisited."""
        url = URL(authorization_url)
        async with aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as session:
            while url.origin() == URL(self.issuer).origin():
                form = {"account": account} if url.path.startswith("/interaction/") else None
                async with session.request("POST" if form else "GET", url, data=form, allow_redirects=False) as reply:
                    assert "Location" in reply.headers, await reply.text()
                    url = url.join(URL(reply.headers["Location"]))
        return url

    async def access_token(self, account, audience):
        """A JWT, by the code flow."""
        verifier = secrets.token_urlsafe(32)
        challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
        client = {"client_id": "an-app", "redirect_uri": _CALLBACK, "resource": f"urn:audience:{audience}"}
        proof = {"code_challenge": challenge, "code_challenge_method": "S256"}
        asked = client | proof | {"response_type": "code", "scope": "openid api"}
        back = await self.sign_in(URL(f"{self.issuer}/auth").with_query(asked), account)
        form = client | {"grant_type": "authorization_code", "code": back.query["code"], "code_verifier": verifier}
        async with aiohttp.ClientSession() as session, session.post(f"{self.issuer}/token", data=form) as reply:
            assert reply.status == 200, await reply.text()
            return (await reply.json())["access_token"]

    def _control(self, **changes):
        request = Request(f"{self.issuer}/control", json.dumps(changes).encode())
        with build_opener(ProxyHandler({})).open(request, timeout=30) as reply:
            return json.load(reply)


@contextmanager
def running_provider(folder):
    [port] = free_ports(1)
    script = Path(__file__).with_suffix(".mjs")
    command = [program("node"), script, npm_package("oidc-provider", VERSION), str(port)]
    with running(command, folder / "provider.out", [port]):
        yield Provider(f"http://127.0.0.1:{port}")


@pytest.fixture
def provider(tmp_path):
    with running_provider(tmp_path) as running_one:
        yield running_one
