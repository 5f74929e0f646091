"""A small issuer of JWTs on loopback: discovery, keys that rotate, and ways to fail."""

import itertools
from contextlib import asynccontextmanager

import jwt
from aiohttp import web
from aiohttp.test_utils import TestServer
from cryptography.hazmat.primitives.asymmetric import ec

AUDIENCE = "shop"


def new_key():
    return ec.generate_private_key(ec.SECP256R1())


def jwk_of(key, algorithm="ES256", **fields):
    return jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True) | fields


class Issuer:
    def __init__(self, clock):
        self.clock = clock
        self.url = None
        self.keys = {}
        self.also_published = []
        self.discovery = {}
        """Replaces fields of the discovery document."""
        self.instead = None
        """An async handler that answers every request."""
        self.requests = []
        self._ids = (f"key-{number}" for number in itertools.count(1))
        self.rotate()

    def rotate(self):
        """Sign with a new key from now on. The old ones stay in `keys`, and so stay published."""
        self.kid = next(self._ids)
        self.keys[self.kid] = new_key()

    def settings(self, **more):
        """An entry of `apps.<id>.jwt`."""
        return {"issuer": self.url, "audience": AUDIENCE, "groups_claim": "groups"} | more

    def claims(self, sub="ann", **claims):
        """A claim given as None is left out."""
        now = int(self.clock())
        usual = {"iss": self.url, "aud": AUDIENCE, "sub": sub, "iat": now, "exp": now + 3600}
        return {name: value for name, value in (usual | claims).items() if value is not None}

    def sign(self, sub="ann", *, key=None, algorithm="ES256", header=None, **claims):
        header = {"kid": self.kid} if header is None else header
        return jwt.encode(self.claims(sub, **claims), key or self.keys[self.kid], algorithm, header)

    @property
    def fetches(self):
        return self.requests.count("/keys")

    async def answer(self, request):
        self.requests.append(request.path)
        if self.instead:
            return await self.instead(request)
        if request.path == "/.well-known/openid-configuration":
            return web.json_response({"issuer": self.url, "jwks_uri": f"{self.url}/keys"} | self.discovery)
        keys = [jwk_of(key, kid=kid) for kid, key in self.keys.items()]
        return web.json_response({"keys": self.also_published + keys})


async def down(request):
    return web.Response(status=503)


@asynccontextmanager
async def running_issuer(clock):
    issuer = Issuer(clock)
    application = web.Application()
    application.router.add_get("/{path:.*}", issuer.answer)
    async with TestServer(application, host="127.0.0.1") as server:
        issuer.url = f"http://127.0.0.1:{server.port}"
        yield issuer
