import asyncio

import pytest

from grantlog.commands.subjects import DeleteSubject
from grantlog.domain.callers import ADMIN
from tests.harness.api import bearer
from tests.queries.paging import brief, diff


async def transaction(app, type, **fields):
    before = await app.position()
    await app.run(type, **fields)
    return (await app.events(before))[0]["data"]["transaction"]


def codes(remarks):
    return sorted(remark["code"] for remark in remarks)


async def revoked_grant(app):
    await app.grant("user:ann", "read", "doc:1")
    return await transaction(app, "revoke", subject="user:ann", resource="doc:1")


async def test_a_revert_is_previewed_and_then_appended_with_actor_and_reason(app):
    await app.grant("user:ann", "read", "doc:1", note="for the report")
    mistake = await transaction(app, "grant", subject="user:ann", actions=["write"], resource="doc:1")
    preview = (await app.post("revert", {"transaction": mistake, "dry_run": True})).ok()
    assert brief(preview["diff"]["changes"]) == ["+user:ann read doc:1", "-user:ann write doc:1"]
    assert await app.position() == mistake
    done = (await app.post("revert", {"transaction": mistake, "reason": "oops"}, auth=await app.key("manage"))).ok()
    assert done["events"] == preview["events"]
    data = (await app.events())[-1]["data"]
    assert (data["actor"], data["reason"], data["note"]) == ("key:manage", "oops", "for the report")
    assert brief(await diff(app, mistake)) == brief(preview["diff"]["changes"])
    assert (await app.post("revert", {"transaction": mistake})).ok()["events"] == []


async def test_a_later_change_is_reported_and_overwritten_only_on_request(app):
    mistake = await revoked_grant(app)
    await app.grant("user:ann", "write", "doc:1")
    later = await app.position()
    assert (await app.post("revert", {"transaction": mistake})).refusal == (409, "undo_conflict")
    skipped = (await app.post("revert", {"transaction": mistake, "on_conflict": "skip"})).ok()
    assert [each["later"]["position"] for each in skipped["conflicts"]] == [later] == [await app.position()]
    forced = (await app.post("revert", {"transaction": mistake, "on_conflict": "overwrite"})).ok()
    assert codes(forced["conflicts"]) == ["changed_later"]
    assert await app.allows("user:ann", "read", "doc:1")


async def test_a_name_that_was_deleted_later_gets_nothing_back(app):
    mistake = await revoked_grant(app)
    await app.run("delete_subject", subject="user:ann")
    preview = (await app.post("revert", {"transaction": mistake, "dry_run": True})).ok()
    assert (codes(preview["conflicts"]), preview["events"]) == (["name_changed_hands"], [])


@pytest.mark.parametrize("same_commit", [False, True])
async def test_a_deletion_just_ahead_of_the_revert_is_seen(app, monkeypatch, same_commit):
    mistake, writer = await revoked_grant(app), app.api.node.writer
    submit = writer.submit

    async def after_a_deletion(*arguments):
        deletion = submit(app.id, ADMIN, DeleteSubject("user:ann").execute)
        if same_commit:
            return (await asyncio.gather(deletion, submit(*arguments)))[1]
        await deletion
        return await submit(*arguments)

    monkeypatch.setattr(writer, "submit", after_a_deletion)
    assert (await app.post("revert", {"transaction": mistake})).refusal == (409, "undo_conflict")


async def test_a_restore_does_not_hand_old_rules_to_the_new_holder_of_a_name(app):
    await app.grant("user:ann", "read", "doc:1")
    then = await app.position()
    await app.run("delete_subject", subject="user:ann")
    await app.run("register_subject", subject="user:ann")
    assert (await app.post("restore", {"at": then})).refusal == (409, "undo_conflict")


async def test_what_is_changed_after_the_preview_of_a_restore_is_a_later_change(app):
    then = await app.position()
    await app.grant("user:ann", "read", "doc:1")
    until = (await app.post("restore", {"at": then, "dry_run": True})).ok()["until"]
    await app.grant("user:ann", "write", "doc:1")
    assert (await app.post("restore", {"at": then, "until": until})).refusal == (409, "undo_conflict")


async def test_tokens_keys_passwords_and_secrets_stay_dead(app):
    await app.run("register_subject", subject="user:ann", password="correct horse")
    token = await app.run("issue_token", subject="user:ann")
    key = await app.key("audit")
    await app.grant(f"token:{token['id']}", "read", "doc:1")
    await app.run("add_member", group="group:g", member=f"token:{token['id']}")
    await app.grant("user:ann", "read", "doc:2")
    then = await app.position()
    await app.send({"type": "delete_subject", "subject": "user:ann"}, {"type": "revoke_key", "name": "audit"})
    await app.run("rotate_secret")
    done = (await app.post("restore", {"at": then})).ok()
    assert codes(done["skipped"]) == ["credential_dead"] * 2 + ["not_undone"] * 2 + ["token_dead"] * 2
    assert [event["type"] for event in done["events"]] == ["subject.registered", "grant.set"]
    for dead in key, app.basic, bearer(token["token"]):
        assert (await app.get("events", auth=dead)).status == 401
    assert [each["has_password"] for each in (await app.get("subjects")).ok()["subjects"]] == [False]


async def test_owner_entries_stay_and_come_back_protected(app):
    await app.grant("user:bob", "read", "doc", tags=["x"])
    creation = await transaction(app, "create_resource", resource="doc:1", owners=["user:ann"], tags=["x"])
    deletion = await transaction(app, "delete_resource", resource="doc:1")
    then = await app.position()
    (await app.post("revert", {"transaction": deletion})).ok()
    assert (await app.events(then))[0]["data"]["owners"] == ["user:ann"]
    assert await app.allows("user:bob", "read", "doc:1")
    done = (await app.post("revert", {"transaction": creation, "on_conflict": "overwrite"})).ok()
    assert codes(done["skipped"]) == ["entry_protected", "resource_in_use"]
    assert await app.allows("user:ann", "manage_acl", "doc:1")
    assert not await app.allows("user:bob", "read", "doc:1")


async def test_an_expired_grant_is_not_restored_and_a_live_one_keeps_its_deadline(app, clock):
    await app.grant("user:ann", "read", "doc:1", ttl=10)
    deadline = (await app.grant("user:bob", "read", "doc:1", ttl=100))["expires_at"]
    then = await app.position()
    await app.grant("user:ann", "read", "doc:1")
    await app.grant("user:bob", "read", "doc:1")
    clock.advance(10)
    assert codes((await app.post("restore", {"at": then})).ok()["skipped"]) == ["expired"]
    assert [(it["subject"], it["expires_at"]) for it in (await app.get("grants")).ok()["grants"]] == [
        ("user:bob", deadline)
    ]


async def test_a_membership_that_would_now_close_a_cycle_is_a_conflict(app):
    await app.run("add_member", group="group:a", member="group:b")
    removal = await transaction(app, "remove_member", group="group:a", member="group:b")
    await app.run("add_member", group="group:b", member="group:a")
    assert (await app.post("revert", {"transaction": removal})).refusal == (409, "undo_conflict")
    forced = (await app.post("revert", {"transaction": removal, "on_conflict": "overwrite"})).ok()
    assert (codes(forced["skipped"]), forced["events"]) == (["membership_cycle"], [])


async def test_a_retry_returns_the_first_result_and_undoes_nothing_more(app):
    then = await app.position()
    await app.grant("user:ann", "read", "doc:1")
    first = (await app.post("restore", {"at": then}, headers={"Idempotency-Key": "k"})).ok()
    await app.grant("user:bob", "read", "doc:1")
    assert (await app.post("restore", {"at": then}, headers={"Idempotency-Key": "k"})).ok() == first
    assert await app.allows("user:bob", "read", "doc:1")


async def test_a_large_restore_goes_in_parts_and_takes_away_before_it_gives(app):
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    await app.run("add_member", group="group:g", member="user:ann")
    then = await app.position()
    await app.run("delete_resource", resource="doc:1")
    await app.run("remove_member", group="group:g", member="user:ann")
    await app.grant("group:g", "read", "doc:2")
    await app.run("set_trigger", enabled=False)
    types, cursor = [], ""
    while cursor is not None:
        part = (await app.post("restore", {"at": then, "limit": 1, "cursor": cursor})).ok()
        types, cursor = types + [event["type"] for event in part["events"]], part["next"]
    assert types == ["trigger.changed", "grant.revoked", "resource.created", "acl.entry_put", "member.added"]
    assert await diff(app, then) == []


async def test_refusals(api, app):
    other = await api.create_app("other")
    await app.run("create_resource", resource="doc:1", owners=["user:ann"])
    last = await app.position()
    for transaction in await other.position(), last, last + 1:
        assert (await app.post("revert", {"transaction": transaction})).refusal == (404, "transaction_not_found")
    for body, field in [
        ({"at": 0}, "at"),
        ({"at": "2999-01-01T00:00:00Z"}, "at"),
        ({"at": last, "until": 1}, "until"),
        ({"at": 1, "cursor": "WzAsMSwxLDFd"}, "cursor"),
        ({"at": 1, "on_conflict": "force"}, "on_conflict"),
    ]:
        assert (await app.post("restore", body)).json["field"] == field
    assert (await app.post("restore", {"at": 1}, auth=await app.key("audit"))).status == 403


@pytest.mark.parametrize(
    "command",
    [
        {"type": "remove_owner", "subject": "thing:t", "owner": "user:ann"},
        {"type": "delete_subject", "subject": "user:ann"},
        {"type": "delete_subject", "subject": "thing:t"},
        {"type": "delete_resource", "resource": "topic:things/t/topics/x"},
    ],
)
async def test_the_owner_of_a_thing_comes_back_such_that_it_can_be_removed_again(app, command):
    await app.run("add_owner", subject="thing:t", owner="user:ann")
    topic = (await app.run("create_topic", name="x", scope="thing:t"))["resource"]
    assert (await app.post("revert", {"transaction": await transaction(app, **command)})).ok()["skipped"] == []
    assert await app.allows("user:ann", "publish", topic)
    await app.run("remove_owner", subject="thing:t", owner="user:ann")
    assert not await app.allows("user:ann", "publish", topic)


async def test_a_topic_does_not_silently_come_back_to_its_things_former_owner(app):
    await app.run("add_owner", subject="thing:t", owner="user:ann")
    topic = (await app.run("create_topic", name="x", scope="thing:t"))["resource"]
    deletion = await transaction(app, "delete_resource", resource=topic)
    await app.run("remove_owner", subject="thing:t", owner="user:ann")
    done = (await app.post("revert", {"transaction": deletion, "on_conflict": "skip"})).ok()
    assert {each["later"]["type"] for each in done["conflicts"]} == {"owner.removed"}
    assert [await app.allows(each, "publish", topic) for each in ("thing:t", "user:ann")] == [True, False]


async def test_the_resource_of_an_urbs_object_does_not_come_back_without_it(app):
    await app.run("create_resource", resource="urbs.product:shop", owners=["user:ann"])
    deletion = await transaction(app, "delete_resource", resource="urbs.product:shop")
    done = (await app.post("revert", {"transaction": deletion})).ok()
    assert (done["events"], codes(done["skipped"])) == ([], ["not_undone"] * 2)


async def test_a_topic_that_comes_back_belongs_to_whoever_has_come_to_own_its_thing(app):
    topic = (await app.run("create_topic", name="t", scope="thing:lamp"))["resource"]
    deletion = await transaction(app, "delete_resource", resource=topic)
    await app.run("add_owner", subject="thing:lamp", owner="user:ann")
    (await app.post("revert", {"transaction": deletion})).ok()
    assert await app.allows("user:ann", "publish", topic)
    await app.run("remove_owner", subject="thing:lamp", owner="user:ann")
    assert not await app.allows("user:ann", "publish", topic)


async def test_a_topic_that_comes_back_without_its_creator_still_follows_its_things_owners(app):
    await app.run("add_owner", subject="thing:lamp", owner="user:ann")
    topic = (await app.run("create_topic", name="t", scope="thing:lamp", creator="user:bob"))["resource"]
    deletion = await transaction(app, "delete_resource", resource=topic)
    await app.run("delete_subject", subject="user:bob")
    (await app.post("revert", {"transaction": deletion, "on_conflict": "skip"})).ok()
    assert await app.allows("user:ann", "publish", topic)
    await app.run("remove_owner", subject="thing:lamp", owner="user:ann")
    assert not await app.allows("user:ann", "publish", topic)
    assert not await app.allows("user:bob", "publish", topic)


async def test_each_setting_is_put_back_alone_and_only_by_one_who_may_set_it(api):
    app = await api.create_app(open_registration=True)
    key = await app.key("manage")
    switch = await transaction(app, "set_trigger", enabled=False)
    update = await transaction(app, "update_app", dialects=["kii"], open_registration=False)
    assert (await app.post("revert", {"transaction": switch}, auth=key)).ok()["conflicts"] == []
    assert codes((await app.post("revert", {"transaction": update}, auth=key)).ok()["skipped"]) == ["forbidden"] * 2
    settings = (await app.get("")).ok()
    assert (settings["trigger"], settings["dialects"], settings["open_registration"]) == (True, ["kii"], False)
    (await app.post("revert", {"transaction": update})).ok()
    settings = (await app.get("")).ok()
    assert (settings["trigger"], settings["dialects"], settings["open_registration"]) == (True, None, True)


async def test_a_change_of_another_setting_is_no_conflict(api):
    app = await api.create_app(dialects=[], open_registration=True)
    opening = await transaction(app, "update_app", dialects=["kii"])
    await app.run("update_app", open_registration=False)
    (await app.post("revert", {"transaction": opening, "on_conflict": "skip"})).ok()
    assert (await app.get("")).ok()["dialects"] == []
    await app.run("update_app", dialects=["urbs"])
    assert (await app.post("revert", {"transaction": opening})).refusal == (409, "undo_conflict")
