"""Undo gives nothing to whoever has come to hold a name."""

import pytest

from tests.undo.test_undo import codes, transaction


async def conflicts(app, route="revert", **body):
    preview = (await app.post(route, {**body, "dry_run": True})).ok()
    return [(each["code"], each["later"]["type"]) for each in preview["conflicts"]]


@pytest.mark.parametrize(
    ("resource", "taking"),
    [
        ("doc:1", {"type": "register_subject", "subject": "group:g"}),
        ("doc:1", {"type": "create_resource", "resource": "doc:1", "owners": ["user:eve"]}),
        ("topic:users/eve/topics/x", {"type": "register_subject", "subject": "user:eve"}),
    ],
)
async def test_any_later_registration_or_creation_is_a_conflict(app, resource, taking):
    await app.grant("group:g", "publish", resource)
    then = await app.position()
    revoke = await transaction(app, "revoke", subject="group:g", resource=resource)
    (await app.send(taking)).ok()
    assert (await app.post("revert", {"transaction": revoke})).refusal == (409, "undo_conflict")
    assert (await app.post("restore", {"at": then})).refusal == (409, "undo_conflict")
    assert [code for code, _ in await conflicts(app, transaction=revoke)] == ["name_changed_hands"]
    (await app.post("revert", {"transaction": revoke, "on_conflict": "skip"})).ok()
    assert not await app.allows("group:g", "publish", resource)


async def test_a_stranger_who_takes_a_groups_name_through_kii_gets_nothing(api):
    app = await api.create_app(open_registration=True)
    await app.grant("group:finance", "read", "doc:1")
    revoke = await transaction(app, "revoke", subject="group:finance", resource="doc:1")
    await app.run("register_subject", subject="user:eve")
    auth = f"Bearer {(await app.run('issue_token', subject='user:eve'))['token']}"
    taken = await api.request("PUT", "/kii/api/apps/demo/groups/finance", {"name": "f", "owner": "eve"}, auth=auth)
    assert taken.status == 201
    assert (await app.post("revert", {"transaction": revoke})).refusal == (409, "undo_conflict")
    assert not await app.allows("user:eve", "read", "doc:1")


async def test_a_registration_while_the_rule_stood_is_no_conflict(app):
    await app.grant("user:ann", "read", "doc:1")
    then = await app.position()
    await app.run("register_subject", subject="user:ann")
    await app.run("revoke", subject="user:ann", resource="doc:1")
    assert await conflicts(app, "restore", at=then) == []


@pytest.mark.parametrize(
    ("name", "use", "event"),
    [
        ("group:g", {"type": "add_member", "group": "group:g", "member": "user:eve"}, "member.added"),
        ("group:g", {"type": "add_member", "group": "role:r", "member": "group:g"}, "member.added"),
        ("group:g", {"type": "add_owner", "subject": "group:g", "owner": "user:eve"}, "owner.added"),
        ("user:ann", {"type": "issue_token", "subject": "user:ann"}, "token.issued"),
        ("user:ann", {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "doc:2"}, "grant.set"),
        ("user:ann", {"type": "grant", "subject": "user:ann", "actions": ["read"], "resource": "img"}, "grant.set"),
    ],
)
async def test_any_use_of_a_deleted_name_is_a_conflict(app, name, use, event):
    await app.grant(name, "read", "doc:1")
    then = await app.position()
    deletion = await transaction(app, "delete_subject", subject=name)
    assert await conflicts(app, transaction=deletion) == []
    (await app.send(use)).ok()
    assert await conflicts(app, transaction=deletion) == [("name_changed_hands", event)]
    assert await conflicts(app, "restore", at=then) == [("name_changed_hands", event)]
    (await app.post("revert", {"transaction": deletion, "on_conflict": "overwrite"})).ok()
    assert await app.allows(name, "read", "doc:1")


async def test_a_grant_on_a_deleted_resource_is_a_use_of_its_name(app):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    deletion = await transaction(app, "delete_resource", resource="doc:1")
    await app.grant("user:eve", "read", "doc:1")
    assert set(await conflicts(app, transaction=deletion)) == {("name_changed_hands", "grant.set")}


@pytest.mark.parametrize("interrupted", [False, True])
async def test_an_undo_in_parts_knows_its_own_events_from_others_with_the_same_reason(app, interrupted):
    await app.run("register_subject", subject="user:ann")
    for each in range(4):
        await app.grant("user:ann", "read", f"doc:{each}")
    body = {"transaction": await transaction(app, "delete_subject", subject="user:ann"), "limit": 1, "reason": "same"}
    cursor = None
    for each in range(4):
        cursor = (await app.post("revert", {**body, "cursor": cursor})).ok()["next"]
        if each == 1:
            await app.grant("user:bob", "read", "doc:1")
    if interrupted:
        (await app.send({"type": "delete_subject", "subject": "user:ann"}, reason="same")).ok()
    last = await app.post("revert", {**body, "cursor": cursor})
    assert last.status == (409 if interrupted else 200)
    assert await app.allows("user:ann", "read", "doc:3") != interrupted


async def test_overwrite_does_not_bring_back_the_entries_of_a_things_former_owner(app):
    await app.run("add_owner", subject="thing:t", owner="user:ann")
    topic = (await app.run("create_topic", name="x", scope="thing:t"))["resource"]
    deletion = await transaction(app, "delete_resource", resource=topic)
    await app.run("remove_owner", subject="thing:t", owner="user:ann")
    done = (await app.post("revert", {"transaction": deletion, "on_conflict": "overwrite"})).ok()
    assert codes(done["skipped"]) == ["owner_gone"] * 3
    assert [await app.allows(each, "publish", topic) for each in ("thing:t", "user:ann")] == [True, False]


async def test_an_owners_entries_do_not_come_back_without_the_ownership(app):
    await app.run("add_owner", subject="thing:t", owner="user:ann")
    topic = (await app.run("create_topic", name="x", scope="thing:t"))["resource"]
    removal = await transaction(app, "remove_owner", subject="thing:t", owner="user:ann")
    for each in range(100):
        await app.run("add_owner", subject="thing:t", owner=f"user:{each}")
    done = (await app.post("revert", {"transaction": removal, "on_conflict": "overwrite"})).ok()
    assert (codes(done["skipped"]), done["events"]) == (["invalid"], [])
    assert not await app.allows("user:ann", "publish", topic)


@pytest.mark.parametrize(
    "taking",
    [
        {"type": "create_resource", "resource": "doc:1", "owners": ["user:eve"]},
        {"type": "delete_subject", "subject": "user:ann"},
    ],
)
async def test_overwrite_makes_no_owner_once_a_name_has_changed_hands(app, taking):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    deletion = await transaction(app, "delete_resource", resource="doc:1")
    (await app.send(taking)).ok()
    done = (await app.post("revert", {"transaction": deletion, "on_conflict": "overwrite"})).ok()
    assert codes(done["skipped"]) == ["owner_gone"]
    assert not await app.allows("user:ann", "manage_acl", "doc:1")


async def test_overwrite_makes_no_owner_of_a_deleted_name_that_is_in_use_again(app):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    deletion = await transaction(app, "delete_subject", subject="user:ann")
    await app.run("issue_token", subject="user:ann")
    done = (await app.post("revert", {"transaction": deletion, "on_conflict": "overwrite"})).ok()
    assert [each for each in done["events"] if each.get("protected")] == [], done["conflicts"]


async def test_entries_reported_as_owner_gone_are_not_put_back(app):
    topic = "topic:things/lock/topics/open"
    await app.run("register_subject", subject="user:ann")
    await app.run("add_owner", subject="thing:lock", owner="user:ann")
    await app.run("create_topic", name="open", scope="thing:lock")
    deletion = await transaction(app, "delete_subject", subject="user:ann")
    await app.run("register_subject", subject="user:ann", password="another person")
    done = (await app.post("revert", {"transaction": deletion, "on_conflict": "overwrite"})).ok()
    assert "owner_gone" in [each["code"] for each in done["skipped"]]
    assert not await app.allows("user:ann", "publish", topic)


async def test_a_skipped_owner_is_not_named_by_the_resource_that_comes_back(app):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    deletion = await transaction(app, "delete_resource", resource="doc:1")
    await app.run("register_subject", subject="user:ann")
    done = (await app.post("revert", {"transaction": deletion, "on_conflict": "skip"})).ok()
    assert not await app.allows("user:ann", "manage_acl", "doc:1")
    assert [each["owners"] for each in done["events"]] == [[]]
