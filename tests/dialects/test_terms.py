"""Deadlines, starts and conditions, which no dialect can say, and none may lose."""

import pytest

from grantlog.storage.vault import digest_id
from grantlog.timekeeping.clock import format_time
from tests.dialects.callers import Dotide, Easemob, end_user, error, kii_error, yam
from tests.harness.api import bearer

ENTRY = "/users/me/topics/t/acl/SUBSCRIBE_TO_TOPIC"


@pytest.fixture(params=["condition", "starts_at"])
def terms(request, clock):
    return {request.param: {"condition": "context.qos == 1", "starts_at": format_time(clock() + 60)}[request.param]}


async def test_an_ended_membership_gives_nothing_before_its_event(shared, clock, no_expirer):
    (ann, _), (bob, bob_easemob) = await end_user(shared, "ann"), await end_user(shared, "bob")
    client = await Easemob.of(shared)
    (await ann("PUT", "/groups/g", {"name": "g"})).ok(201)
    await shared.run("register_subject", subject="thing:lamp")
    await shared.run("add_owner", subject="thing:lamp", owner="group:g")
    for group in ("group:g", "role:admin"):
        await shared.run("add_member", group=group, member="user:bob", ttl=60)
    assert (await ann("PUT", "/groups/g/members/bob")).status == 204
    (await client("POST", "/roles/admin/users/bob")).ok()

    async def has():
        return [
            (await bob("GET", "/things/lamp")).status == 200,
            (await bob("GET", "/groups/g/members")).status == 200,
            (await bob("GET", "/groups?is_member=bob")).ok()["groups"] != [],
            {"userID": "bob"} in (await ann("GET", "/groups/g/members")).ok()["members"],
            (await bob_easemob("GET", "/roles")).status == 200,
            (await client("GET", "/roles/admin/users/bob")).status == 200,
            await client.names("/roles/admin/users", "username") == ["bob"],
            await client.names("/users/bob/groups", "path") == ["g"],
        ]

    assert await has() == [True] * 8
    clock.advance(60)
    assert await has() == [False] * 8
    assert "member.removed" not in await shared.types()
    assert kii_error(await bob("PUT", "/groups/g/topics/t")) == (401, "UNAUTHORIZED")
    assert kii_error(await ann("DELETE", "/groups/g/members/bob")) == (404, "USER_NOT_FOUND")
    assert (await ann("PUT", "/groups/g/owner", {"owner": "bob"})).status == 204
    assert {"userID": "bob"} in (await bob("GET", "/groups/g/members")).ok()["members"]


async def test_a_timed_entry_keeps_its_deadline_in_kii(shared, clock, no_expirer):
    (ann, _), topic = await end_user(shared, "ann"), "topic:users/ann/topics/t"
    await end_user(shared, "bob")
    assert (await ann("PUT", "/users/me/topics/t")).status == 204
    await shared.run("put_entry", resource=topic, action="subscribe", subject="user:bob", ttl=60)
    assert kii_error(await ann("PUT", f"{ENTRY}/UserID:bob")) == (409, "ACL_ALREADY_EXISTS")
    assert {"userID": "bob"} in (await ann("GET", ENTRY)).ok()
    clock.advance(60)
    assert (await ann("GET", ENTRY)).ok() == [{"userID": "ann"}]
    for method in ("GET", "DELETE"):
        assert kii_error(await ann(method, f"{ENTRY}/UserID:bob")) == (404, "ACL_NOT_FOUND")
    assert (await ann("PUT", f"{ENTRY}/UserID:bob")).status == 204
    assert await shared.allows("user:bob", "subscribe", topic)


async def test_yunba_neither_shows_nor_replaces_a_grant_on_terms(app, terms):
    await app.grant("anyone", "subscribe", "topic:news", **terms)
    await app.grant("anyone", "publish", "alias", **terms)
    before = await app.position()
    assert (await yam(app, "audit", topic="news"))["r"] == 0
    for target in ({"topic": "news"}, {}):
        refused = await yam(app, "grant", r=1, w=1, ttl=0, **target)
        assert refused["status"] == 3 and "revoke it first" in refused["error"]
    assert await app.position() == before
    for r in (0, 1):
        assert await yam(app, "grant", topic="news", r=r, w=0, ttl=0) == {"status": 0}
    assert await app.allows(None, "subscribe", "topic:news")


async def test_a_grant_that_has_started_is_a_plain_one(shared, clock, no_expirer):
    client, starts_at = await Easemob.of(shared), format_time(clock() + 60)
    await shared.grant("anyone", "subscribe", "topic:news", starts_at=starts_at)
    await shared.grant("role:admin", "get", "path:/a", starts_at=starts_at)
    clock.advance(60)
    assert (await yam(shared, "audit", topic="news"))["r"] == 1
    assert await yam(shared, "grant", topic="news", r=1, w=1, ttl=0) == {"status": 0}
    assert (await client("GET", "/roles/admin/permissions")).ok()["data"] == ["get:/a"]


async def test_dotide_neither_shows_nor_replaces_a_grant_on_terms(app, clock, terms):
    client = Dotide.of(app)
    token = await client.token()
    path = f"/access_tokens/{token}"
    await app.grant(f"token:{digest_id(token)}", "read", "datastream:a", **terms)
    assert (await client("GET", path)).ok()["scopes"] == []
    refused = await client("PUT", path, {"scopes": [{"permissions": ["read"], "ids": ["a"]}]})
    assert refused.status == 409 and "datastream:a" in refused.json["message"]
    (await client("PUT", path, {"scopes": []})).ok()
    clock.advance(60)
    assert not await app.allows(None, "read", "datastream:a", token=token, context={"qos": 1})


async def test_a_dotide_token_cannot_tag_a_stream_into_a_grant_on_terms(app, terms):
    client = Dotide.of(app)
    await client.stream("a")
    token = await client.token({"permissions": ["write"], "ids": ["a"]})
    await app.grant(f"token:{digest_id(token)}", "read", "datastream", tags=["mine"], **terms)
    holder = client.using(bearer(token))
    assert (await holder("PUT", "/datastreams/a", {"tags": ["mine"]})).status == 404
    (await holder("PUT", "/datastreams/a", {"tags": ["other"]})).ok()


async def test_easemob_neither_shows_nor_replaces_a_grant_on_terms(shared, terms):
    client, path = await Easemob.of(shared), "/roles/admin/permissions"
    await shared.grant("role:admin", "get", "path:/a", ignore_case=True, **terms)
    assert (await client("GET", path)).ok()["data"] == []
    for permission in ("get:/a", "put:/a", "get,put:/b,/a"):
        assert error(await client("POST", path, {"permission": permission})) == (400, "illegal_argument")
    assert await shared.refused("add_permission", subject="role:admin", permission="/a") == (409, "grant_in_the_way")
    (await client("DELETE", f"{path}?permission=get:/a")).ok()
    assert await client.permit("/roles/admin", "put:/a") == ["put:/a"]


async def test_a_member_until_a_deadline_makes_no_lasting_owner(shared):
    bob, _ = await end_user(shared, "bob")
    await shared.run("create_resource", resource="doc:1", owners=["group:staff"])
    await shared.run("add_member", group="group:staff", member="group:temps")
    await shared.run("add_member", group="group:temps", member="user:bob", ttl=60)
    joining = {"commands": [{"type": "set_owners", "resource": "doc:1", "owners": ["group:staff", "user:bob"]}]}
    path = f"/v1/apps/{shared.id}/commands"
    assert (await shared.api.post(path, joining, auth=bob.auth)).status == 403
    await shared.run("add_member", group="group:temps", member="user:bob", ttl=0)
    (await shared.api.post(path, joining, auth=bob.auth)).ok()
