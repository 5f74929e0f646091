"""Denies, suspensions and deadlines in Urbs."""

import json

from grantlog.storage.store import SELECT_RECORDS
from grantlog.timekeeping.clock import format_time
from hooks.urbs.formats import FORMATS
from tests.dialects.callers import deny
from tests.dialects.urbs.client import Client, M, P, S
from tests.dialects.urbs.operator import cookie
from tests.harness.api import eventually


async def test_a_suspended_cookie_does_nothing_until_it_is_resumed(urbs, app):
    for uid in ("ann", "root"):
        await app.run("suspend_subject", subject=f"user:{uid}")
        assert await urbs.by(uid).refused("GET", P) == (401, "this user is suspended")
        assert (await app.api.get(f"/v1/whoami?app={app.id}", auth=None, headers=cookie(uid))).status == 401
        await app.run("resume_subject", subject=f"user:{uid}")
        assert (await urbs.by(uid).get(P))["name"] == "shop"


async def test_a_deny_binds_owners_viewers_and_super_admins(urbs, app):
    await urbs.post("/ac/users", users=[{"uid": "vic"}])
    await urbs.post("/products", name="open", uids=["ann"])
    await urbs.do("PUT", P, uids=["ann", "vic"])
    for resource in ("urbs.product:shop", "urbs.product:new", "urbs.setting"):
        await deny(app, "anyone", "*", resource)
    for uid in ("ann", "vic", "root"):
        for path in (P, S, f"{S}/logs", f"{P}/settings"):
            assert await urbs.by(uid).refused("GET", path) == (403, uid)
    root = urbs.by("root")
    assert [it["name"] for it in await root.get("/products")] == ["open"]
    assert await urbs.by("ann").refused("PUT", P, {"desc": "mine"}) == (403, "ann")
    assert await urbs.by("bob").refused("POST", f"{M}/settings", {"name": "new", "uids": ["bob"]}) == (403, "bob")
    for method, path, body in [
        ("POST", "/ac/users/root/permissions", {"product": "shop"}),
        ("DELETE", "/ac/users/vic/permissions", {"product": "shop"}),
        ("DELETE", "/ac/users/vic", None),
        ("POST", "/products", {"name": "new", "uids": ["root"]}),
        ("DELETE", P, None),
    ]:
        assert await root.refused(method, path, body) == (403, "root")
    assert await urbs.owners(P) == ["ann", "vic"]


async def test_an_ended_membership_gives_no_setting_and_no_notice(operator, start_node, clock, no_expirer):
    api = await start_node(apps=operator.config(format="urbs-console"))
    urbs = await Client(await api.create_app()).stock()
    await urbs.group("team", ["una"])
    await urbs.app.run("add_member", group="group:team", member="user:uma", ttl=60)
    await urbs.post("/groups/team/members:batch", users=["uma"])
    await urbs.post(f"{S}:assign", groups=["team"], value="wide")
    assert await urbs.values("uma") == {"layout": "wide"}
    clock.advance(60)
    assert await urbs.values("uma") == {}
    assert [it["user"] for it in await urbs.get("/groups/team/members")] == ["una"]
    await urbs.do("DELETE", "/groups/team/members?user=uma")
    await urbs.post(f"{S}:assign", groups=["team"], value="tall")
    await eventually(lambda: len(operator.hooks) == 2)
    assert [hook["users"] for hook in operator.hooks] == [["una", "uma"], ["una"]]


async def test_notices_tell_of_every_loss_and_publish_no_grant_on_terms(app, clock):
    store, start = app.api.node.store, await app.position()
    await app.grant("user:ann", "read,write", "doc:1", condition="context.qos == 1")
    await app.grant("user:ann", "read", "doc:2", starts_at=format_time(clock() + 60))
    await app.run("revoke", subject="user:ann", resource="doc:1", actions=["write"])
    await app.run("create_resource", resource="doc:3")
    await app.run("put_entry", resource="doc:3", action="read", subject="user:ann", ttl=60)
    await deny(app, "user:ann", "read", "doc:4")
    await app.run("remove_deny", subject="user:ann", resource="doc:4")
    for command in ("suspend_subject", "resume_subject"):
        await app.run(command, subject="user:ann")
    format, sent = FORMATS[1], []
    for record in await store.select(f"{SELECT_RECORDS} WHERE notification_id > $1 ORDER BY notification_id", start):
        if record.type in format.event_names():
            sent += [json.loads(message.body) async for message in format.messages(record, store)]
    notices = [(it["event"], json.loads(it["content"])) for it in sent]
    assert [(name, it["module"], it["name"], it["value"]) for name, it in notices] == [
        ("setting.recall", "resource", "doc:1", ""),
        ("setting.publish", "acl", "doc:3", "read"),
        ("setting.recall", "deny", "doc:4", ""),
        ("setting.remove", "deny", "doc:4", ""),
        ("setting.recall", "suspension", "user:ann", ""),
        ("setting.remove", "suspension", "user:ann", ""),
    ]
