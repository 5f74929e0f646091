"""Listings of denies, suspensions, and of what has a start, a condition or a deadline."""

from grantlog.timekeeping.clock import format_time
from tests.api.test_listings import every_page


async def listed(app, route, name=None, **query):
    return await every_page(app, route, name or route, **query)


async def test_denies_and_suspensions_are_paged_now_and_in_the_past(app):
    users = [f"user:{number}" for number in range(5)]
    token = await app.run("issue_token", subject="user:0")
    await app.run("register_subject", subject="user:0")
    for user in users:
        await app.run("deny", subject=user, actions=["*"], resource="topic:keys/#")
        await app.run("suspend_subject", subject=user)
    then = (await app.get("denies")).ok()["position"]
    await app.run("remove_deny", subject="user:0", resource="topic:keys/#")
    await app.run("resume_subject", subject="user:0")

    for route in "denies", "suspensions":
        assert [each["subject"] for each in await listed(app, route)] == users[1:]
        assert [each["subject"] for each in await listed(app, route, at=then)] == users
    assert await listed(app, "grants") == await listed(app, "denies", level="path") == []
    assert (
        len(await listed(app, "denies", subject="user:1"))
        == len(await listed(app, "suspensions", prefix="user:1"))
        == 1
    )
    for route in "subjects", "tokens":
        assert [each["suspended"] for each in await listed(app, route, at=then)] == [True]
        assert [each["suspended"] for each in await listed(app, route)] == [False]
    await app.run("suspend_subject", subject=f"token:{token['id']}")
    assert [each["suspended"] for each in await listed(app, "tokens")] == [True]


async def test_a_grant_on_terms_shows_no_actions_to_a_caller_who_does_not_know_terms(app, clock):
    await app.grant("user:ann", "read", "doc:1", condition="context.ok")
    await app.grant("user:ann", "read", "doc:2", starts_at=format_time(app.api.node.now() + 60))
    await app.grant("user:ann", "read", "doc:3")

    assert [(it["actions"], it.get("actions_on_terms")) for it in await listed(app, "grants")] == [
        ([], ["read"]),
        ([], ["read"]),
        (["read"], None),
    ]
    assert [
        (it["actions"], it.get("condition"), it.get("pending")) for it in await listed(app, "grants", terms="true")
    ] == [
        (["read"], "context.ok", None),
        (["read"], None, True),
        (["read"], None, None),
    ]
    clock.advance(60)
    assert [it["actions"] for it in await listed(app, "grants")] == [[], ["read"], ["read"]]


async def test_what_has_passed_its_deadline_is_not_listed(app, clock):
    await app.run("create_resource", resource="doc:1")
    ends = (await app.run("add_member", group="group:g", member="user:ann", ttl=60))["expires_at"]
    await app.run("put_entry", resource="doc:1", action="read", subject="user:ann", expires_at=ends)
    await app.run("deny", resource="doc:1", actions=["read"], subject="user:ann", expires_at=ends)

    async def deadlines():
        found = await listed(app, "members") + await listed(app, "acl", "entries", resource="doc:1")
        return [each["expires_at"] for each in found + await listed(app, "denies")]

    assert await deadlines() == [ends] * 3
    clock.advance(61)
    assert await deadlines() == await listed(app, "groups") == []
