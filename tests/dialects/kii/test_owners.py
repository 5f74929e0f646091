import pytest

from tests.dialects.kii.client import DENIED, PASSWORD, SEND, SUBSCRIBE, Kii


async def manages(app, caller, subject, topic):
    """The answer, on which the dialect, the native ACL route and the native check must agree."""
    answers = {
        (await caller.send("GET", f"{topic}/acl")).status == 200,
        (await app.get("acl", auth=caller.auth, resource=f"topic:{topic}")).status == 200,
        await app.allows(subject, "manage_acl", f"topic:{topic}", explain=True),
    }
    assert len(answers) == 1
    return answers.pop()


async def test_a_things_topics_go_to_its_new_owner(app, nobody, ann, bob):
    lamp = await nobody.thing("lamp")
    await ann.do("PUT", "things/lamp/ownership/user:ann")
    await lamp.do("PUT", state := "things/lamp/topics/state")
    await ann.do("PUT", notes := "things/lamp/topics/notes")
    assert await manages(app, ann, "user:ann", state)
    assert not await manages(app, bob, "user:bob", state)

    await bob.do("POST", "things/VENDOR_THING_ID:lamp/ownership", {"userID": "bob", "thingPassword": PASSWORD})
    start = await app.position()
    await ann.do("DELETE", "things/lamp/ownership/user:ann")
    assert [(e["type"], e["data"]["cause"]) for e in await app.events(start)] == [
        ("owner.removed", None),
        *[("acl.entry_removed", "owner.removed")] * 3,
    ]
    assert not await manages(app, ann, "user:ann", state)
    assert not await app.allows("user:ann", "subscribe", f"topic:{state}")
    assert await manages(app, ann, "user:ann", notes)
    assert await manages(app, bob, "user:bob", state) and await manages(app, bob, "user:bob", notes)
    assert await ann.error("PUT", "things/lamp/topics/more") == await ann.error("DELETE", "things/lamp") == DENIED
    assert (await ann.send("HEAD", "things/lamp/ownership/user:ann")).status == 404
    assert (await bob.send("HEAD", "things/lamp/ownership/user:bob")).status == 204
    assert await ann.error("DELETE", "things/lamp/ownership/user:ann") == (404, "THING_OWNERSHIP_NOT_FOUND")
    assert await bob.error("PUT", "things/lamp/ownership/user:bob") == (409, "THING_OWNERSHIP_ALREADY_EXISTS")


async def test_a_group_owns_a_thing_through_its_current_members(app, nobody, ann, bob, eve):
    lamp = await nobody.thing("lamp")
    await ann.group("home", "bob")
    await ann.do("PUT", "things/lamp/ownership/user:ann")
    await ann.do("PUT", "things/lamp/ownership/group:home")
    await lamp.do("PUT", state := "things/lamp/topics/state")
    assert await manages(app, bob, "user:bob", state)
    assert await bob.error("PUT", "things/lamp/ownership/user:bob") == DENIED
    assert await eve.error("DELETE", "things/lamp/ownership/group:home") == DENIED
    await bob.do("DELETE", "groups/home/members/me")
    assert not await manages(app, bob, "user:bob", state)

    async def listed(**query):
        return [(each["subject"], each["owner"]) for each in (await app.get("owners", **query)).ok()["owners"]]

    assert await listed() == [("group:home", "user:ann"), ("thing:lamp", "group:home"), ("thing:lamp", "user:ann")]
    assert await listed(owner="group:home") == await listed(subject="thing:lamp", limit=1)
    assert await listed(subject="thing:lamp", owner="user:ann") == [("thing:lamp", "user:ann")]
    assert (await app.get("owners", auth=ann.auth)).status == 403
    assert await app.refused("add_owner", auth=ann.auth, subject="thing:fan", owner="user:ann") == (403, "forbidden")


async def test_a_group_is_handed_over(app, admin, ann, bob, eve):
    created = await ann.send("PUT", "groups/ops", {"name": "Ops", "owner": "ann", "members": ["eve", "ghost"]})
    assert created.ok(201) == {"groupID": "ops", "notFoundUsers": ["ghost"]}
    await admin.do("PUT", chat := "groups/ops/topics/chat")
    assert await bob.error("GET", "groups/ops/members") == DENIED
    assert await eve.error("PUT", "groups/ops/owner", {"owner": "eve"}) == DENIED
    assert await eve.error("DELETE", "groups/ops/members/ann") == DENIED
    assert await eve.error("PUT", "groups/other", {"name": "x", "owner": "ann"}) == DENIED
    assert await ann.error("DELETE", "groups/ops/members/ann") == (409, "OPERATION_NOT_ALLOWED")
    assert await ann.error("DELETE", "groups/ops/members/bob") == (404, "USER_NOT_FOUND")
    await ann.do("PUT", "groups/ops/owner", {"owner": "bob"})
    assert await manages(app, bob, "user:bob", chat) and not await manages(app, ann, "user:ann", chat)
    assert await ann.get("groups/?owner=ann") == {"groups": []}
    assert await ann.get("groups/?is_member=ann") == {"groups": [{"groupID": "ops", "name": "Ops", "owner": "bob"}]}
    assert await app.allows("user:ann", "publish", f"topic:{chat}")
    await bob.do("DELETE", "groups/ops/members/ann")
    assert not await app.allows("user:ann", "publish", f"topic:{chat}")
    assert await eve.get("groups/ops/members") == {"members": [{"userID": "bob"}, {"userID": "eve"}]}


@pytest.mark.parametrize("natively", [False, True])
async def test_a_name_used_again_inherits_no_topic_or_right(natively, app, nobody, admin, ann, bob, eve):
    await nobody.thing("lamp")
    await bob.do("PUT", "things/lamp/ownership/user:bob")
    await bob.group("ops", "ann")
    await bob.do("PUT", kept := "users/bob/topics/kept")
    scopes = {"users/ann": "UserID:ann", "groups/ops": "GroupID:ops", "things/lamp": "ThingID:lamp"}
    for scope, subject in scopes.items():
        await admin.do("PUT", f"{scope}/topics/t")
        await admin.do("PUT", f"{scope}/topics/t/acl/{SEND}/UserID:ANONYMOUS_USER")
        await bob.do("PUT", f"{kept}/acl/{SUBSCRIBE}/{subject}")
    for scope, owner in zip(scopes, (ann, bob, bob), strict=True):
        if natively:
            await app.run("delete_subject", subject=scope.replace("s/", ":"))
        else:
            await owner.do("DELETE", scope)

    await nobody.user("ann")
    await nobody.thing("lamp")
    await eve.group("ops")
    assert await ann.error("GET", "users/me") == (403, "WRONG_TOKEN")
    assert await bob.get(f"{kept}/acl/{SUBSCRIBE}") == [{"userID": "bob"}]
    for scope in scopes:
        assert await admin.get(f"{scope}/topics") == {"topics": []}
        assert await bob.error("PUT", f"{scope}/topics/t") == DENIED
        await admin.do("PUT", f"{scope}/topics/t")
        assert not await app.allows("user:bob", "publish", f"topic:{scope}/topics/t")


async def test_nobody_claims_a_name_that_carries_something(app, nobody, admin, eve):
    await app.run("create_resource", resource="doc:1")
    for kind in "user", "thing", "group":
        await app.grant(f"{kind}:granted", "read", "doc")
        await app.run("put_entry", resource="doc:1", action="read", subject=f"{kind}:listed")
        await app.run("add_member", group="role:boss", member=f"{kind}:member")
        await app.run("create_topic", scope=f"{kind}:scoped", name="t")
        await app.grant("user:spy", "subscribe", f"topic:{kind}s/watched/topics/#")
    await app.run("add_member", group="group:other", member="user:other")
    await app.run("add_owner", subject="thing:other", owner="user:spy")
    start = await app.position()
    for name in "granted", "listed", "member", "scoped", "watched", "other":
        user, thing = {"loginName": name, "password": PASSWORD}, {"_vendorThingID": name, "_password": PASSWORD}
        assert await nobody.error("POST", "users", user) == (409, "USER_ALREADY_EXISTS")
        assert await eve.error("POST", "things", thing) == (409, "THING_ALREADY_EXISTS")
        for caller in eve, admin:
            group = {"name": name, "owner": "eve"}
            assert await caller.error("PUT", f"groups/{name}", group) == (409, "GROUP_ALREADY_EXISTS")
        assert await eve.error("PUT", f"things/{name}/ownership/user:eve") == (404, "THING_NOT_FOUND")
        assert await eve.error("PUT", f"groups/{name}/owner", {"owner": "eve"}) == (404, "GROUP_NOT_FOUND")
    assert await app.position() == start
    await admin.thing("granted")
    assert await app.allows("thing:granted", "read", "doc:1")


async def test_only_an_open_and_empty_thing_is_taken_without_its_password(app, nobody, admin, ann, eve):
    await admin.thing("provisioned")
    await nobody.thing("owned"), await nobody.thing("granted")
    await (await nobody.thing("talking")).do("PUT", "things/talking/topics/t")
    await app.grant("thing:granted", "read", "doc")
    assert await eve.error("PUT", "things/owned/ownership/user:ann") == DENIED
    await ann.do("PUT", "things/owned/ownership/user:ann")
    for name in "provisioned", "owned", "granted", "talking":
        assert await eve.error("PUT", f"things/{name}/ownership/user:eve") == DENIED, name
    await app.run("register_subject", subject="group:native")
    assert await eve.error("PUT", "groups/native/owner", {"owner": "eve"}) == DENIED

    claim = "POST", "things/owned/ownership"
    assert await eve.error(*claim, {"userID": "ann", "thingPassword": PASSWORD}) == DENIED
    for n in range(10):
        assert await eve.error(*claim, {"userID": "eve", "thingPassword": f"guess {n}"}) == DENIED
    assert await eve.error(*claim, {"userID": "eve", "thingPassword": PASSWORD}) == (429, "TOO_MANY_REQUESTS")


async def test_a_closed_app_registers_only_for_its_admin(api):
    app = await api.create_app("closed")
    ann = await Kii(app, app.basic).user("ann")
    for caller in Kii(app), ann:
        assert await caller.error("POST", "users", {"loginName": "bob", "password": PASSWORD}) == DENIED
        assert await caller.error("POST", "things", {"_vendorThingID": "lamp", "_password": PASSWORD}) == DENIED
    lamp = await Kii(app, await app.key("manage")).thing("lamp")
    assert await lamp.error("PUT", "groups/ops", {"name": "Ops"}) == await lamp.error("GET", "users/me") == DENIED
