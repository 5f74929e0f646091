"""What each kind of credential may do, and when it stops working."""

import asyncio

import pytest

from grantlog import limits
from grantlog.commands.api_keys import RevokeKey
from grantlog.commands.grants import SetGrant
from grantlog.domain.callers import ADMIN as THE_ADMIN
from grantlog.domain.refusals import Unauthenticated
from service.auth.authentication import Authenticator
from tests.harness.api import ADMIN, basic, bearer

GRANT = {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:1"}


async def log_in(app, subject="user:ann", password="right"):
    return await app.post("login", {"subject": subject, "password": password}, auth=None)


async def test_each_credential_reaches_as_far_as_its_scope(app):
    async def reach(auth):
        replies = [
            await app.check("user:ann", "read", "doc:1", auth=auth),
            await app.check("user:ann", "read", "doc:1", auth=auth, at=1),
            await app.get("events", auth=auth),
            await app.send(GRANT, auth=auth),
            await app.send({"type": "issue_key", "name": "new", "scope": "check"}, auth=auth, dry_run=True),
            await app.api.get("/v1/apps", auth=auth),
        ]
        return [reply.status for reply in replies]

    login = bearer((await app.run("issue_token", subject="user:ann"))["token"])
    assert await reach(None) == await reach(bearer("wrong")) == await reach(basic("demo", "wrong")) == [401] * 6
    assert await reach(login) == [403, 403, 403, 403, 403, 401]
    assert await reach(await app.key("check")) == [200, 403, 403, 403, 403, 401]
    assert await reach(await app.key("audit")) == [200, 200, 200, 403, 403, 401]
    assert await reach(await app.key("manage")) == [200, 200, 200, 200, 403, 401]
    assert await reach(app.basic) == [200, 200, 200, 200, 200, 401]
    assert await reach(ADMIN) == [200] * 6


@pytest.mark.parametrize(
    "header", ["Bearer", "Bearer ", "Basic", "Basic !!!", "Basic ZGVtbw==", "Basic /w==", "Token x"]
)
async def test_a_malformed_authorization_header_is_a_401(app, header):
    reply = await app.check(None, "read", "doc:1", auth=header)
    assert reply.refusal == (401, "unauthenticated")
    assert "WWW-Authenticate" in reply.headers


async def test_only_the_admin_learns_whether_an_app_exists(app):
    assert (await app.api.get("/v1/apps/nope")).refusal == (404, "app_not_found")
    assert (await app.api.get("/v1/apps/nope", auth=basic("nope", app.secret))).status == 401


async def test_keys_are_listed_without_their_values_and_can_be_revoked(app):
    key = await app.key("check", "broker")
    assert await app.refused("issue_key", name="broker", scope="manage") == (409, "key_exists")
    [listed] = (await app.get("keys")).ok()["keys"]
    assert (listed["name"], listed["scope"]) == ("broker", "check")
    assert (await app.check(None, "read", "doc:1", auth=bearer(listed["id"]))).status == 401
    await app.run("revoke_key", name="broker")
    assert (await app.check(None, "read", "doc:1", auth=key)).status == 401
    assert await app.refused("revoke_key", name="broker") == (404, "key_not_found")


async def test_rotation_ends_the_old_secret_on_every_node(api, start_node):
    app = await api.create_app(secret="pass:wörd")
    other = app.on(await start_node())
    assert (await other.get("", auth=basic("demo", "pass:wörd"))).status == 200
    assert (await other.get("", auth=basic("demo", "pass:word"))).status == 401
    rotated = await app.run("rotate_secret")
    assert (await other.get("", auth=basic("demo", "pass:wörd"))).status == 401
    assert (await other.get("", auth=basic("demo", rotated["secret"]))).status == 200


async def test_a_command_queued_behind_its_keys_revocation_is_refused(app):
    node = app.api.node
    caller = await node.part(Authenticator).header(await app.key("manage"), node.views.app("demo"))
    _, late = await asyncio.gather(
        node.writer.submit("demo", THE_ADMIN, RevokeKey("manage").execute),
        node.writer.submit("demo", caller, SetGrant("user:eve", ["read"], "doc:1").execute),
        return_exceptions=True,
    )
    assert isinstance(late, Unauthenticated)
    assert (await app.types())[-1] == "key.revoked"


async def test_a_login_token_manages_only_the_acls_that_it_owns(app):
    await app.run("create_resource", resource="topic:mine", owners=["group:leads"])
    await app.run("create_resource", resource="topic:theirs", owners=["user:bob"])
    await app.run("add_member", group="group:leads", member="user:ann")
    await app.run("set_trigger", enabled=False)
    ann = bearer((await app.run("issue_token", subject="user:ann"))["token"])

    def put(resource, subject="user:cy"):
        return app.send({"type": "put_entry", "resource": resource, "action": "publish", "subject": subject}, auth=ann)

    position = (await put("topic:mine")).ok()["position"]
    assert (await app.events(position - 1))[0]["data"]["actor"] == "user:ann"
    assert (await app.get("acl", auth=ann, resource="topic:mine")).status == 200
    for resource in ("topic:theirs", "topic:missing"):
        assert (await put(resource)).refusal == (403, "forbidden")
        assert (await app.get("acl", auth=ann, resource=resource)).refusal == (403, "forbidden")
    assert await app.refused("delete_resource", auth=ann, resource="topic:mine") == (403, "forbidden")
    await app.run("remove_member", group="group:leads", member="user:ann")
    assert (await put("topic:mine", "user:di")).refusal == (403, "forbidden")


async def test_a_password_gives_a_login_token_until_it_is_changed(app):
    await app.run("register_subject", subject="user:ann", password="right")
    await app.run("register_subject", subject="user:bob")
    await app.grant("user:ann", "read", "doc:1")
    for subject, password in (("user:ann", "wrong"), ("user:bob", ""), ("user:nobody", "")):
        assert (await log_in(app, subject, password)).refusal == (401, "login_failed")
    token = (await log_in(app)).ok()["token"]
    assert await app.allows(None, "read", "doc:1", token=token)
    await app.run("set_password", subject="user:ann", password="new")
    assert not await app.allows(None, "read", "doc:1", token=token)
    assert [(await log_in(app, password=each)).status for each in ("right", "new")] == [401, 200]


@pytest.mark.slow_hashes
async def test_failed_logins_are_rate_limited(app, clock):
    await app.run("register_subject", subject="user:ann", password="right")
    guesses = await asyncio.gather(*(log_in(app, password=f"guess {number}") for number in range(12)))
    assert sorted(reply.status for reply in guesses) == [401] * 10 + [429] * 2
    refused = await log_in(app)
    assert (*refused.refusal, refused.headers["Retry-After"]) == (429, "too_many_failures", "30")
    clock.advance(30)
    assert (await log_in(app)).status == 200


async def test_names_with_a_meaning_or_a_twin_cannot_be_registered(app):
    for name in ("me", "ANONYMOUS_USER", "ANY_AUTHENTICATED_USER"):
        assert await app.refused("register_subject", subject=f"user:{name}") == (400, "invalid")
    await app.run("register_subject", subject="user:ann")
    assert await app.refused("register_subject", subject="user:Ann") == (409, "subject_exists")


@pytest.mark.slow_hashes
async def test_a_burst_of_calls_with_a_brought_secret_is_not_taken_for_an_overload(api):
    app = await api.create_app(secret="from the old system")
    authenticator, view = api.node.part(Authenticator), api.node.views.app(app.id)
    sent = [app.secret, "wrong"] * 4 * limits.WAITING_HASHES
    callers = await asyncio.gather(*(authenticator.app_secret(view, secret) for secret in sent))
    assert [caller is not None for caller in callers] == [secret == app.secret for secret in sent]
