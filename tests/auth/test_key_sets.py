import asyncio

import pytest
from aiohttp import web
from cryptography.hazmat.primitives.asymmetric import ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from service.auth.issuers.claims import BadToken
from service.auth.issuers.discovery import ProviderFailed
from service.auth.issuers.key_sets import PAUSE, REFRESH, KeySet
from tests.harness.issuer import AUDIENCE, down, jwk_of, new_key, running_issuer


@pytest.fixture
async def issuer(clock):
    async with running_issuer(clock) as running:
        yield running


@pytest.fixture
def keys(issuer, clock):
    return KeySet(issuer.url, clock)


async def outcome(keys, token):
    try:
        return (await keys.verify(token, [AUDIENCE])).claims["sub"]
    except BadToken as refusal:
        return str(refusal)


def pem(key):
    return key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()


async def test_keys_are_discovered_once_and_follow_a_rotation(issuer, keys, clock):
    old = issuer.sign()
    assert await asyncio.gather(*(outcome(keys, old) for _ in range(20))) == ["ann"] * 20
    assert issuer.fetches == 1
    assert (await keys.metadata()).jwks_uri == f"{issuer.url}/keys"

    issuer.rotate()
    assert await outcome(keys, issuer.sign("bob")) == "bob"
    verified = await keys.verify(old, [AUDIENCE])

    del issuer.keys["key-1"]
    clock.advance(REFRESH)
    assert "no key" in await outcome(keys, old)
    assert verified.key.withdrawn
    assert await outcome(keys, issuer.sign("bob")) == "bob"


async def test_made_up_key_ids_cause_one_fetch_in_each_pause(issuer, keys, clock):
    await keys.refresh()
    forged = [issuer.sign(key=new_key(), header={"kid": f"made-up-{number}"}) for number in range(30)]
    for fetches in (2, 3):
        together = await asyncio.gather(*(outcome(keys, token) for token in forged))
        assert all("no key" in each for each in together + [await outcome(keys, token) for token in forged])
        assert issuer.fetches == fetches
        clock.advance(PAUSE)


async def huge(request):
    return web.json_response({"keys": [], "padding": "x" * 300_000})


async def page(request):
    return web.Response(text="<html>")


async def moved(request):
    raise web.HTTPFound("/elsewhere")


@pytest.mark.parametrize("failure", [down, huge, page, moved])
async def test_known_keys_outlast_a_failing_provider(issuer, clock, failure):
    keys = KeySet(issuer.url, clock, jwks_url=f"{issuer.url}/keys")
    await keys.refresh()
    issuer.instead = failure
    clock.advance(100 * REFRESH)
    assert await outcome(keys, issuer.sign()) == "ann"
    assert keys.failure and "/elsewhere" not in issuer.requests

    issuer.rotate()
    assert "cannot be fetched" in await outcome(keys, issuer.sign())
    issuer.instead = None
    clock.advance(PAUSE)
    assert await outcome(keys, issuer.sign()) == "ann"


@pytest.mark.parametrize("changed", [{"issuer": "another"}, {"jwks_uri": "file:///keys"}, {"token_endpoint": "x"}])
async def test_a_doubtful_discovery_document_gives_no_keys(issuer, keys, changed):
    issuer.discovery = changed
    assert "cannot be fetched" in await outcome(keys, issuer.sign())
    assert issuer.fetches == 0
    with pytest.raises(ProviderFailed, match=next(iter(changed))):
        await keys.metadata()


@pytest.mark.filterwarnings("ignore:.*key is .* below")
async def test_only_published_keys_that_are_fit_for_signatures_count(issuer, keys):
    strong, weak = (rsa.generate_private_key(65537, bits) for bits in (2048, 1024))
    edwards, sealing = ed25519.Ed25519PrivateKey.generate(), new_key()
    issuer.also_published = [
        {"kty": "unheard-of"},
        {"kty": "RSA", "n": 1, "key_ops": 2},
        {"kty": "oct", "k": "YWFh" * 16},
        jwk_of(weak, "RS256"),
        jwk_of(sealing, use="enc"),
        jwk_of(strong, "RS256", alg="RS256"),
        jwk_of(edwards, "EdDSA"),
    ]
    for key, algorithm, accepted in [
        (strong, "RS256", True),
        (edwards, "EdDSA", True),
        (strong, "PS256", False),
        (weak, "RS256", False),
        (sealing, "ES256", False),
        ("a" * 48, "HS256", False),
    ]:
        assert (await outcome(keys, issuer.sign(key=key, algorithm=algorithm, header={})) == "ann") is accepted


async def test_a_fixed_key_needs_no_provider(issuer, clock):
    public = KeySet(issuer.url, clock, public_key=pem(issuer.keys[issuer.kid]))
    shared = KeySet(issuer.url, clock, secret="s" * 32)
    signed, keyed = issuer.sign(), issuer.sign(key="s" * 32, algorithm="HS256")
    assert [await outcome(public, signed), await outcome(shared, keyed)] == ["ann", "ann"]
    assert "algorithm" in await outcome(public, keyed) and "algorithm" in await outcome(shared, signed)
    assert "no key" in await outcome(public, issuer.sign(key=new_key()))
    assert issuer.requests == []


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"issuer": "http://id.invalid"}, "https"),
        ({"jwks_url": "http://id.invalid/keys"}, "https"),
        ({"jwks_url": "https://ann:pw@id.invalid/keys"}, "password"),
        ({"algorithms": ["none"]}, "algorithms"),
        ({"algorithms": []}, "algorithms"),
        ({"algorithms": ["RS256", "HS256"]}, "algorithms"),
        ({"secret": "short"}, "32 bytes"),
        ({"secret": pem(new_key())}, "public_key"),
        ({"public_key": "text"}, "PEM"),
        ({"public_key": pem(new_key()), "algorithms": ["RS256"]}, "suits none"),
        ({"public_key": "text", "secret": "text"}, "at most one"),
    ],
)
def test_unsafe_settings_are_refused(clock, settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        KeySet(**{"issuer": "https://id.invalid", "clock": clock} | settings)
