"""JWTs of a real OpenID provider."""

import time

from service.auth.key_sets import KeySet
from tests.integration.provider import provider  # noqa: F401


async def test_keys_follow_a_rotation(provider):  # noqa: F811
    provider.add_account("ann", groups=["staff"], email="ann@example.org")
    keys = KeySet(provider.issuer, time.time)
    for fetches in (1, 2):
        claims = (await keys.verify(await provider.access_token("ann", "shop"), ["shop"])).claims
        assert (claims["sub"], claims["groups"], claims["email"]) == ("ann", ["staff"], "ann@example.org")
        assert provider.fetches == fetches
        provider.rotate()
