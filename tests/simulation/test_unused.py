import json

from grantlog.timekeeping.clock import format_time
from projections.decision_log import table
from projections.decision_log.table import DAY, Loss
from projections.simulation import recorded
from tests.decision_log.rows import OtherNode, row
from tests.simulation.test_simulation import asked


async def listed(app, since, limit=100):
    found, cursor = [], ""
    while cursor is not None:
        page = (await app.get("unused", since=format_time(since), limit=limit, cursor=cursor)).ok()
        found, cursor = found + page["unused"], page["next"]
    return found


def named(items):
    return [" ".join(it for it in each["removal"].values() if isinstance(it, str)) for each in items]


async def test_what_was_used_stays_and_what_restricts_stays(app, api, clock, cli, monkeypatch):
    monkeypatch.setattr(recorded, "WINDOW_ROWS", 1)
    await OtherNode(api).write(last=True)
    for group, member in ("all", "group:ops"), ("ops", "user:ann"), ("ops", "user:idle"), ("banned", "user:ann"):
        await app.run("add_member", group=f"group:{group}", member=member)
    await app.grant("group:all", "read", "doc:1")
    await app.grant("group:all", "read", "doc:2")
    await app.grant("group:temps", "read", "doc:3")
    await app.grant("user:cy", "read", "doc", condition="context.qos == 1")
    await app.run("deny", subject="group:banned", actions=["read"], resource="doc:2")
    await app.run("create_resource", resource="doc:9", owners=["user:olga"])
    await app.run("put_entry", resource="doc:9", action="read", subject="user:bob")
    await app.run("add_member", group="group:temps", member="group:agency")
    await app.run("add_member", group="group:agency", member="user:gone")
    position, since = await app.position(), clock.now + 10
    clock.advance(DAY)
    await OtherNode(api).write(
        row(since + 1, "user:ann", True, position=position),
        row(since + 2, "user:ann", resource="doc:2", position=position),
        row(since + 3, "user:gone", True, resource="doc:3", position=position),
        row(since + 4, "user:cy", True, position=position, encoded=asked(context_lost=True)),
        row(since + 5, "user:late", position=position),
        row(since - 1, "user:idle", True, position=position),
        last=True,
    )
    await app.run("remove_member", group="group:agency", member="user:gone")
    await app.grant("user:late", "read", "doc:1")
    await app.grant("user:new", "read", "doc:1")

    found = await listed(app, since, limit=3)
    assert list(zip(named(found), (it["young"] for it in found), strict=True)) == [
        ("revoke group:all doc:2", False),
        ("remove_entry user:bob doc:9 read", False),
        ("remove_member group:ops user:idle", False),
        ("revoke user:new doc:1", True),
    ]
    arguments = "unused", "demo", "--since", format_time(since)
    assert json.loads((await cli(*arguments, "--json")).stdout) == found
    lines = (await cli(*arguments)).stdout.splitlines()
    assert lines[3].split()[:4] == ["membership", "user:idle", "member", "group:ops"]
    assert lines[-1].startswith("4 allowed nothing") and lines[-1].endswith("1 of them younger than that.")

    first = (await app.get("unused", since=format_time(since), limit=1)).ok()
    (await app.send(*(it["removal"] for it in found))).ok()
    assert await listed(app, since) == []
    rest = (await app.get("unused", since=format_time(since), cursor=first["next"])).ok()
    assert (rest["unused"], rest["position"]) == (found[1:], first["position"])

    assert (await app.get("unused", since=format_time(since), auth=await app.key("check"))).status == 403
    later = format_time(since + 1)
    for bad in {}, {"since": "7d"}, {"since": format_time(clock.now + 1)}, {"since": later, "cursor": first["next"]}:
        assert (await app.get("unused", **bad)).status == 400


async def test_it_refuses_a_time_that_was_not_fully_recorded(api, clock):
    app, start = await api.create_app(), clock.now
    await OtherNode(api).write(last=True)

    async def refusal(since):
        reply = await app.get("unused", since=format_time(since))
        assert reply.refusal == (409, "not_recorded")
        return reply.json["detail"]

    clock.advance(100)
    assert "Set the app's `decisions` to all" in await refusal(start)
    await app.run("update_app", decisions="all")
    clock.advance(100)
    detail = await refusal(start - DAY)
    assert f"from {format_time(start)[:19]}Z to {format_time(start + 100)[:19]}Z (the app recorded only" in detail
    assert (await app.get("unused", since=detail.split()[-1])).ok()["unused"] == []

    await OtherNode(api).write(losses=[Loss("demo", "overflow", True, start + 150, start + 160, 3)], last=True)
    detail = await refusal(start + 100)
    assert "3 lost" in detail and (await app.get("unused", since=detail.split()[-1])).status == 200

    clock.advance(3 * DAY)
    async with api.node.database.connection() as connection:
        await table.drop_before(connection, clock.now - DAY)
    assert "no longer kept" in await refusal(start + 200)


async def test_what_may_lie_behind_a_masked_name_stays(app, api, clock):
    folder = "type folder\nrelations\ndefine read: [group#member]"
    doc = "type doc\nrelations\ndefine parent: [folder]\ndefine read: read from parent"
    await app.run("set_schema", schema=f"type user\ntype group\nrelations\ndefine member: [user]\n{folder}\n{doc}")
    await app.run("put_entry", resource="doc:secret", action="parent", subject="folder:1")
    await app.run("put_entry", resource="folder:1", action="read", subject="group:ops#member")
    for user in "user:ann", "user:bob":
        await app.run("add_member", group="group:ops", member=user)
    await app.grant("user:ann", "read", "note:1")
    masked = row(clock.now, "user:ann", True, resource="doc:***", encoded=asked(repeatable=False))
    await OtherNode(api).write(masked, last=True)
    assert named(await listed(app, clock.now)) == ["revoke user:ann note:1", "remove_member group:ops user:bob"]
