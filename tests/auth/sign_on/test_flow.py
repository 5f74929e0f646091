"""From the first click to a session, and each way in which that is refused."""

from aiohttp import web
from yarl import URL

from service.auth.sign_on import provider as provider_module
from tests.auth.sign_on.provider import CLIENT_SECRET, PUBLIC_URL, VERIFIER, Door, as_console, s256
from tests.harness.api import basic
from tests.harness.issuer import down, new_key


def failed(reply, why):
    assert reply.refusal == (401, "sign_on_failed") and why in reply.json["detail"], reply.body
    assert "Set-Cookie" not in reply.headers


async def test_the_provider_is_asked_with_pkce_and_the_configured_redirect_uri(api, door, provider):
    elsewhere = {"Host": "elsewhere.test", "X-Forwarded-Host": "elsewhere.test"}
    first = (await api.post("/v1/sign-on/begin", {}, auth=None, headers=elsewhere)).ok()
    asked, again = dict(URL(first["url"]).query), URL((await door.begin())["url"]).query
    fresh = [asked.pop(name) for name in ("state", "nonce", "code_challenge")]
    assert len({*fresh, again["state"], again["nonce"], again["code_challenge"]}) == 6
    assert asked == {
        "tenant": "1",
        "response_type": "code",
        "client_id": "grantlog",
        "redirect_uri": f"{PUBLIC_URL}/console/",
        "scope": "openid email",
        "code_challenge_method": "S256",
    }
    assert first["ticket"].partition(".")[0] not in first["url"]
    for field in "redirect_uri", "next":
        assert (await api.post("/v1/sign-on/begin", {field: "https://elsewhere.test"})).refusal == (400, "invalid")

    reply = await door.attempt()
    assert reply.ok()["token"] is None and reply.headers["Cache-Control"] == "no-store"
    cookie, *attributes = reply.headers["Set-Cookie"].split("; ")
    assert cookie.startswith("__Host-grantlog-")
    assert set(attributes) == {"HttpOnly", "Max-Age=28800", "Path=/", "SameSite=Strict", "Secure"}
    assert provider.client == (basic("grantlog", CLIENT_SECRET), None, None)


async def test_an_answer_counts_only_for_the_attempt_that_asked(door, provider, clock):
    mine, theirs = await door.answer(), await door.answer("mallory")
    failed(await door.finish(theirs | {"ticket": mine["ticket"]}), "not for the sign-in that was begun here")
    failed(await door.finish(mine | {"state": "é"}), "not for the sign-in")
    random, deadline, _ = mine["ticket"].split(".")
    for ticket in "nonsense", f"{random}.{int(deadline) + 1}.", mine["ticket"] + s256(VERIFIER):
        failed(await door.finish(mine | {"ticket": ticket, "verifier": VERIFIER}), "not for the sign-in")
    failed(await door.finish(mine | {"iss": "https://elsewhere.test"}), "another provider")
    failed(await door.finish(mine | {"verifier": VERIFIER}), "another program")
    for_cli = await door.answer(challenge=s256(VERIFIER))
    failed(await door.finish(for_cli), "another program")
    failed(await door.finish(for_cli | {"verifier": "a guess"}), "another program")
    assert provider.client is None

    failed(await door.finish(mine | {"code": theirs["code"]}), "invalid_grant")
    (await door.finish(mine | {"iss": provider.url})).ok()
    failed(await door.finish(mine), "invalid_grant")
    clock.advance(600)
    failed(await door.finish(for_cli | {"verifier": VERIFIER}), "more than 10 minutes")


async def test_another_site_can_neither_begin_nor_finish(api, door):
    answer = await door.answer()
    for headers in (
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "https://elsewhere.test"},
        {"Content-Type": "text/plain"},
    ):
        assert (await api.post("/v1/sign-on/begin", {}, auth=None, headers=headers)).refusal == (403, "cross_site")
        assert (await door.finish(answer, headers)).refusal == (403, "cross_site")
    assert (await api.get("/v1/sign-on/finish", params=answer, auth=None)).status == 405


async def test_each_bad_id_token_is_refused(api, door, provider, clock):
    for claims, why in [
        ({"key": new_key()}, "no key of its issuer"),
        ({"key": CLIENT_SECRET * 2, "algorithm": "HS256"}, "algorithm"),
        ({"iss": "https://elsewhere.test"}, "another issuer"),
        ({"aud": "another"}, "another audience"),
        ({"aud": ["grantlog", "another"]}, "another client"),
        ({"azp": "another"}, "another client"),
        ({"exp": clock.now}, "expired"),
        ({"nonce": "another"}, "nonce"),
        ({"nonce": None}, "nonce"),
    ]:
        failed(await door.attempt(**claims), why)
    for sub in None, "", "two\nlines":
        failed(await door.attempt(sub), "sub")
    provider.token_reply = web.json_response({"access_token": "alone"})
    failed(await door.attempt(), "no ID token")
    assert (await api.get("/v1/sessions")).ok()["sessions"] == []

    provider.token_reply = None
    provider.rotate()
    clock.advance(10)
    (await door.attempt(aud=["grantlog", "another"], azp="grantlog")).ok()


async def test_only_a_verified_address_or_a_named_group_gives_rights(door, provider):
    async def actor(sub, **claims):
        reply = await door.attempt(sub, **claims)
        return reply.json["session"]["actor"] if reply.status == 200 else reply.refusal

    nothing = 403, "no_rights"
    assert await actor("KIM", groups=None) == "person:kim@example.org"
    assert await actor("kim", groups=None, email_verified="true") == "person:kim@example.org"
    for verified in False, "false", 1, None:
        assert await actor("kim", groups=None, email_verified=verified) == nothing
    assert await actor("\N{KELVIN SIGN}im", groups=None) == nothing
    for groups in ["Shop"], "shops", {"shop": True}, [["shop"]], ["kim@example.org"]:
        assert await actor("bob", groups=groups) == nothing
    assert await actor("bob", groups="shop") == "person:bob@example.org"
    assert await actor("kim@example.org", email=None) == "person:kim%40example.org"

    provider.userinfo = {"sub": "7", "email": "bob@example.org", "email_verified": True, "groups": ["shop"]}
    assert await actor("7", email="kim@example.org", email_verified=None, groups=None) == "person:bob@example.org"
    assert await actor("8", groups=None) == (401, "sign_on_failed")


async def test_a_session_is_always_new_and_ends_the_browsers_earlier_one(api, door):
    planted = await door.browser("mallory")
    mine = as_console(await door.finish(await door.answer(), {"Cookie": planted["headers"]["Cookie"]}))
    assert (await api.get("/v1/whoami", **mine)).ok()["actor"] == "person:ann@example.org"
    assert (await api.get("/v1/whoami", **planted)).status == 401


async def test_a_provider_that_fails_lets_nobody_in(api, door, provider, clock, monkeypatch):
    provider.instead = down
    assert (await api.post("/v1/sign-on/begin", {})).refusal == (503, "provider_unavailable")
    provider.instead = None
    clock.advance(10)
    for reply in (
        web.json_response({}, status=500),
        web.Response(text="<html>"),
        web.json_response({}, status=307, headers={"Location": f"{provider.url}/elsewhere"}),
        web.json_response({"id_token": "x" * 2**20}),
    ):
        provider.token_reply = reply
        assert (await door.attempt()).refusal == (503, "provider_unavailable")
    monkeypatch.setattr(provider_module, "AT_ONCE", 0)
    assert (await door.attempt()).refusal == (429, "overloaded")


async def test_a_client_names_itself_as_the_provider_takes_it(start_node, provider):
    provider.discovery["token_endpoint_auth_methods_supported"] = ["client_secret_post"]
    for secret in CLIENT_SECRET, None:
        await Door(await start_node(sign_on=provider.settings(client_secret=secret)), provider).cli()
        assert provider.client == (None, "grantlog", secret)
