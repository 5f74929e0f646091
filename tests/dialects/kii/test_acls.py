import asyncio

from grantlog.commands.owners import RemoveOwner
from grantlog.domain.callers import ADMIN
from grantlog.storage import append
from tests.dialects.kii.client import DENIED, SEND, SUBSCRIBE, Kii
from tests.harness.api import bearer, eventually

TODO = "users/ann/topics/MyTODO"


def both(*subjects):
    return {SUBSCRIBE: list(subjects), SEND: list(subjects)}


async def test_the_walk_through(app, nobody):
    ann, _ = await nobody.user("ann"), await nobody.user("_I_am_a_supervisor_")
    group = (await ann.send("POST", "groups", {"name": "Team", "owner": "ann"})).ok(201)["groupID"]
    assert await ann.get(f"groups/{group}") == {"groupID": group, "name": "Team", "owner": "ann"}
    topic = f"groups/{group}/topics/GroupTopic"
    await ann.do("PUT", topic)
    boss = (await ann.get("users/LOGIN_NAME:_I_am_a_supervisor_"))["userID"]
    start = await app.position()
    for entry in (f"{SUBSCRIBE}/UserID:ANY_AUTHENTICATED_USER", f"{SUBSCRIBE}/UserID:{boss}", f"{SEND}/UserID:{boss}"):
        await ann.do("PUT", f"{topic}/acl/{entry}")
    assert await app.allows("user:zed", "subscribe", f"topic:{topic}")
    assert not await app.allows("user:zed", "publish", f"topic:{topic}")
    assert await app.allows(f"user:{boss}", "publish", f"topic:{topic}")
    assert [(e["type"], e["data"]["actor"], e["data"]["subject"]) for e in await app.events(start)] == [
        ("acl.entry_put", "user:ann", subject) for subject in ("authenticated", f"user:{boss}", f"user:{boss}")
    ]

    await ann.do("PUT", "users/me/topics/MyTODO")
    await ann.do("PUT", f"groups/{group}/members/{boss}")
    entry = f"{TODO}/acl/{SUBSCRIBE}/GroupID:{group}"
    await ann.do("PUT", entry)
    assert await app.allows(f"user:{boss}", "subscribe", f"topic:{TODO}")
    assert await ann.get(f"{TODO}/acl") == {
        SUBSCRIBE: [{"userID": "ann"}, {"groupID": group}],
        SEND: [{"userID": "ann"}],
    }
    assert await ann.error("PUT", entry) == (409, "ACL_ALREADY_EXISTS")
    await ann.do("DELETE", entry)
    assert not await app.allows(f"user:{boss}", "subscribe", f"topic:{TODO}")
    assert await ann.error("DELETE", entry) == await ann.error("GET", entry) == (404, "ACL_NOT_FOUND")
    assert await ann.error("DELETE", f"{TODO}/acl/{SEND}/UserID:ann") == (409, "OPERATION_NOT_ALLOWED")


async def test_each_scope_has_its_creators_and_default_entries(app, nobody, admin, ann, bob, eve):
    lamp = await nobody.thing("lamp")
    await lamp.do("PUT", "things/lamp/ownership/user:ann")
    await ann.group("ops", "bob")
    users = {"userID": "bob"}, {"userID": "ann"}
    for path, creator, acl in [
        ("topics/a", admin, {SUBSCRIBE: [{"userID": "ANY_AUTHENTICATED_USER"}], SEND: []}),
        ("users/LOGIN_NAME:ANN/topics/a", ann, both({"userID": "ann"})),
        ("users/ann/topics/b", admin, both({"userID": "ann"})),
        ("groups/ops/topics/a", ann, both({"userID": "ann"}, {"groupID": "ops"})),
        ("groups/ops/topics/b", bob, both(*users, {"groupID": "ops"})),
        ("things/VENDOR_THING_ID:lamp/topics/a", lamp, both({"thingID": "lamp"}, {"userID": "ann"})),
        ("things/lamp/topics/b", ann, both({"thingID": "lamp"}, {"userID": "ann"})),
    ]:
        assert await eve.error("PUT", path) == await nobody.error("PUT", path) == DENIED, path
        await creator.do("PUT", path)
        assert await creator.get(f"{path}/acl") == acl, path
        assert await creator.error("PUT", path) == (409, "TOPIC_ALREADY_EXISTS")
    assert await app.allows("thing:lamp", "subscribe", "topic:a")
    assert not await app.allows(None, "subscribe", "topic:a")

    for owner in ("UserID:ann", "UserID:bob"):
        entry = f"groups/ops/topics/b/acl/{SEND}/{owner}"
        assert await admin.error("DELETE", entry) == (409, "OPERATION_NOT_ALLOWED")
        assert await admin.error("PUT", entry) == (409, "ACL_ALREADY_EXISTS")
    assert await app.allows("user:bob", "publish", "topic:groups/ops/topics/a")
    await ann.do("DELETE", f"groups/ops/topics/a/acl/{SEND}/GroupID:ops")
    assert not await app.allows("user:bob", "publish", "topic:groups/ops/topics/a")


async def test_both_verbs_with_all_five_subjects(app, nobody, ann, bob, eve):
    await nobody.thing("lamp")
    await eve.group("ops")
    await ann.do("PUT", TODO)
    for verb, action, other in (SUBSCRIBE, "subscribe", "publish"), (SEND, "publish", "subscribe"):
        for subject, shown, gains, not_gains in [
            ("UserID:bob", {"userID": "bob"}, ["user:bob"], ["user:eve", "thing:bob"]),
            ("GroupID:ops", {"groupID": "ops"}, ["user:eve"], ["user:bob"]),
            ("ThingID:lamp", {"thingID": "lamp"}, ["thing:lamp"], ["user:lamp"]),
            ("UserID:ANY_AUTHENTICATED_USER", {"userID": "ANY_AUTHENTICATED_USER"}, ["user:bob", "thing:lamp"], [None]),
            ("UserID:ANONYMOUS_USER", {"userID": "ANONYMOUS_USER"}, [None, "user:bob"], []),
        ]:
            await ann.do("PUT", entry := f"{TODO}/acl/{verb}/{subject}")
            assert await ann.get(entry) == shown
            assert await ann.get(f"{TODO}/acl/{verb}") == [{"userID": "ann"}, shown]
            for asker in gains + not_gains:
                assert await app.allows(asker, action, f"topic:{TODO}") == (asker in gains), (entry, asker)
            assert not await app.allows(gains[0], other, f"topic:{TODO}")
            await ann.do("DELETE", entry)
            assert not await app.allows(gains[0], action, f"topic:{TODO}")


async def test_only_owners_manage_whatever_the_trigger_and_the_grants(app, nobody, admin, ann, bob, eve):
    await ann.group("ops", "bob")
    await ann.do("PUT", topic := "groups/ops/topics/chat")
    await app.grant("anyone", "subscribe,publish", "topic")
    await app.run("set_trigger", enabled=False)
    auditor = Kii(app, await app.key("audit"))
    bare_token = Kii(app, bearer((await app.run("issue_token"))["token"]))
    start = await app.position()
    for caller in nobody, bob, eve, auditor, bare_token:
        for method, path in [
            ("GET", f"{topic}/acl"),
            ("GET", f"{topic}/acl/{SEND}"),
            ("GET", f"{topic}/acl/{SEND}/GroupID:ops"),
            ("PUT", f"{topic}/acl/{SEND}/UserID:eve"),
            ("DELETE", f"{topic}/acl/{SEND}/GroupID:ops"),
            ("DELETE", topic),
            ("PUT", "topics/news"),
            ("PUT", TODO),
            ("PUT", "groups/ops/members/eve"),
            ("DELETE", "groups/ops"),
            ("DELETE", "users/ann"),
        ]:
            assert await caller.error(method, path) == DENIED, (method, path)
    assert await app.position() == start
    await admin.do("PUT", f"{topic}/acl/{SEND}/UserID:eve")


async def test_errors_have_kiis_media_types_and_details(app, ann, bob):
    await ann.do("PUT", TODO)
    scope = {"appID": "demo", "type": "APP_AND_USER", "userID": "ann"}
    for caller, method, path, media, details in [
        (ann, "PUT", TODO, "TopicAlreadyExists", {"topicID": "MyTODO", "objectScope": scope}),
        (ann, "GET", "topics/x/acl", "TopicNotFound", {"objectScope": {"appID": "demo", "type": "APP"}}),
        (bob, "GET", f"{TODO}/acl", "UnauthorizedAccess", {"authenticatedPrincipalID": "bob"}),
        (ann, "PUT", f"{TODO}/acl/{SEND}/UserID:x", "UserNotFound", {"field": "userID", "value": "x"}),
        (ann, "PUT", f"{TODO}/acl/{SEND}/UserID:me", "UserNotFound", {"value": "me"}),
        (ann, "PUT", f"{TODO}/acl/{SEND}/ThingID:x", "ThingNotFound", {"errorCode": "THING_NOT_FOUND"}),
        (ann, "GET", f"{TODO}/acl/{SEND}/GroupID:x", "GroupNotFound", {"groupID": "x", "appID": "demo"}),
        (ann, "GET", "users/100%25", "UserNotFound", {"value": "100%"}),
    ]:
        reply = await caller.send(method, path)
        assert reply.headers["Content-Type"] == f"application/vnd.kii.{media}Exception+json", path
        assert details.items() <= reply.json.items() and b"%" not in reply.body, path
    assert await ann.error("DELETE", f"{TODO}/acl/{SEND}/GroupID:x") == (404, "ACL_NOT_FOUND")
    for path in ("manage_acl/UserID:bob", f"{SEND}/role:admin", f"{SEND}/UserID:", f"{SEND}/UserID:%00"):
        assert await ann.error("PUT", f"{TODO}/acl/{path}") == (400, "INVALID_INPUT_DATA"), path
    assert await ann.error("POST", f"{TODO}/push/messages", {}) == (403, "OPERATION_NOT_SUPPORTED")


async def test_native_entries_show_as_far_as_kii_can_name_them(app, ann):
    await ann.do("PUT", TODO)
    for subject in "user:elsewhere", "role:boss", "user:ANONYMOUS_USER":
        await app.run("put_entry", resource=f"topic:{TODO}", action="publish", subject=subject)
    assert await ann.get(f"{TODO}/acl/{SEND}") == [{"userID": "ann"}, {"userID": "elsewhere"}]
    await ann.do("DELETE", f"{TODO}/acl/{SEND}/UserID:elsewhere")


async def test_a_subject_that_the_app_knows_needs_no_registration(app, nobody, admin, eve):
    zoe = Kii(app, bearer((await app.run("issue_token", subject="user:zoe"))["token"]))
    await app.run("add_member", group="group:native", member="user:max")
    assert await zoe.get("users/me") == {"userID": "zoe", "loginName": "zoe", "_hasPassword": False}
    await zoe.do("PUT", topic := "users/me/topics/t")
    await zoe.do("PUT", f"{topic}/acl/{SUBSCRIBE}/GroupID:native")
    assert await app.allows("user:max", "subscribe", "topic:users/zoe/topics/t")
    created = await zoe.send("PUT", "groups/ops", {"name": "Ops", "members": ["max", "ghost"]})
    assert created.ok(201)["notFoundUsers"] == ["ghost"]

    await app.run("create_topic", scope="thing:fan", name="t")
    assert await admin.get("things/fan/topics/t/acl") == both({"thingID": "fan"})
    assert await eve.error("PUT", "users/zoe/topics/u") == await eve.error("DELETE", "users/zoe") == DENIED
    assert await zoe.error("PUT", f"{topic}/acl/{SEND}/UserID:ghost") == (404, "USER_NOT_FOUND")


async def test_a_listing_is_paged_and_shows_what_the_caller_may_subscribe_to(app, nobody, admin, ann, bob):
    names = [f"t{number:02}" for number in range(52)]
    (await app.send(*({"type": "create_topic", "scope": "user:ann", "name": name} for name in names))).ok()
    await admin.do("PUT", "topics/news")
    first = await ann.get("users/me/topics?disable_cache=1")
    rest = await ann.get(f"users/me/topics?paginationKey={first['paginationKey']}")
    assert [each["topicID"] for each in first["topics"] + rest["topics"]] == names and "paginationKey" not in rest
    await ann.do("PUT", f"users/me/topics/t51/acl/{SUBSCRIBE}/UserID:bob")
    assert await bob.get("users/ann/topics") == {"topics": [{"topicID": "t51"}]}
    assert await bob.get("topics") == await admin.get("topics") == {"topics": [{"topicID": "news"}]}
    assert await nobody.error("GET", "topics") == await nobody.error("GET", "topics/news") == DENIED
    assert (await bob.send("HEAD", "topics/news")).status == 200
    await admin.do("DELETE", "topics/news")
    assert (await bob.send("HEAD", "topics/news")).status == 404


async def test_no_id_or_name_reaches_another_scope(app, admin, ann):
    await ann.do("PUT", TODO)
    await app.run("register_subject", subject="user:ann/topics")
    await app.run("register_subject", subject="user:+")
    start = await app.position()
    for path in [
        "topics/users%2Fann%2Ftopics%2FMyTODO",
        "users/ann%2Ftopics/topics/MyTODO",
        "users/ann/topics/a%2Fb",
        "users/%2B/topics/MyTODO",
        "topics/%23",
        "topics/a%0A",
        "topics/%FF",
        "topics/" + "a" * 65,
    ]:
        for method, suffix in ("PUT", ""), ("DELETE", ""), ("GET", "/acl"):
            assert await admin.error(method, path + suffix) == (400, "INVALID_INPUT_DATA"), path
    assert await app.position() == start


async def test_a_topic_cannot_take_the_presence_suffix(api):
    app = await api.create_app(presence_suffix=True)
    assert await app.refused("create_topic", scope="user:ann", name="p") == (400, "invalid")
    assert await app.run("create_topic", name="p") == {"resource": "topic:p"}


async def test_a_right_is_decided_after_the_commands_queued_before_it(app, api, ann, bob):
    await ann.group("ops")
    await app.run("create_topic", scope="group:ops", name="chat")
    writer = api.node.writer
    async with api.node.database.connection(60) as connection:
        await append.lock(connection, 60)
        removal = asyncio.create_task(writer.submit(app.id, ADMIN, RemoveOwner("group:ops", "user:ann").execute))
        await eventually(lambda: writer.waiting == 1)
        late = asyncio.gather(
            ann.error("PUT", f"groups/ops/topics/chat/acl/{SEND}/UserID:bob"),
            ann.error("PUT", "groups/ops/members/bob"),
            ann.error("DELETE", "groups/ops/topics/chat"),
        )
        await eventually(lambda: writer.waiting == 4)
        await connection.execute("ROLLBACK")
    await removal
    assert await late == [DENIED] * 3
