import random

import pytest

from grantlog.timekeeping.clock import format_deadline
from projections.transitions import parts
from tests.harness.searches import share
from tests.queries.paging import brief
from tests.undo.test_undo import codes, transaction


def deny(subject, resource, action="read", **fields):
    return {"type": "deny", "subject": subject, "actions": [action], "resource": resource, **fields}


def grant(subject, resource, action="read", **fields):
    return {**deny(subject, resource, action, **fields), "type": "grant"}


def member(group, name, type="add_member", **fields):
    return {"type": type, "group": group, "member": name, **fields}


async def restore(app, at, **fields):
    return (await app.post("restore", {"at": at, **fields})).ok()


async def test_a_deny_is_lifted_and_put_back_with_its_terms(app, clock):
    await app.grant("user:ann", "read", "doc:1")
    made = await transaction(app, **deny("user:ann", "doc:1", condition="context.n > 1.5 // two\n", ttl=60))
    preview = (await app.post("revert", {"transaction": made, "dry_run": True})).ok()
    assert brief(preview["diff"]["changes"]) == ["+user:ann read doc:1"]
    lifted = (await app.post("revert", {"transaction": made})).ok()["position"]
    assert await app.allows("user:ann", "read", "doc:1", context={"n": 2})
    (await app.post("revert", {"transaction": lifted})).ok()
    assert [await app.allows("user:ann", "read", "doc:1", context={"n": n}) for n in (1, 2)] == [True, False]
    clock.advance(60)
    assert await app.allows("user:ann", "read", "doc:1", context={"n": 2})


async def test_a_grant_comes_back_on_its_terms_and_not_as_a_plain_one(app):
    (await app.send(grant("user:ann", "doc:1", condition="context.ok"))).ok()
    (await app.send(grant("user:ann", "doc:2", starts_at="2099-01-01T00:00:00Z"))).ok()
    then = await app.position()
    (await app.send(grant("user:ann", "doc:1"), grant("user:ann", "doc:2"))).ok()
    await restore(app, then)
    assert [await app.allows("user:ann", "read", f"doc:{n}") for n in (1, 2)] == [False, False]
    assert await app.allows("user:ann", "read", "doc:1", context={"ok": True})


async def test_deadlines_of_members_and_entries_come_back(app, clock):
    await app.grant("group:g", "read", "doc:1")
    await app.run("create_resource", resource="doc:2")
    entry = {"resource": "doc:2", "action": "read", "subject": "user:ann"}
    (await app.send(member("group:g", "user:ann", ttl=60), {"type": "put_entry", **entry, "ttl": 60})).ok()
    then = await app.position()
    for _ in range(2):
        again = {"type": "remove_entry", **entry}, {"type": "put_entry", **entry}
        (await app.send(member("group:g", "user:ann", ttl=0), *again)).ok()
        skipped = codes((await restore(app, then))["skipped"])
        assert [await app.allows("user:ann", "read", f"doc:{n}") for n in (1, 2)] == [not skipped] * 2
        clock.advance(60)
        assert [await app.allows("user:ann", "read", f"doc:{n}") for n in (1, 2)] == [False] * 2
        await app.run("put_entry", **entry)
    assert skipped == ["expired", "expired"]


async def test_a_start_is_no_later_change(app, clock):
    made = await transaction(app, **grant("user:ann", "doc:1", starts_at=format_deadline(int(clock()) + 60)))
    clock.advance(61)
    await app.run("revoke", subject="user:ann", resource="doc:1", actions=["other"])
    assert "grant.started" in await app.types(made)
    assert (await app.post("revert", {"transaction": made})).ok()["conflicts"] == []
    assert not await app.allows("user:ann", "read", "doc:1")


async def test_a_deleted_subject_comes_back_suspended(app):
    await app.grant("user:ann", "read", "doc:1")
    suspended = await transaction(app, "suspend_subject", subject="user:ann")
    (await app.post("revert", {"transaction": await transaction(app, "delete_subject", subject="user:ann")})).ok()
    assert not await app.allows("user:ann", "read", "doc:1")
    (await app.post("revert", {"transaction": suspended, "on_conflict": "overwrite"})).ok()
    assert await app.allows("user:ann", "read", "doc:1")


async def test_what_holds_back_a_leftover_stays_with_it(app):
    await app.grant("authenticated", "read", "doc:1")
    then = await app.position()
    token = await app.run("issue_token")
    (await app.send(deny(f"token:{token['id']}", "doc:1"))).ok()
    await app.run("register_subject", subject="user:eve", password="correct horse")
    await app.run("suspend_subject", subject="user:eve")
    await app.run("create_resource", resource="topic:a/b", owners=["user:ann"])
    (await app.send(deny("user:ann", "topic:a/#", "*"), deny("user:bob", "doc:1"))).ok()
    assert codes((await restore(app, then))["skipped"]).count("still_needed") == 3
    assert not await app.allows(None, "read", "doc:1", token=token["token"])
    assert not await app.allows("user:eve", "read", "doc:1")
    assert not await app.allows("user:ann", "publish", "topic:a/b")
    assert await app.allows("user:bob", "read", "doc:1")


async def test_a_resource_goes_with_its_denies_and_stays_for_a_later_one(app):
    then = await app.position()
    for name in "doc:1", "doc:2":
        await app.run("create_resource", resource=name)
    (await app.send(deny("user:ann", "doc:1"))).ok()
    until = await app.position()
    (await app.send(deny("user:ann", "doc:2"))).ok()
    done = await restore(app, then, until=until)
    assert [(it["type"], it["resource"]) for it in done["events"]] == [
        ("deny.removed", "doc:1"),
        ("resource.deleted", "doc:1"),
    ]
    assert codes(done["skipped"]) == ["resource_in_use"]


async def test_a_knot_too_large_for_one_part_is_refused_before_anything_changes(app, monkeypatch):
    monkeypatch.setattr(parts, "LARGEST_PART", 2)
    (await app.send(deny("group:banned", "doc"))).ok()
    then = await app.position()
    (await app.send(*(member("group:free", f"user:{n}") for n in range(3)))).ok()
    assert len((await restore(app, then, limit=1, dry_run=True))["events"]) == 1
    (await app.send(*(member("group:banned", f"user:{n}") for n in range(3)))).ok()
    end = await app.position()
    assert (await app.post("restore", {"at": then, "limit": 1})).refusal == (409, "undo_too_tangled")
    assert await app.position() == end


USERS, GROUPS, DOCS = ["user:a", "user:b"], ["group:g", "group:h"], ["doc:1", "doc:2"]
SEEDS = share(20)
CHECKS = [{"subject": s, "action": a, "resource": r} for s in USERS for a in ("read", "write") for r in DOCS]


def some_change(pick, restricting):
    subject, action, tags = pick(USERS + GROUPS * 2), pick(["read", "write"]), [pick("xy")]
    place = pick([{"resource": pick(DOCS)}, {"resource": "doc"}, {"resource": "doc", "tags": tags}])
    plain = [
        grant(subject, action=action, **place),
        grant(subject, action=action, **place),
        {"type": "revoke", "subject": subject, **place},
        member(pick(GROUPS), pick(USERS), pick(["add_member", "add_member", "remove_member"])),
        member("group:g", "group:h", pick(["add_member", "remove_member"])),
        {"type": "update_resource", "resource": pick(DOCS), "tags": tags},
    ]
    condition = pick(['subject.attributes.k == "x"', '"x" in resource.tags'])
    others = [
        deny(subject, action=action, **place),
        grant(subject, action=action, condition=condition, **place),
        {"type": "remove_deny", "subject": subject, **place},
        {"type": pick(["suspend_subject", "resume_subject", "resume_subject"]), "subject": pick(USERS)},
        {"type": "update_subject", "subject": pick(USERS), "attributes": {"k": pick("xy")}},
    ]
    return pick(plain + others * restricting)


@pytest.mark.parametrize("restricting", [False, True])
async def test_no_moment_between_parts_allows_what_neither_end_does(api, restricting):
    async def allowed(app):
        results = (await app.post("checks", {"checks": CHECKS})).ok()["results"]
        return {n for n, result in enumerate(results) if result["allowed"]}

    moments = 0
    for seed in range(SEEDS):
        app, pick = await api.create_app(f"app{seed}"), random.Random(seed).choice
        setting_up = [{"type": "create_resource", "resource": it} for it in DOCS]
        (await app.send(*setting_up, *({"type": "register_subject", "subject": it} for it in USERS))).ok()
        ends = []
        for _ in range(2):
            for _ in range(14):
                await app.send(some_change(pick, restricting))
            ends.append((await app.position(), await allowed(app)))
        cursor = ""
        while cursor is not None:
            cursor = (await restore(app, ends[0][0], limit=1, cursor=cursor))["next"]
            assert await allowed(app) <= ends[0][1] | ends[1][1], seed
            moments += 1
        assert await allowed(app) == ends[0][1], seed
    assert moments > 3 * SEEDS


async def owners(app, resource):
    entries = (await app.get("acl", resource=resource)).ok()["entries"]
    return sorted((it["subject"], it["action"]) for it in entries if it["protected"])


@pytest.mark.parametrize("gone", [False, True])
async def test_a_handover_is_undone_at_once_and_never_leaves_no_owner(app, gone):
    await app.run("create_resource", resource="topic:t", owners=["user:ann"])
    await app.run("put_entry", resource="topic:t", action="publish", subject="user:bob")
    before = await owners(app, "topic:t")
    handover = await transaction(app, "set_owners", resource="topic:t", owners=["user:bob", "user:cy"])
    after = await owners(app, "topic:t")
    if gone:
        await app.run("delete_subject", subject="user:ann")
    done = (await app.post("revert", {"transaction": handover, "limit": 1, "on_conflict": "skip"})).ok()
    assert (done["next"], await owners(app, "topic:t")) == (None, after if gone else before)
    assert await app.allows("user:bob", "publish", "topic:t")


@pytest.mark.parametrize(
    "leftover",
    [
        {"type": "set_password", "subject": "user:ann", "password": "another horse"},
        {"type": "issue_token", "subject": "user:ann"},
        {"type": "create_resource", "resource": "topic:t", "owners": ["user:ann"]},
    ],
)
async def test_a_suspension_stays_with_a_new_password_login_or_ownership(app, leftover):
    await app.grant("user:ann", "read", "doc:1")
    await app.run("register_subject", subject="user:ann", password="correct horse")
    then = await app.position()
    (await app.send(leftover, {"type": "suspend_subject", "subject": "user:ann"})).ok()
    assert "still_needed" in codes((await restore(app, then))["skipped"])
    assert not await app.allows("user:ann", "read", "doc:1")


@pytest.mark.parametrize("earlier", [{"action": "subscribe"}, {"ttl": 60}, {"condition": "has(context.ip)"}])
async def test_a_deny_that_was_widened_to_hold_back_an_owner_stays_wide(app, clock, earlier):
    (await app.send(deny("user:ann", "topic:a/#", **{"action": "publish", **earlier}))).ok()
    then = await app.position()
    await app.run("create_resource", resource="topic:a/b", owners=["user:ann"])
    (await app.send(deny("user:ann", "topic:a/#", "*"))).ok()
    clock.advance(60)
    assert "still_needed" in codes((await restore(app, then))["skipped"])
    assert not await app.allows("user:ann", "publish", "topic:a/b")


async def test_a_deny_that_was_narrowed_comes_back_whatever_it_holds_back(app):
    (await app.send(deny("user:ann", "topic:a/#", "*"))).ok()
    then = await app.position()
    await app.run("create_resource", resource="topic:a/b", owners=["user:ann"])
    (await app.send(deny("user:ann", "topic:a/#", "subscribe"))).ok()
    await restore(app, then)
    assert not await app.allows("user:ann", "publish", "topic:a/b")


@pytest.mark.parametrize("older", [False, True])
@pytest.mark.parametrize("terms", [{"tags": ["secret"]}, {"condition": '"secret" in resource.tags'}])
@pytest.mark.parametrize("limit", [1, 1000])
async def test_a_resource_that_stays_keeps_the_tags_by_which_its_owner_is_denied(app, terms, older, limit):
    before = await app.position()
    (await app.send(deny("user:ann", "topic", "*", **terms))).ok()
    then, cursor = await app.position() if older else before, ""
    await app.run("create_resource", resource="topic:t", owners=["user:ann"], tags=["secret"])
    while cursor is not None:
        cursor = (await restore(app, then, limit=limit, cursor=cursor))["next"]
        assert not await app.allows("user:ann", "publish", "topic:t")


async def test_a_resource_that_stays_keeps_no_tag_for_a_deny_that_goes(app):
    (await app.send(grant("authenticated", "doc", tags=["x"]))).ok()
    then = await app.position()
    await app.run("create_resource", resource="doc:1", owners=["user:ann"], tags=["x"])
    (await app.send(deny("user:bob", "doc", tags=["x"]))).ok()
    await restore(app, then)
    assert not await app.allows("user:bob", "read", "doc:1")
