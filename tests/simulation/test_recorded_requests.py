"""Real checks, recorded by a node, and then asked again."""

from grantlog.timekeeping.expiry import record_expiries
from tests.enforcement.brokers import Mosquitto
from tests.harness.issuer import running_issuer
from tests.simulation.test_simulation import counts, simulated
from tests.simulation.test_unused import listed, named


async def test_a_token_that_has_run_out_since_counts_as_its_holder(app, api, clock):
    since = clock.now
    await app.grant("group:ops", "read", "doc:1")
    await app.grant("user:ann", "write", "doc:1")
    await app.run("add_member", group="group:ops", member="user:ann")
    token = (await app.run("issue_token", subject="user:ann", ttl=60))["token"]
    assert await app.allows(None, "read", "doc:1", token=token)
    clock.advance(60)
    await record_expiries(api.node.views, api.node.writer, clock)
    assert not await app.allows("user:ann", "read", "doc:2", token=token)
    assert counts(await simulated(app, {"type": "revoke", "subject": "group:ops", "resource": "doc:1"})) == (1, 0)
    assert named(await listed(app, since)) == ["revoke user:ann doc:1"]


async def test_a_brokers_requests(app, clock):
    broker = Mosquitto(app, (await app.run("issue_key", name="broker", scope="check"))["key"])
    token = await app.run("issue_token", subject="user:ann")
    await app.grant("user:ann", "publish", "topic:${client}/#")
    await app.grant("user:ann", "subscribe", "topic:idle")
    assert await broker.log_in("ann", token["token"])
    assert await broker.publish("ann", "c1/x") and await broker.subscribe("ann", "all/#")
    assert named(await listed(app, clock.now)) == ["revoke user:ann topic:idle"]
    found = await simulated(app, revoke := {"type": "revoke_token", "id": token["id"]})
    assert (*counts(found), found["not_repeatable"]) == (1, 0, 1)

    (await app.send(revoke)).ok()
    assert not await broker.publish("ann", "c1/x") and not await broker.publish("ann", "a/#/b")
    rows = (await app.get("decisions", outcome="denied")).ok()["decisions"]
    malformed, ended = [(await app.get(f"decisions/{it['id']}/explanation")).ok() for it in rows]
    assert "login_ended" in ended["reason"] and ended["rules"]["allowed"]
    assert malformed["reason"] and malformed["rules"] is None


async def test_a_pardon_is_used_and_a_membership_that_excludes_is_not_idle(app, clock):
    schema = """type user
    type group
      relations
        define invited: [user]
        define member: invited but not [user]
    type doc
      relations
        define pardoned: [user]
        define banned: [user]
        define read: [user] but not (banned but not pardoned)"""
    await app.run("set_schema", schema=schema)
    for user in "user:ann", "user:bob":
        for action in "read", "banned", "pardoned":
            await app.run("put_entry", resource="doc:1", action=action, subject=user)
    await app.run("add_member", group="group:g", member="user:cy")
    assert await app.allows("user:ann", "read", "doc:1")
    idle = ["remove_entry user:bob doc:1 pardoned", "remove_entry user:bob doc:1 read"]
    assert named(await listed(app, clock.now)) == idle


async def test_what_a_masked_caller_or_one_with_many_groups_came_by_is_not_idle(start_node, clock):
    async with running_issuer(clock) as issuer:
        api = await start_node(apps={"demo": {"jwt": [issuer.settings()]}})
        app, groups = await api.create_app(decisions="all"), [f"{n:03}-{'x' * 85}" for n in range(100)]
        await app.grant("group:staff", "read", "doc:1")
        await app.run("add_member", group="group:staff", member=f"group:{groups[-1]}")
        assert await app.allows(None, "read", "doc:1", token=issuer.sign(groups=groups))
    assert await listed(app, clock.now) == []
    assert counts(await simulated(app, {"type": "revoke", "subject": "group:staff", "resource": "doc:1"})) == (1, 0)

    await app.grant("user:bob", "read", "note:1")
    await app.run("add_member", group="group:staff", member="user:id?tenant=1")
    assert await app.allows("user:id?tenant=1", "read", "doc:1")
    assert named(await listed(app, clock.now)) == ["revoke user:bob note:1"]
