"""What explain, the listings, diff and undo make of a schema. The state machine compares them with an oracle."""

import json

import pytest

from grantlog import limits
from projections.impact import candidates
from projections.queries import diff

DRIVE = """
type user
type bot
type group
  relations
    define member: [user, group#member]
type folder
  relations
    define parent: [folder]
    define viewer: [user, user:*, bot, group#member, user with until] or viewer from parent
type doc
  relations
    define parent: [folder]
    define banned: [user, group#member]
    define editor: [user]
    define viewer: (editor or viewer from parent) but not banned
condition until(day: int, last: int) {
  day <= last
}
"""


def put(text, **fields):
    resource, action, subject = text.split()
    return {"type": "put_entry", "resource": resource, "action": action, "subject": subject, **fields}


def remove(text):
    return put(text) | {"type": "remove_entry"}


@pytest.fixture
async def drive(app):
    await app.run("set_schema", schema=DRIVE)
    links = ["doc:a parent folder:sub", "doc:b parent folder:sub", "folder:sub parent folder:top"]
    members = ["folder:top viewer group:staff#member", "group:staff member user:ann", "group:staff member user:bob"]
    (await app.send(*map(put, links + members))).ok()
    return app


async def explained(app, subject, action, resource, **fields):
    return (await app.check(subject, action, resource, explain=True, **fields)).ok()["explanation"]


def rules_in(branch):
    own = [branch["rule"]] if "rule" in branch else []
    return own + [rule for each in branch.get("branches", ()) for rule in rules_in(each)]


def brief(changes):
    return [f"{it['change']} {it['subject']} {it['action']} {it['resource']}" for it in changes]


async def test_explain_shows_each_link_and_who_made_it(drive):
    key = await drive.key("manage", "mover")
    (await drive.send(put("doc:c parent folder:sub"), auth=key)).ok()
    found = await explained(drive, "user:ann", "viewer", "doc:c")
    assert [(it["subject"], it["actor"]) for it in rules_in(found["tree"])] == [
        ("folder:sub", "key:mover"),
        ("folder:top", "admin"),
        ("group:staff#member", "admin"),
    ]
    assert [(it["member"], it["group"]) for it in found["chain"]] == [("user:ann", "group:staff")]
    assert [it["outcome"] for it in found["tree"]["branches"][0]["branches"]] == ["true", "false"]


async def test_a_denial_names_its_cause(drive):
    until = {"name": "until", "context": {"last": 5}}
    (await drive.send(put("doc:a banned user:bob"), put("folder:sub viewer user:cy", condition=until))).ok()
    assert (await explained(drive, "user:bob", "viewer", "doc:a"))[
        "reason"
    ] == "`but not banned` on doc:a takes it away"
    found = await explained(drive, "user:cy", "viewer", "doc:a")
    assert found["error"] == "condition"
    assert "until lacks context.day" in found["reason"]
    assert await drive.allows("user:cy", "viewer", "doc:a", context={"day": 5})
    assert not await drive.allows("user:cy", "viewer", "doc:a", context={"day": 6, "last": 9})
    assert (await explained(drive, "user:zed", "viewer", "doc:a"))["reason"] == "no rule allows it"


async def test_past_the_depth_the_answer_is_an_error(drive):
    deepest = limits.LINK_DEPTH + 1
    links = [put(f"folder:{n + 1} parent folder:{n}") for n in range(deepest)]
    (await drive.send(put("folder:0 viewer user:ann"), *links)).ok()
    assert await drive.allows("user:ann", "viewer", f"folder:{deepest - 1}")
    assert not await drive.allows("user:ann", "viewer", f"folder:{deepest}")
    assert (await explained(drive, "user:ann", "viewer", f"folder:{deepest}"))["error"] == "too_deep"


async def test_a_graph_with_countless_paths_and_cycles_ends(app):
    schema = """
    type user
    type node
      relations
        define next: [node]
        define off: [user] or off from next
        define on: ([user] or on from next) but not off
    """
    await app.run("set_schema", schema=schema)
    layers = [[f"node:{depth}-{n}" for n in range(5)] for depth in range(20)]
    pairs = [(a, b) for upper, lower in zip(layers, layers[1:] + layers[:1], strict=True) for a in upper for b in lower]
    (await app.send(put("node:19-0 on user:ann"), *(put(f"{a} next {b}") for a, b in pairs))).ok()
    assert await app.allows("user:ann", "on", "node:0-0")
    assert (await explained(app, "user:bob", "on", "node:0-0"))["tree"]["outcome"] == "false"
    (await app.send(put("node:19-4 off user:ann"))).ok()
    assert not await app.allows("user:ann", "on", "node:0-0")


async def test_who_can_says_everyone_except(drive):
    (
        await drive.send(put("folder:top viewer user:*"), put("doc:a banned user:bob"), put("folder:sub viewer bot:b"))
    ).ok()
    found = (await drive.get("who-can", action="viewer", resource="doc:a")).ok()["access"]
    assert [(it["subject"], it.get("excluded")) for it in found] == [
        ("bot:b", None),
        ("user:*", ["user:bob"]),
        ("user:ann", None),
    ]


async def test_what_can_follows_links_in_pages_and_marks_conditions(drive):
    (await drive.send(put("folder:sub viewer user:cy", condition={"name": "until", "context": {"last": 5}}))).ok()
    first = (await drive.get("what-can", subject="user:cy", action="viewer", limit=2)).ok()
    rest = (await drive.get("what-can", subject="user:cy", action="viewer", cursor=first["next"])).ok()
    found = [(it["resource"], it["condition"]) for it in first["access"] + rest["access"]]
    assert found == [(each, 'until({"last":5})') for each in ("doc:a", "doc:b", "folder:sub")]
    assert (await drive.get("what-can", subject="user:cy", context='{"day": 6}')).ok()["access"] == []


@pytest.mark.parametrize("most", [candidates._MOST_LISTED, 0])
async def test_moving_a_folder_shows_every_document_that_it_opened(drive, monkeypatch, most):
    monkeypatch.setattr(candidates, "_MOST_LISTED", most)
    (await drive.send(put("folder:open viewer user:eve"), put("doc:b banned user:ann"))).ok()
    before = await drive.position()
    moved = (await drive.send(remove("folder:sub parent folder:top"), put("folder:sub parent folder:open"))).ok()
    changes = (await drive.get("diff", **{"from": before})).ok()["changes"]
    assert [it for it in brief(changes) if "doc:" in it] == [
        "lost user:ann viewer doc:a",
        "lost user:bob viewer doc:a",
        "lost user:bob viewer doc:b",
        "gained user:eve viewer doc:a",
        "gained user:eve viewer doc:b",
    ]
    (await drive.post("revert", {"transaction": moved["position"] - 1})).ok()
    assert (await drive.get("diff", **{"from": before})).ok()["changes"] == []


@pytest.mark.parametrize("seconds", [10, 0])
async def test_a_dry_run_of_a_schema_shows_who_gains_and_loses(drive, monkeypatch, seconds):
    monkeypatch.setattr(diff, "_TRIAL_SECONDS", seconds)
    (await drive.send(put("doc:a banned user:bob"), put("doc:b editor user:ed"))).ok()
    schema = DRIVE.replace("(editor or viewer from parent) but not banned", "viewer from parent")
    found = (await drive.send({"type": "set_schema", "schema": schema}, dry_run=True)).ok()["diff"]
    assert brief(found["changes"]) == ["gained user:bob viewer doc:a", "lost user:ed viewer doc:b"]
    assert not found["truncated"]
    assert not await drive.allows("user:bob", "viewer", "doc:a")


async def test_every_version_can_be_read_and_put_back(drive):
    first = (await drive.get("schema")).ok()
    assert (first["schema"], first["strict"]) == (DRIVE, False)
    assert (await drive.run("set_schema", schema=DRIVE))["version"] == first["version"]
    await drive.run("set_schema", schema=None)
    assert (await drive.get("schema")).refusal == (404, "schema_not_found")
    assert (await drive.get("schema", at=first["position"])).ok()["types"] == first["types"]
    assert (await drive.check("bot:b", "viewer", "doc:a")).refusal == (400, "invalid")
    assert not await drive.allows("bot:b", "viewer", "doc:a", at=first["position"])
    (await drive.post("restore", {"at": first["position"]})).ok()
    assert await drive.allows("user:ann", "viewer", "doc:a")


async def test_a_wrong_schema_or_name_is_refused_helpfully(drive):
    refused = await drive.send({"type": "set_schema", "schema": DRIVE.replace("or viewer from", "or viwer from", 1)})
    assert "line 10, column" in refused.json["detail"]
    await drive.run("set_schema", schema=DRIVE, strict=True)
    assert (await drive.send(put("doc:a editr user:ann"))).json["detail"].endswith("the nearest is editor")
    assert (await drive.send(remove("dock:a editor user:ann"))).json["detail"].endswith("the nearest is doc")


async def test_a_group_filled_either_way_counts_both_ways(drive):
    await drive.grant("group:staff", "publish", "topic:news")
    await drive.run("add_member", group="group:staff", member="user:cy")
    assert await drive.allows("user:ann", "publish", "topic:news")
    assert await drive.allows("user:cy", "viewer", "doc:a")
    await drive.run("remove_member", group="group:staff", member="user:ann")
    (await drive.send(remove("group:staff member user:cy"))).ok()
    assert not await drive.allows("user:ann", "viewer", "doc:a")
    assert not await drive.allows("user:cy", "publish", "topic:news")


@pytest.mark.parametrize("gone", ["user:ann", "group:staff"])
async def test_no_moment_of_a_deletion_lifts_an_exclusion(drive, gone):
    bans = [put("doc:a banned group:staff#member"), put("doc:b banned user:ann")]
    (await drive.send(*bans, put("doc:b editor user:ann"))).ok()
    before = await drive.position()
    await drive.run("delete_subject", subject=gone)
    for position in range(before, await drive.position() + 1):
        assert not any([await drive.allows("user:ann", "viewer", doc, at=position) for doc in ("doc:a", "doc:b")])
    assert gone not in {it["subject"].partition("#")[0] for doc in "ab" for it in await acl(drive, f"doc:{doc}")}


async def acl(app, resource):
    return (await app.get("acl", resource=resource)).ok()["entries"]


async def test_no_part_of_an_undo_lifts_an_exclusion(drive):
    before = await drive.position()
    (
        await drive.send(put("doc:a banned user:eve"), put("folder:top viewer user:eve"), put("doc:a editor user:eve"))
    ).ok()
    cursor = {}
    while following := (await drive.post("revert", {"transaction": before + 1, "limit": 1, **cursor})).ok()["next"]:
        cursor = {"cursor": following}
        assert not await drive.allows("user:eve", "viewer", "doc:a")
    assert cursor
    assert [it["action"] for it in await acl(drive, "doc:a")] == ["parent"]


async def test_only_a_plain_tuple_is_the_event_that_subscribers_know(drive):
    before = await drive.position()
    until = {"name": "until", "context": {"last": 5}}
    more = [
        put("doc:a editor user:ed"),
        put("folder:top viewer user:*"),
        put("folder:top viewer user:cy", condition=until),
    ]
    (await drive.send(*more)).ok()
    assert [(it["type"], it["data"].get("typed"), it["data"].get("context")) for it in await drive.events(before)] == [
        ("acl.entry_put", True, None),
        ("acl.tuple_put", None, None),
        ("acl.tuple_put", None, '{"last":5}'),
    ]


def schema_of(**types):
    defined = (
        f"type {kind}\n  relations\n" + "".join(f"    define {it}\n" for it in its) for kind, its in types.items()
    )
    return "type user\n" + "".join(defined)


async def test_a_dry_run_shows_what_rests_on_a_redefined_condition(drive):
    (await drive.send(put("folder:x viewer user:cy", condition={"name": "until", "context": {"last": 5}}))).ok()
    command = {"type": "set_schema", "schema": DRIVE.replace("day <= last", "day > last")}
    changes = (await drive.send(command, dry_run=True)).ok()["diff"]["changes"]
    assert brief(changes) == ["gained user:cy viewer folder:x", "lost user:cy viewer folder:x"]
    assert all(it["partial"] for it in changes)


async def test_a_wildcards_exceptions_have_the_denies_on_the_way(drive):
    (await drive.send(put("folder:top viewer user:*"))).ok()
    await drive.run("deny", subject="user:cy", actions=["viewer"], resource="folder:sub")
    found = (await drive.get("who-can", action="viewer", resource="doc:a")).ok()["access"]
    assert [(it["subject"], it["resource"]) for it in found[0]["except"]] == [("user:cy", "folder:sub")]


async def test_listings_show_what_two_patterns_have_in_common(app):
    await app.run("set_schema", schema=schema_of(topic=["cleared: [user]", "publish: [user] and cleared"]))
    await app.grant("user:ann", "publish", "topic:a/#")
    await app.grant("user:ann", "cleared", "topic:+/b")
    assert await app.allows("user:ann", "publish", "topic:a/b")
    found = (await app.get("what-can", subject="user:ann", action="publish")).ok()["access"]
    assert ("topic:a/#", "that resource is within topic:+/b") in [(it["resource"], it["condition"]) for it in found]


@pytest.mark.parametrize("viewer", ["[user] and open", "open but not (open but not [user])"])
async def test_access_has_what_takes_both_an_own_rule_and_a_wildcard(app, viewer):
    await app.run("set_schema", schema=schema_of(doc=["open: [user:*]", f"viewer: {viewer}"]))
    (await app.send(put("doc:a open user:*"))).ok()
    await app.grant("user:ann", "viewer", "doc")
    found = map(json.loads, (await app.get("access")).body.splitlines())
    assert [(it["subject"], it["resource"]) for it in found if it["action"] == "viewer"] == [("user:ann", "doc:a")]


async def test_what_can_follows_the_default_role_into_a_group(drive):
    await drive.run("add_member", group="role:default", member="thing:t")
    await drive.run("add_member", group="group:staff", member="role:default")
    found = (await drive.get("what-can", subject="thing:t", prefix="doc:")).ok()["access"]
    assert [it["resource"] for it in found] == ["doc:a", "doc:b"]


async def test_a_deletion_ends_a_relation_before_its_own_exclusions(app):
    relations = ["pardoned: [user]", "banned: [user] but not pardoned", "viewer: [user] but not banned"]
    await app.run("set_schema", schema=schema_of(doc=relations))
    (await app.send(put("doc:a pardoned user:ann"), put("doc:a banned user:ann"))).ok()
    before = await app.position()
    await app.run("delete_resource", resource="doc:a")
    for position in range(before, await app.position() + 1):
        assert not await app.allows("user:ann", "banned", "doc:a", at=position)


async def test_a_grant_that_also_excludes_loses_its_other_actions_first(app):
    relations = ["parent: [doc]", "banned: [user]", "viewer: [user] but not banned from parent"]
    await app.run("set_schema", schema=schema_of(doc=relations))
    (await app.send(put("doc:a parent doc:top"), put("doc:top banned user:ann"))).ok()
    await app.grant("user:ann", "viewer,banned", "doc:a")
    before = await app.position()
    await app.run("delete_resource", resource="doc:a")
    for position in range(before, await app.position() + 1):
        assert not await app.allows("user:ann", "viewer", "doc:a", at=position)


async def test_a_deny_on_the_way_binds_a_conditional_member_conditionally(drive):
    await drive.run("set_schema", schema=DRIVE.replace("member: [user,", "member: [user, user with until,"))
    (await drive.send(put("group:out member user:ann", condition={"name": "until", "context": {"last": 5}}))).ok()
    await drive.run("deny", subject="group:out", actions=["viewer"], resource="folder:top")
    assert await drive.allows("user:ann", "viewer", "doc:a", context={"day": 6})
    found = (await drive.get("what-can", subject="user:ann", prefix="doc:a")).ok()["access"]
    assert [it["condition"] for it in found] == ['not a member of group:out, which it is if until({"last":5})']


async def test_a_group_loses_its_own_tuples_before_its_members_lose_its_denies(app):
    await app.run("set_schema", schema=schema_of(group=["member: [user]", "admin: [user]"]))
    (await app.send(put("group:g member user:ann"), put("group:g admin user:ann"))).ok()
    await app.run("deny", subject="group:g", actions=["admin"], resource="group")
    before = await app.position()
    await app.run("delete_subject", subject="group:g")
    for position in range(before, await app.position() + 1):
        assert not await app.allows("user:ann", "admin", "group:g", at=position)
