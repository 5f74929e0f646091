import asyncio
import json

import pytest

from tests.dialects.kii.client import INVALID, NO_LOGIN, PASSWORD, WRONG_TOKEN, Kii
from tests.harness.api import bearer, eventually


@pytest.fixture
async def app(api):
    app = await api.create_app(open_registration=True, refresh_tokens=True)
    await app.run("register_subject", subject="user:ann", password=PASSWORD)
    return app


class Login:
    """The tokens of one reply."""

    def __init__(self, app, issued):
        self.app, self.issued, self.kii = app, issued, Kii(app, bearer(issued["access_token"]))
        self.request = {"grant_type": "refresh_token", "refresh_token": issued["refresh_token"]}

    @classmethod
    async def of(cls, app, **body):
        body = {"username": "ann", "password": PASSWORD, **body}
        return cls(app, (await Kii(app).send("POST", "oauth2/token", body)).ok())

    async def renewed(self, **more):
        return Login(self.app, (await Kii(self.app).send("POST", "oauth2/token", {**self.request, **more})).ok())

    async def is_refused(self):
        start = await self.app.position()
        error = await Kii(self.app).error("POST", "oauth2/token", self.request)
        return error == NO_LOGIN and await self.app.position() == start


async def listed(app, **query):
    return [it["id"] for it in (await app.get("refresh-tokens", **query)).ok()["refresh_tokens"]]


async def expiring(app, clock):
    """A login that has a minute to live, and the ID of its token."""
    login = await Login.of(app, expiresAt=int(clock() + 60) * 1000)
    return login, (await app.events())[-1]["data"]["id"]


async def expire(app, clock):
    async def recorded():
        return "token.expired" in await app.types(start)

    start = await app.position()
    clock.advance(60)
    await eventually(recorded)


async def test_it_works_once_and_ends_the_token_that_it_renews(app, clock, nobody):
    first, other = await Login.of(app), await Login.of(app)
    start = await app.position()
    assert await nobody.error("POST", "oauth2/token", {**first.request, "expires_at": 1}) == INVALID
    second = await first.renewed(expires_at=int(clock() + 60) * 1000)
    assert (second.issued["id"], second.issued["expires_in"]) == ("ann", 60)
    assert await app.types(start) == ["refresh_token.ended", "token.revoked", "token.issued", "refresh_token.issued"]
    assert {event["data"]["actor"] for event in await app.events(start)} == {"user:ann"}
    assert await first.is_refused() and await first.kii.error("GET", "users/me") == WRONG_TOKEN
    for login in second, other:
        assert (await login.kii.get("users/me"))["userID"] == "ann"

    clock.advance(60)
    assert await second.kii.error("GET", "users/me") == WRONG_TOKEN
    raced = await asyncio.gather(*(nobody.send("POST", "oauth2/token", second.request) for _ in range(5)))
    assert sorted(reply.status for reply in raced) == [200, 400, 400, 400, 400]
    (await nobody.send("POST", "oauth2/token", data=other.request)).ok()


async def test_it_is_no_access_token_and_is_stored_nowhere(api, app, nobody):
    login = await Login.of(app)
    value = login.issued["refresh_token"]
    await app.grant("user:ann", "read", "doc:1")
    assert await app.allows(None, "read", "doc:1", token=login.issued["access_token"])
    assert not await app.allows(None, "read", "doc:1", token=value)
    assert await Kii(app, bearer(value)).error("GET", "users/me") == WRONG_TOKEN
    assert (await app.send({"type": "set_trigger", "enabled": True}, auth=bearer(value))).status == 401
    assert await nobody.error("POST", "oauth2/token", {"username": "ann", "password": value}) == NO_LOGIN

    events = await app.events()
    assert value not in json.dumps(events)
    digest = next(event["data"]["digest"] for event in events if event["type"] == "refresh_token.issued")
    for wrong in digest, login.issued["access_token"]:
        assert await nobody.error("POST", "oauth2/token", {**login.request, "refresh_token": wrong}) == NO_LOGIN
    other = await api.create_app("other", open_registration=True, refresh_tokens=True)
    assert await Kii(other).error("POST", "oauth2/token", login.request) == NO_LOGIN
    await login.renewed()


async def test_revocation_a_new_password_and_deletion_end_it_even_after_its_token(app, clock):
    for type, fields in [
        ("revoke_token", None),
        ("revoke_tokens", {"subject": "user:ann"}),
        ("set_password", {"subject": "user:ann", "password": PASSWORD}),
        ("delete_subject", {"subject": "user:ann"}),
    ]:
        expired, old = await expiring(app, clock)
        await expire(app, clock)
        live, new = await expiring(app, clock)
        before = await app.position()
        assert await listed(app, holder="user:ann") == sorted([old, new]) and await listed(app, holder="user:x") == []
        for each in [fields] if fields else [{"id": old}, {"id": new}]:
            await app.run(type, **each)
        assert await listed(app) == [] and await listed(app, at=before) == sorted([old, new])
        assert await expired.is_refused() and await live.is_refused()
        assert await app.refused("revoke_token", id=old) == (404, "token_not_found")

    (await app.post("restore", {"at": before})).ok()
    assert (await app.get("subjects")).ok()["subjects"] and await expired.is_refused() and await live.is_refused()


async def test_a_suspension_or_a_setting_stops_it_and_spends_nothing(app, clock, nobody):
    login, token = await expiring(app, clock)
    for subject in "user:ann", f"token:{token}":
        await app.run("suspend_subject", subject=subject)
        assert await login.is_refused()
        await app.run("resume_subject", subject=subject)
    await app.run("update_app", refresh_tokens=False)
    assert await login.is_refused()
    plain = (await nobody.send("POST", "oauth2/token", {"username": "ann", "password": PASSWORD})).ok()
    assert "refresh_token" not in plain
    await app.run("update_app", refresh_tokens=True, dialects=[])
    assert await nobody.error("POST", "oauth2/token", login.request) == (403, "DIALECT_CLOSED")
    await app.run("update_app", dialects=["kii"])
    await expire(app, clock)
    await login.renewed()


async def test_it_sheds_no_restriction_of_its_token_not_even_by_waiting(app, clock):
    await app.run("deny", subject="group:watched", actions=["read"], resource="doc:1")
    for restriction in [
        lambda token: app.run("suspend_subject", subject=token),
        lambda token: app.run("deny", subject=token, actions=["*"], resource="doc"),
        lambda token: app.run("add_member", group="group:watched", member=token),
    ]:
        login, token = await expiring(app, clock)
        await restriction(f"token:{token}")
        assert await login.is_refused()
        await expire(app, clock)
        assert await login.is_refused() and await listed(app) == []


async def test_it_sheds_no_exclusion_of_its_token_either(app, clock):
    head = "model\nschema 1.1\ntype user\ntype doc\nrelations\n"
    await app.run("set_schema", schema=head + "define banned: [user]\ndefine read: [user] but not banned")
    login, token = await expiring(app, clock)
    await app.grant("user:ann", "read", "doc:1")
    await app.grant(f"token:{token}", "banned", "doc:1")
    assert not await app.allows(None, "read", "doc:1", token=login.issued["access_token"])
    assert await login.is_refused()
    await expire(app, clock)
    assert await login.is_refused()


async def test_registrations_get_one_but_the_admin_and_a_pseudo_user_do_not(app, nobody, bob):
    logs_in = {"Content-Type": "application/vnd.kii.RegistrationAndAuthorizationRequest+json"}
    for path, body, principal in [
        ("users", {"loginName": "cyd", "password": PASSWORD}, "cyd"),
        ("things", {"_vendorThingID": "lamp", "_password": PASSWORD}, "lamp"),
    ]:
        made = (await nobody.send("POST", path, body, logs_in)).ok(201)
        login = Login(app, {"access_token": made["_accessToken"], "refresh_token": made["_refreshToken"]})
        assert (await login.renewed()).issued["id"] == principal
    await bob.do("PUT", "things/lamp/ownership/user:bob")
    assert "_refreshToken" not in (await nobody.send("POST", "users", {}, logs_in)).ok(201)
    client = {"client_id": app.id, "client_secret": app.secret}
    assert "refresh_token" not in (await nobody.send("POST", "oauth2/token", client)).ok()
