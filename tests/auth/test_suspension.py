"""A suspension stops every kind of credential, and each works again afterwards."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from grantlog.storage.vault import digest_id
from tests.dialects.callers import ORG, Caller, Dotide, Easemob, end_user, error, kii_error, yam
from tests.harness.api import bearer

PASSWORD = "a password"


@pytest.fixture
async def app(api):
    return await api.create_app(org=ORG, dialects=["kii", "easemob", "dotide", "yunba"])


@asynccontextmanager
async def suspended(app, subject):
    await app.run("suspend_subject", subject=subject)
    yield
    await app.run("resume_subject", subject=subject)


@pytest.mark.parametrize("by_token", [False, True])
async def test_a_login_token_stops_everywhere_and_comes_back(app, by_token):
    kii, easemob = await end_user(app, "ann")
    dotide = Dotide.of(app).using(kii.auth)

    async def answers():
        native = await app.api.get("/v1/whoami", auth=kii.auth)
        streams = await dotide("GET", "/datastreams")
        users = kii_error(await kii("GET", "/users/me")), error(await easemob("GET", "/users/me"))
        return native.status, streams.status, *users

    async with suspended(app, f"token:{digest_id(kii.auth.split()[1])}" if by_token else "user:ann"):
        assert await answers() == (401, 404, (403, "WRONG_TOKEN"), (401, "auth_invalid"))
    assert await answers() == (200, 200, (200, None), (200, None))


async def test_only_the_right_password_learns_of_it(app):
    await app.run("register_subject", subject="user:ann", password=PASSWORD)
    client = await Easemob.of(app)
    kii = Caller(app.api, f"/kii/api/apps/{app.id}", None)

    async def logins(password):
        native = await app.post("login", {"subject": "user:ann", "password": password}, auth=None)
        by_kii = await kii("POST", "/oauth2/token", {"username": "ANN", "password": password})
        return [(it.status, it.body) for it in (native, by_kii, await client.using(None).log_in("ann", password))]

    wrong = await logins("wrong")
    async with suspended(app, "user:ann"):
        assert await logins("wrong") == wrong
        told = [(status, b"suspended" in body or b"not activated" in body) for status, body in await logins(PASSWORD)]
        assert told == [(401, True), (400, True), (400, True)]
        [entity] = (await client("GET", "/users/ann")).ok()["entities"]
        assert entity["disabled"] is True
        (await client("PUT", "/users/ann", entity)).ok()
        assert (await kii.using(client.auth)("GET", "/users/ann")).ok()["_disabled"] is True
    assert [status for status, _ in await logins(PASSWORD)] == [200] * 3


async def test_a_suspended_thing_cannot_log_in_be_claimed_or_be_deleted_by_its_owner(app):
    (ann, _), (bob, _) = await end_user(app, "ann"), await end_user(app, "bob")
    await app.run("register_subject", subject="thing:lamp", password=PASSWORD)
    await app.run("add_owner", subject="thing:lamp", owner="user:ann")
    login = {"username": "VENDOR_THING_ID:lamp", "password": PASSWORD}
    claim = {"userID": "bob", "thingPassword": PASSWORD}
    async with suspended(app, "thing:lamp"):
        assert kii_error(await ann("POST", "/oauth2/token", login)) == (400, "invalid_grant")
        assert "suspended" in (await bob("POST", "/things/lamp/ownership", claim)).ok(401)["message"]
        guess = await bob("POST", "/things/lamp/ownership", claim | {"thingPassword": "wrong"})
        assert "suspended" not in guess.ok(401)["message"]
        assert (await ann("GET", "/things/lamp")).ok()["_disabled"] is True
        assert kii_error(await ann("DELETE", "/things/lamp")) == (403, "RESTRICTED")
    assert (await bob("POST", "/things/lamp/ownership", claim)).status == 204


async def test_a_yunba_token_stops_and_comes_back(app):
    token = (await yam(app, "grant", topic="news", token="", r=1, w=0, ttl=0))["token"]

    async def answers():
        audit = await yam(app, "audit", topic="news", token=token)
        return audit["r"], await app.allows(None, "subscribe", f"topic:,yam{token}_news")

    async with suspended(app, f"token:{digest_id(token)}"):
        assert await answers() == (0, False)
    assert await answers() == (1, True)


async def test_a_request_in_flight_changes_nothing(app, monkeypatch):
    _, ann = await end_user(app, "ann")
    writer, arrived, go_on = app.api.node.writer, asyncio.Event(), asyncio.Event()
    submit = writer.submit

    async def held(app_id, caller, *rest):
        if caller.subject:
            arrived.set()
            await go_on.wait()
        return await submit(app_id, caller, *rest)

    monkeypatch.setattr(writer, "submit", held)
    request = asyncio.create_task(ann("PUT", "/users/me", {"nickname": "Annie"}))
    await arrived.wait()
    async with suspended(app, "user:ann"):
        go_on.set()
        assert error(await request) == (401, "auth_invalid")
    assert "subject.updated" not in await app.types()


async def test_an_open_event_stream_ends_and_is_told_nothing_more(app):
    token = (await Easemob.of(app)).auth.split()[1]
    url = f"{app.api.url}{app.path}/events/stream?after=0"
    async with app.api.session.get(url, headers={"Authorization": bearer(token)}) as stream:
        assert stream.status == 200
        while b"token.issued" not in await stream.content.readline():
            pass
        await app.run("suspend_subject", subject=f"token:{digest_id(token)}")
        async with asyncio.timeout(30):
            rest = await stream.content.read()
    assert b"subject.suspended" not in rest
