"""Where `dialects` is not stated, end users reach Kii only in an app that has chosen it."""

from contextlib import asynccontextmanager

import pytest

from tests.dialects.callers import ORG, Easemob, login_of
from tests.dialects.kii.client import PASSWORD, SEND, Kii
from tests.dialects.urbs.operator import cookie, running_operator

CLOSED = 403, "DIALECT_CLOSED"
STRANGER = {"loginName": "eve", "password": PASSWORD}


async def is_open(app):
    """To a user who has done nothing so far."""
    reply = await Kii(app, await login_of(app, "user:probe")).send("GET", "users/me")
    assert reply.status in (200, 403)
    assert (await app.get("")).ok().get("kii_for_end_users", True) == (reply.status == 200)
    return reply.status == 200


@asynccontextmanager
async def as_the_first_release(app):
    """It let end users into Kii everywhere, and wrote the same events for them."""
    await app.send({"type": "update_app", "dialects": ["kii", "easemob"]})
    yield
    await app.send({"type": "update_app", "dialects": None})


async def test_a_plain_app_keeps_end_users_out_and_lets_its_own_credentials_in(app):
    await app.run("register_subject", subject="user:ann", password=PASSWORD)
    await app.run("add_member", group="group:g", member="user:ann")
    ann, nobody = Kii(app, await login_of(app, "user:ann")), Kii(app)
    admin = await nobody.log_in(client_id=app.id, client_secret=app.secret)
    await admin.do("PUT", "topics/news")
    await Kii(app, await app.key("manage")).group("ops", "ann")

    start = await app.position()
    refused = await ann.send("PUT", "groups/finance", {"name": "Finance"})
    assert refused.status == 403 and "`dialects`" in refused.json["message"]
    assert await ann.error("PUT", "groups/g/topics/alarm") == CLOSED
    assert await ann.error("DELETE", "groups/ops/members/me") == CLOSED
    assert await ann.error("DELETE", "users/me") == CLOSED
    assert await ann.error("GET", "topics") == CLOSED
    assert await nobody.error("POST", "users", STRANGER) == CLOSED
    assert await nobody.error("POST", "oauth2/token", {"username": "ann", "password": PASSWORD}) == CLOSED
    assert await app.position() == start


async def test_an_easemob_app_keeps_end_users_out_although_its_registration_is_open(api):
    app = await api.create_app(org=ORG, open_registration=True)
    client = await Easemob.of(app)
    ann = Kii(app, (await client.using(None).user("ann")).auth)
    await client.user("bob")
    (await client("DELETE", "/roles/guest/permissions?permission=post:/users")).ok()
    for caller in Kii(app), Kii(app, await app.key("check")), ann:
        assert await caller.error("POST", "users", STRANGER) == CLOSED
    assert await ann.error("POST", "groups", {"name": "Mine"}) == CLOSED
    assert await ann.error("GET", "groups?is_member=me") == CLOSED


@pytest.mark.parametrize("org", [None, ORG])
@pytest.mark.parametrize(
    ("kind", "body"), [("users", STRANGER), ("things", {"_vendorThingID": "eve", "_password": PASSWORD})]
)
async def test_a_manager_chooses_kii_by_registering_someone_there(api, org, kind, body):
    app = await api.create_app(org=org)
    manager = Kii(app, await app.key("manage"))
    assert (await manager.error("POST", kind, {}))[0] == 400
    assert not await is_open(app)
    await manager.do("POST", kind, body)
    await manager.do("DELETE", f"{kind}/eve")
    assert await is_open(app)
    await app.run("update_app", dialects=["dotide"])
    assert not await is_open(app)


async def test_the_choice_outlives_open_registration_and_its_users_on_every_node(api, start_node):
    used, unused = [await api.create_app(id, open_registration=True) for id in ("used", "unused")]
    follower = await start_node()
    await (await Kii(used).user("ann")).do("DELETE", "users/me")
    for app in used, unused:
        assert await is_open(app)
        await app.run("update_app", open_registration=False)
    from_the_log = await start_node()
    await api.node.checkpoints.save()
    for node in api, follower, from_the_log, await start_node():
        assert [await is_open(app.on(node)) for app in (used, unused)] == [True, False]


async def test_an_earlier_log_shows_a_server_that_logged_in_through_kii_and_registered_users(api):
    async def registered_with_the_clients_token(app, **fields):
        client = await Kii(app).log_in(client_id=app.id, client_secret=app.secret)
        command = {"type": "register_subject", "subject": "user:ann", "password": PASSWORD, **fields}
        (await app.send(command, auth=client.auth)).ok()
        return await is_open(app)

    assert await registered_with_the_clients_token(await api.create_app("kii"), attributes={"displayName": "Ann"})
    assert not await registered_with_the_clients_token(await api.create_app("native"), attributes={"email": "a@b"})
    assert not await registered_with_the_clients_token(await api.create_app("easemob", org=ORG))


@pytest.mark.parametrize(
    ("subject", "work"),
    [
        ("user:ann", ("PUT", "users/me/topics/todo")),
        ("thing:lamp", ("PUT", "things/lamp/topics/state")),
        ("user:ann", ("POST", "things/lamp/ownership", {"userID": "ann", "thingPassword": PASSWORD})),
    ],
)
async def test_an_earlier_log_shows_users_and_things_at_their_own_work(app, subject, work):
    await app.run("register_subject", subject="thing:lamp", password=PASSWORD)
    async with as_the_first_release(app):
        await Kii(app, await login_of(app, subject)).do(*work)
    await app.run("delete_subject", subject=subject)
    assert await is_open(app)


async def test_what_the_fault_left_in_a_plain_app_is_no_choice(app):
    await app.run("register_subject", subject="user:ann", password=PASSWORD)
    await app.run("add_member", group="group:g", member="user:ann")
    await app.grant("user:auditor", "subscribe", "topic:users/ann/topics/audit")
    async with as_the_first_release(app):
        ann = await Kii(app).log_in(username="ann", password=PASSWORD)
        await ann.group("finance")
        for topic in "groups/g/topics/alarm", "groups/finance/topics/t", "users/me/topics/audit":
            await ann.do("PUT", topic)
            await ann.do("PUT", f"{topic}/acl/{SEND}/UserID:ANONYMOUS_USER")
        await ann.do("DELETE", "groups/g/topics/alarm")
    assert not await is_open(app)


async def test_what_the_fault_left_in_an_easemob_app_is_no_choice(api):
    app = await api.create_app(org=ORG, open_registration=True)
    async with as_the_first_release(app):
        eve, lamp = await Kii(app).user("eve"), await Kii(app).thing("lamp")
        await eve.group("mine")
        await eve.do("PUT", "users/me/topics/t")
        await eve.do("PUT", "things/lamp/ownership/user:eve")
        await lamp.do("PUT", "things/lamp/topics/t")
    assert not await is_open(app)


async def test_native_commands_of_kiis_shapes_are_no_choice(start_node):
    commands = [
        {"type": "register_subject", "subject": "user:root", "password": PASSWORD, "attributes": {"displayName": "R"}},
        {"type": "register_subject", "subject": "thing:lamp", "password": PASSWORD},
        {"type": "issue_token", "subject": "thing:lamp"},
        {"type": "add_owner", "subject": "thing:lamp", "owner": "user:root"},
        {"type": "create_topic", "scope": "user:root", "name": "t", "creator": "user:root"},
        {"type": "create_topic", "scope": "thing:lamp", "name": "t", "creator": "user:root"},
    ]
    async with running_operator() as operator:
        api = await start_node(apps=operator.config())
        by_super_admin, by_secret = await api.create_app(), await api.create_app("other")
        (await by_super_admin.send(*commands, auth=None, headers=cookie("root"))).ok()
        (await by_secret.send(*commands, auth=by_secret.basic)).ok()
        (await by_secret.post("login", {"subject": "user:root", "password": PASSWORD, "ttl": 0}, auth=None)).ok()
        assert [await is_open(app) for app in (by_super_admin, by_secret)] == [False, False]
