import json

import pytest

from tests.queries.paging import listed


async def who(app, action, resource, **query):
    return [each["subject"] for each in await listed(app, "who-can", action=action, resource=resource, **query)]


async def what(app, subject, **query):
    return [f"{each['action']} {each['resource']}" for each in await listed(app, "what-can", subject=subject, **query)]


async def test_who_can_expands_groups_and_gives_the_way_to_each_rule(app):
    await app.run("add_member", group="role:editor", member="group:staff")
    await app.run("add_member", group="group:staff", member="user:ann")
    await app.run("add_member", group="group:staff", member="thing:t")
    await app.grant("role:editor", "write", "doc")
    await app.grant("user:bob", "read", "doc:1")
    await app.grant("authenticated", "write", "doc:1")
    broad, _, ann = await listed(app, "who-can", action="write", resource="doc:1")
    assert broad["subject"] == "authenticated"
    assert [link["group"] for link in ann["chain"]] == ["group:staff", "role:editor"]
    assert (ann["level"], ann["rule"]["actor"]) == ("app", "admin")
    assert await who(app, "write", "doc:2", groups="true") == ["group:staff", "role:editor", "thing:t", "user:ann"]
    assert await who(app, "write", "doc:2", prefix="thing:") == ["thing:t"]


@pytest.mark.parametrize(
    ("pattern", "resource", "expected"),
    [
        ("topic:u/${user}/#", "topic:u/ann/inbox", ["user:ann"]),
        ("topic:u/${user}/#", "topic:u/+/inbox", []),
        ("topic:d-${thing}.${thing}", "topic:d-a.b.a.b", ["thing:a.b"]),
        ("path:/${user}-*/**", "path:/a-b-c/x", ["user:a", "user:a-b"]),
        ("path:/**/?${user}", "path:/x/y/zAnn", ["user:Ann"]),
    ],
)
async def test_who_can_names_whoever_fills_a_placeholder(app, pattern, resource, expected):
    await app.grant("authenticated", "subscribe", pattern)
    assert await who(app, "subscribe", resource) == expected


async def test_tokens_count_for_themselves_and_for_their_holders_while_they_live(app, clock):
    login = "token:" + (await app.run("issue_token", subject="user:ann", ttl=60))["id"]
    await app.grant("user:ann", "read", "doc:1")
    await app.grant(login, "read", "doc:2")
    assert await who(app, "read", "doc:1") == [login, "user:ann"]
    [token] = await listed(app, "who-can", action="read", resource="doc:2")
    assert (token["subject"], token["holder"]) == (login, "user:ann")
    assert await what(app, login) == ["read doc:1", "read doc:2"]
    then = await app.position()
    clock.advance(60)
    assert await who(app, "read", "doc:1") == ["user:ann"]
    assert await what(app, login) == []
    assert await who(app, "read", "doc:1", at=then) == [login, "user:ann"]


async def test_what_can_reports_patterns_as_such_and_follows_tags_and_the_trigger(app):
    await app.run("create_resource", resource="doc:1", tags=["a", "b"], owners=["user:bob"])
    await app.run("create_resource", resource="doc:2", tags=["b"])
    await app.grant("user:ann", "read", "doc", tags=["a"])
    await app.grant("user:ann", "write", "doc", tags=[])
    await app.grant("anyone", "publish", "topic:u/${user}/#")
    tagged, one, pattern = await listed(app, "what-can", subject="user:ann")
    assert (tagged["resource"], tagged["tags"], tagged["pattern"]) == ("doc", ["a"], True)
    assert (one["resource"], one["level"], "pattern" in one) == ("doc:1", "tag", False)
    assert (pattern["resource"], pattern["pattern"]) == ("topic:u/${user}/#", True)
    assert await what(app, "thing:ann") == []
    assert await what(app, "user:bob", prefix="doc:") == ["manage_acl doc:1"]
    await app.run("set_trigger", enabled=False)
    assert await what(app, "thing:ann", action="publish") == ["publish alias", "publish topic"]
    [anyone] = await listed(app, "who-can", action="publish", resource="topic:x")
    assert (anyone["subject"], anyone["level"]) == ("anyone", "trigger")


async def test_all_access_lists_what_is_everyones_once(app):
    await app.run("add_member", group="group:g", member="user:ann")
    await app.grant("group:g", "read", "doc:1")
    then = await app.position()
    await app.grant("anyone", "read", "doc:2")

    async def lines(**query):
        reply = await app.get("access", **query)
        return [(each["subject"], each["resource"]) for each in map(json.loads, reply.body.splitlines())]

    assert await lines() == [("anyone", "doc:2"), ("user:ann", "doc:1")]
    assert await lines(at=then) == [("user:ann", "doc:1")]
    assert await lines(at=0) == []


@pytest.mark.parametrize(
    ("route", "query", "field"),
    [
        ("who-can", {"action": "read"}, "resource"),
        ("who-can", {"action": "a b", "resource": "doc:1"}, "action"),
        ("who-can", {"action": "publish", "resource": "topic:,yamsecret_x"}, "resource"),
        ("what-can", {"subject": "ann"}, "subject"),
        ("what-can", {"cursor": "nonsense"}, "cursor"),
        ("what-can", {"at": "2999-01-01T00:00:00Z"}, "at"),
        ("access", {"at": "999"}, "at"),
    ],
)
async def test_a_bad_query_names_its_field(app, route, query, field):
    reply = await app.get(route, **query)
    assert (reply.status, reply.json["field"]) == (400, field)


async def test_with_the_trigger_off_a_grant_on_the_type_does_not_hide_the_dollar_topics(app):
    await app.grant("user:ann", "subscribe", "topic")
    await app.run("set_trigger", enabled=False)
    assert await app.allows("user:ann", "subscribe", "topic:$SYS/a")
    found = await listed(app, "what-can", subject="user:ann", action="subscribe")
    assert [(it["resource"], it["level"]) for it in found] == [("topic", "trigger")]
