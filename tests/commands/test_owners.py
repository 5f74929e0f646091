import pytest

from tests.dialects.callers import login_of
from tests.harness.api import bearer

NEWS = "topic:news"
OWNED = ("subscribe", "publish", "manage_acl")


def entries(app, resource=NEWS):
    found = app.api.node.views.app(app.id).entries.find("resource", resource)
    return {(it.subject, it.action, it.protected, it.expires_at) for it in found}


def owning(*owners):
    return {(owner, action, True, None) for owner in owners for action in OWNED}


async def test_new_owners_come_before_the_old_go_and_those_who_stay_are_left_alone(app):
    await app.run("create_resource", resource=NEWS, owners=["user:ann", "user:cy"])
    before = await app.position()
    for _ in range(2):
        await app.run("set_owners", resource=NEWS, owners=["user:cy", "user:bob", "user:bob"])
    events = app.api.node.views.events_after(before)
    expected = [("acl.entry_put", "user:bob")] * 3 + [("acl.entry_removed", "user:ann")] * 3
    assert [(event.TOPIC, event.subject) for event in events] == expected
    assert await app.allows("user:bob", "publish", NEWS) and not await app.allows("user:ann", "publish", NEWS)


async def test_a_timed_entry_becomes_an_owners_and_a_former_owner_keeps_what_it_was_given(app):
    await app.run("create_resource", resource=NEWS, owners=["user:ann"])
    await app.run("put_entry", resource=NEWS, action="publish", subject="user:bob", ttl=60)
    await app.run("put_entry", resource=NEWS, action="subscribe", subject="user:bob")
    await app.run("put_entry", resource=NEWS, action="presence", subject="user:ann")
    await app.run("set_owners", resource=NEWS, owners=["user:bob"])
    assert entries(app) == owning("user:bob") | {("user:ann", "presence", False, None)}


async def test_a_resource_is_never_left_without_an_owner(app):
    assert await app.refused("set_owners", resource=NEWS, owners=["user:ann"]) == (404, "resource_not_found")
    await app.run("create_resource", resource=NEWS, owners=["user:ann"])
    passing = "token:" + (await app.run("issue_token", ttl=60))["id"]
    for owners in ([], ["anyone"], ["bob"], [passing]):
        assert await app.refused("set_owners", resource=NEWS, owners=owners) == (400, "invalid")
    assert await app.refused("set_owners", resource=NEWS, owners=["token:gone"]) == (404, "token_not_found")
    assert entries(app) == owning("user:ann")


async def test_an_owner_adds_owners_and_steps_down_but_ousts_nobody(app):
    await app.run("create_resource", resource=NEWS, owners=["user:ann", "user:cy"])
    ann, bob = await login_of(app, "user:ann"), await login_of(app, "user:bob")
    everyone = ["user:ann", "user:bob", "user:cy"]
    assert await app.refused("set_owners", auth=bob, resource=NEWS, owners=everyone) == (403, "forbidden")
    assert await app.refused("set_owners", auth=ann, resource=NEWS, owners=["user:ann"]) == (403, "forbidden")
    (await app.send({"type": "set_owners", "resource": NEWS, "owners": ["user:bob", "user:cy"]}, auth=ann)).ok()
    assert await app.refused("set_owners", auth=ann, resource=NEWS, owners=everyone) == (403, "forbidden")
    assert entries(app) == owning("user:bob", "user:cy")


@pytest.mark.parametrize("owners", [["thing:lamp"], ["user:ann"]])
async def test_a_topic_keeps_the_owners_that_it_has_by_its_scope(app, owners):
    await app.run("add_owner", subject="thing:lamp", owner="user:ann")
    topic = (await app.run("create_topic", name="t", scope="thing:lamp"))["resource"]
    assert await app.refused("set_owners", resource=topic, owners=owners) == (409, "entry_protected")


async def test_a_creator_who_was_removed_follows_the_scope_like_anyone_else(app):
    await app.run("add_owner", subject="group:g", owner="user:ann")
    topic = (await app.run("create_topic", name="t", scope="group:g", creator="user:bob"))["resource"]
    await app.run("set_owners", resource=topic, owners=["user:ann"])
    assert not await app.allows("user:bob", "publish", topic)
    await app.run("add_owner", subject="group:g", owner="user:bob")
    assert await app.allows("user:bob", "publish", topic)
    await app.run("remove_owner", subject="group:g", owner="user:bob")
    assert not await app.allows("user:bob", "publish", topic)


async def test_a_deny_of_its_token_binds_an_owner(app):
    await app.run("create_resource", resource=NEWS, owners=["user:ann"])
    token = await app.run("issue_token", subject="user:ann")
    ann = bearer(token["token"])
    (await app.get("acl", auth=ann, resource=NEWS)).ok()
    await app.run("deny", subject=f"token:{token['id']}", actions=["*"], resource=NEWS)
    assert await app.refused("set_owners", auth=ann, resource=NEWS, owners=["user:bob"]) == (403, "forbidden")
    assert (await app.get("acl", auth=ann, resource=NEWS)).status == 403
