import pytest

from grantlog.timekeeping.clock import format_time
from tests.harness.api import bearer
from tests.queries.paging import brief, diff


def grant(subject, resource, action="read", **fields):
    return {"type": "grant", "subject": subject, "actions": [action], "resource": resource, **fields}


async def changed_by(app, *commands):
    """The diff of these commands, which a dry run must foretell exactly."""
    before = await app.position()
    foretold = (await app.send(*commands, dry_run=True)).ok()["diff"]
    assert await app.position() == before
    (await app.send(*commands)).ok()
    changes = await diff(app, before)
    assert foretold == {"changes": changes, "truncated": False}
    return brief(changes)


async def test_one_member_added_shows_every_resource_that_it_opened(app):
    await app.run("create_resource", resource="img:1", tags=["x"])
    await app.run("add_member", group="role:r", member="group:g")
    await app.send(grant("group:g", "doc:1"), grant("role:r", "doc:2"), grant("role:r", "img", tags=["x"]))
    await app.send(grant("group:g", "doc:3"), grant("anyone", "doc:3"), grant("group:g", "path:/${user}/**"))
    assert await changed_by(app, {"type": "add_member", "group": "group:g", "member": "user:ann"}) == [
        "+user:ann read doc:1",
        "+user:ann read doc:2",
        "+user:ann read img:1",
        "+user:ann read path:/${user}/**",
    ]


@pytest.mark.parametrize(
    ("kept", "revoked", "is_lost"),
    [
        ("topic", "topic:a", False),
        ("topic", "topic:$SYS/a", True),
        ("topic:a/#", "topic:a/+/b", False),
        ("topic:a/+", "topic:a/#", True),
        ("topic:u/${user}/#", "topic:u/ann/x", False),
        ("topic:u/ann/#", "topic:u/${user}/#", False),
        ("path:/a/**", "path:/a/*/b", False),
        ("path:/a/*", "path:/a/**", True),
        ("path:/a/?", "path:/a/*", True),
        ("path:/a/?", "path:/a/b", False),
    ],
)
async def test_losing_one_of_two_ways_loses_nothing(app, kept, revoked, is_lost):
    await app.send(grant("authenticated", kept, "subscribe"), grant("user:ann", revoked, "subscribe"))
    changes = await changed_by(app, {"type": "revoke", "subject": "user:ann", "resource": revoked})
    assert changes == ([f"-user:ann subscribe {revoked}"] if is_lost else [])


async def test_retagging_counts(app):
    await app.run("create_resource", resource="doc:1", tags=["x"])
    await app.send(grant("user:ann", "doc", tags=["x"]), grant("user:bob", "doc", tags=["y"]))
    assert await changed_by(app, {"type": "update_resource", "resource": "doc:1", "tags": ["y"]}) == [
        "-user:ann read doc:1",
        "+user:bob read doc:1",
    ]


async def test_the_trigger_counts_and_hides_what_it_makes_moot(app):
    await app.send(grant("anyone", "alias", "publish"), grant("anyone", "topic", "publish"))
    assert await changed_by(app, {"type": "set_trigger", "enabled": False}) == [
        "+anyone set_alias alias",
        "+anyone presence topic",
        "+anyone publish topic",
        "+anyone subscribe topic",
    ]
    assert await changed_by(app, grant("user:ann", "topic:a", "subscribe")) == []


async def test_a_deadline_counts_though_no_event_lies_between(app, clock):
    await app.grant("user:ann", "read", "doc:1", ttl=10)
    granted = clock()
    clock.advance(20)
    assert await diff(app, format_time(granted), to=format_time(granted + 9)) == []
    assert brief(await diff(app, format_time(granted), to=format_time(granted + 10))) == ["-user:ann read doc:1"]


async def test_later_pages_keep_the_end_of_the_first(app):
    await app.send(grant("user:a", "doc:1"), grant("user:b", "doc:1"))
    first = (await app.get("diff", limit=1, **{"from": 0})).ok()
    await app.run("revoke", subject="user:b", resource="doc:1")
    second = (await app.get("diff", cursor=first["next"], **{"from": 0})).ok()
    assert (brief(second["changes"]), second["to"]) == (["+user:b read doc:1"], first["to"])


async def test_a_dry_run_says_when_its_diff_is_cut_short_and_leaves_no_trace(app):
    await app.send(*(grant("group:g", f"doc:{n:04}") for n in range(600)))
    joins = [{"type": "add_member", "group": "group:g", "member": member} for member in ("user:a", "user:b")]
    cut = (await app.send(*joins, dry_run=True)).ok()["diff"]
    assert cut["truncated"]
    assert not await app.allows("user:a", "read", "doc:0001")
    before = await app.position()
    await app.send(*joins)
    whole = await diff(app, before, limit=1000)
    assert (len(whole), whole[: len(cut["changes"])]) == (1200, cut["changes"])


async def test_an_owner_gets_no_diff_since_it_would_name_members(app):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    ann = bearer((await app.run("issue_token", subject="user:ann"))["token"])
    put = {"type": "put_entry", "resource": "doc:1", "action": "read", "subject": "group:secret"}
    assert "diff" not in (await app.send(put, auth=ann, dry_run=True)).ok()


@pytest.mark.parametrize(
    ("query", "field"),
    [
        ({}, "from"),
        ({"from": 1, "to": 0}, "from"),
        ({"from": "yesterday"}, "from"),
        ({"from": 0, "to": "2999-01-01T00:00:00Z"}, "to"),
        ({"from": 0, "cursor": "x"}, "cursor"),
    ],
)
async def test_a_bad_query_names_its_field(app, query, field):
    reply = await app.get("diff", **query)
    assert (reply.status, reply.json["field"]) == (400, field)


async def test_a_deny_that_loses_its_condition_gives_nothing(app):
    await app.grant("user:ann", "publish", "topic:plant/#")
    deny = {"subject": "user:ann", "actions": ["publish"], "resource": "topic:plant/keys/#"}
    await app.run("deny", **deny, condition="context.retain")
    before = await app.position()
    await app.run("deny", **deny)
    assert brief(await diff(app, before)) == ["-user:ann publish topic:plant/#", "-user:ann publish topic:plant/keys/#"]
