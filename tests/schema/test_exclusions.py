"""No other spelling, end user's change or undo gets round a `but not`."""

import pytest

from grantlog.conditions import to_stored
from grantlog.schema.outline import outline_of
from hooks.brokers.clients import Client, Login, Reader
from hooks.brokers.conditions import reads_address
from projections.graph.plans import Plan
from tests.dialects.callers import end_user, kii_error
from tests.schema.test_queries import put, remove

SCHEMA = """
type user
type group
  relations
    define member: [user]
type team
  relations
    define banned: [user]
type topic
  relations
    define parent: [topic]
    define team: [team]
    define banned: [user, group#member]
    define publish: [user, group#member] but not (banned or banned from team)
    define subscribe: ([user, group#member] or subscribe from parent) but not banned
type alias
  relations
    define banned: [user]
    define publish: [user] but not banned
"""


@pytest.fixture
async def app(api):
    app = await api.create_app(dialects=["kii"])
    await app.run("set_schema", schema=SCHEMA)
    return app


async def test_a_name_with_a_dot_is_excluded_where_a_broker_gives_a_slash_for_it(app):
    for kind in ("topic", "alias"):
        await app.grant("authenticated", "publish", kind)
    await app.grant("user:ann", "banned", "topic:v1.0/#")
    tuples = ["topic:room/a.b banned user:ann", "alias:a.b banned user:ann", "topic:x.y team team:t"]
    (await app.send(*map(put, tuples), put("team:t banned user:ann"))).ok()
    node, names = app.api.node, ["room/a/b", "v1/0/x", ",yta/a/b", "x/y", "room/a/c"]

    def allowed(name, dotted):
        client = Client("c", Login(name, f"user:{name}", vouched=True))
        view, reader = node.views.app(app.id), Reader(dotted=dotted)
        return [it for it in names if client.may(view, node.now(), reader, "publish", it, {})]

    assert allowed("ann", True) == ["room/a/c"]
    assert allowed("bob", True) == allowed("ann", False) == names
    (await app.send(remove(tuples[0]), put("topic:room.a/c banned user:ann"))).ok()
    assert allowed("ann", True) == ["room/a/b"]


async def test_a_broker_minds_addresses_for_a_schemas_condition(app):
    view = app.api.node.views.app(app.id)
    assert not reads_address(view)
    await app.run("set_schema", schema=SCHEMA + 'condition office(ip: ipaddress) { ip.in_cidr("10.0.0.0/8") }')
    assert reads_address(view)


@pytest.mark.parametrize("written", ["{} banned user:ann", "{} subscribe user:bob", "topic:vault parent {}"])
async def test_an_end_user_does_not_come_to_own_a_topic_that_tuples_name(app, written):
    ann, _ = await end_user(app, "ann")
    (await app.send(put(written.format("topic:groups/ops/topics/alerts")))).ok()
    (await ann("PUT", "/groups/ops", {"name": "Ops"})).ok(201)
    assert kii_error(await ann("PUT", "/groups/ops/topics/alerts")) == (403, "RESTRICTED")
    assert (await ann("PUT", "/groups/ops/topics/other")).status < 300


@pytest.mark.parametrize("deletion", [{"subject": "user:ann"}, {"subject": "group:g"}, {"resource": "topic:a"}])
async def test_a_deletion_that_ended_an_exclusion_is_undone(app, deletion):
    tuples = ["topic:a publish user:ann", "topic:a banned user:ann", "topic:a banned group:g#member"]
    (await app.send(*map(put, [*tuples, "group:g member user:ann"]))).ok()
    before = await app.position()
    await app.run(f"delete_{next(iter(deletion))}", **deletion)
    (await app.post("revert", {"transaction": before + 1})).ok()
    assert len((await app.get("acl", resource="topic:a")).ok()["entries"]) == 3


def test_compiling_a_relation_takes_in_no_more_than_a_few_operands_of_others():
    names = [f"y{it}" for it in range(300)]
    text = "type user\ntype doc\n  relations\n    define parent: [doc]\n    define top: [user] or wide\n"
    text += "".join(f"    define {it}: [user]\n" for it in names)
    text += f"    define wide: {' or '.join(f'{it} from parent' for it in names)}\n"
    plan = Plan(outline_of(to_stored(text)), merged=True)
    assert (plan["doc", "top"].same, plan["doc", "top"].links) == (["wide"], [])
    assert len(plan["doc", "wide"].links) == len(names)


async def test_an_end_user_does_not_leave_a_group_whose_own_relation_excludes_its_members(app):
    relations = "define member: [user]\n    define inside: member\n    define outside: [user:*] but not inside"
    text = SCHEMA.replace("define member: [user]", relations).replace("[user] but not banned", "[group#outside]")
    await app.run("set_schema", schema=text)
    ann, _ = await end_user(app, "ann")
    for group in ("group:g", "group:unnamed"):
        await app.run("register_subject", subject=group)
        await app.run("add_member", group=group, member="user:ann")
    (await app.send(put("group:g outside user:*"), put("alias:a publish group:g#outside"))).ok()
    assert kii_error(await ann("DELETE", "/groups/g/members/ann")) == (403, "RESTRICTED")
    assert not await app.allows("user:ann", "publish", "alias:a")
    assert (await ann("DELETE", "/groups/unnamed/members/ann")).status == 204
