"""What undo brings back of Urbs's own state, and that a person who leaves can be put out."""

import pytest

from tests.dialects.urbs.client import L, M, P, S
from tests.harness.api import running_node

SETTING = "urbs.setting:shop/cart/layout"
READS = (
    *("/products", P, M, S, L),
    *(f"{path}/{listing}" for path in (S, L) for listing in ("logs", "users", "groups", "rules")),
    *(f"/users/{uid}/settings:unionAll?product=shop&withLabel=true" for uid in ("uma", "una", "old", "new")),
)


@pytest.fixture
async def rollout(urbs, clock):
    await urbs.post("/users:batch", users=["old"])
    await urbs.group("team", ["uma", "una"])
    for path in (S, L):
        await urbs.post(f"{path}/rules", kind="newUserPercent", rule={"value": 100}, value="wide", desc="Newcomers")
        for holders, value in (
            ({"groups": ["team"]}, "wide"),
            ({"users": ["uma"]}, "wide"),
            ({"users": ["uma"]}, "tall"),
        ):
            clock.advance(1.000001)
            await urbs.post(f"{path}:assign", **holders, value=value)
    await urbs.post("/users:batch", users=["new"])
    return urbs


async def everything(urbs):
    return [await urbs.get(path) for path in READS]


async def deletion(urbs, path=P, **options):
    before = await urbs.app.position()
    (await urbs.send("DELETE", path, **options)).ok()
    return before + 1


async def revert(urbs, transaction, **options):
    return (await urbs.app.post("revert", {"transaction": transaction, **options})).ok()


def codes(remarks):
    return {it["code"] for it in remarks}


async def test_a_deleted_product_comes_back_as_it_was(rollout, app, clock, database_url):
    await app.run("deny", subject="user:bob", actions=["manage_acl"], resource="urbs.module:shop/cart")
    before, deleted = await everything(rollout), await deletion(rollout)
    clock.advance(60)
    assert (await revert(rollout, deleted, dry_run=True))["events"] and await rollout.get("/products") == []
    done = await revert(rollout, deleted)
    assert (done["skipped"], done["conflicts"]) == ([], [])
    assert await everything(rollout) == before
    assert await rollout.by("bob").refused("PUT", M, {"desc": "x"}) == (403, "bob")
    assert (await revert(rollout, deleted))["events"] == []
    async with running_node(database_url) as rebuilt:
        for path, expected in zip(READS, before, strict=True):
            assert (await rebuilt.get(f"/urbs/demo/api/v1{path}", auth=app.basic)).ok()["result"] == expected
    await rollout.by("cyd").post(f"{S}:recall", release=4)
    assert await rollout.values("uma") == {"layout": "wide"}
    assert (await rollout.post(f"{S}:assign", users=["uma"]))["release"] == 5
    assert not await app.allows("user:cyd", "manage_acl", SETTING, at=done["until"])


@pytest.mark.parametrize("denied_tag", [False, True])
async def test_it_comes_back_in_parts_with_each_parent_first(rollout, app, denied_tag):
    if denied_tag:
        await app.run("deny", subject="anyone", actions=["read"], resource="doc", tags=["secret"])
    before, deleted = await everything(rollout), await deletion(rollout)
    done = await revert(rollout, deleted, limit=1)
    while done["next"]:
        done = await revert(rollout, deleted, limit=1, cursor=done["next"])
        assert (done["skipped"], done["conflicts"]) == ([], [])
    assert await everything(rollout) == before


async def test_a_revert_leaves_it_offline_and_a_restore_goes_further_back(rollout, app):
    before, online = await everything(rollout), await app.position()
    await rollout.do("PUT", f"{P}:offline")
    await revert(rollout, await deletion(rollout))
    assert (await rollout.get(S))["offlineAt"] and await rollout.values("uma") == {}
    await deletion(rollout)
    (await app.post("restore", {"at": online})).ok()
    assert await everything(rollout) == before


@pytest.mark.parametrize("on_conflict", ["skip", "overwrite"])
async def test_nothing_enters_a_new_product_of_the_same_name(rollout, app, on_conflict):
    deleted = await deletion(rollout)
    await rollout.post("/products", name="shop", uids=["ann"])
    await rollout.post(f"{P}/labels", name="beta", uids=["eve"])
    assert (await app.post("revert", {"transaction": deleted})).refusal == (409, "undo_conflict")
    done = await revert(rollout, deleted, on_conflict=on_conflict)
    assert done["events"] == []
    assert "name_changed_hands" in codes(done["skipped"] + done["conflicts"])


async def test_those_deleted_since_get_nothing_back(rollout, app):
    deleted = await deletion(rollout)
    for subject in ("user:cyd", "user:uma", "group:team"):
        await app.run("delete_subject", subject=subject)
    assert (await app.post("revert", {"transaction": deleted})).refusal == (409, "undo_conflict")
    await revert(rollout, deleted, on_conflict="overwrite")
    assert await rollout.owners(S) == await rollout.get(f"{S}/users") == await rollout.get(f"{S}/groups") == []
    await rollout.by("root").post("/ac/users/dee/permissions", product="shop", module="cart", setting="layout")
    assert await rollout.owners(S) == ["dee"]


async def test_a_viewer_who_was_removed_since_owns_nothing_that_comes_back(urbs, app):
    await urbs.post("/ac/users", users=[{"uid": "cyd"}])
    deleted = await deletion(urbs)
    await urbs.do("DELETE", "/ac/users/cyd")
    await urbs.post("/ac/users", users=[{"uid": "cyd"}])
    assert (await app.post("revert", {"transaction": deleted})).refusal == (409, "undo_conflict")
    assert codes((await revert(urbs, deleted, on_conflict="overwrite"))["skipped"]) == {"owner_gone"}
    assert [await urbs.owners(path) for path in (M, S)] == [["bob"], []]


async def test_other_changes_to_urbs_stay(rollout, app):
    removal = await deletion(rollout, f"{S}/users/uma")
    done = await revert(rollout, removal)
    assert (done["events"], codes(done["skipped"])) == ([], {"not_undone"})


async def test_the_last_owner_of_what_is_offline_can_leave_by_every_route(urbs, app):
    await urbs.post("/ac/users", users=[{"uid": "bob"}])
    await urbs.do("PUT", f"{P}:offline")
    await app.run("delete_subject", subject="user:ann")
    await urbs.do("DELETE", "/ac/users/bob")
    await urbs.do("DELETE", "/ac/users/cyd/permissions", product="shop", module="cart", setting="layout")
    assert [await urbs.owners(path) for path in (P, L, M, S)] == [[]] * 4
    assert await urbs.do("DELETE", P) is True


async def test_the_last_owner_of_what_is_online_is_suspended_until_another_takes_over(urbs, app):
    refusal = await app.send({"type": "delete_subject", "subject": "user:cyd"})
    assert refusal.refusal == (409, "last_owner") and "suspend" in refusal.json["detail"]
    await app.run("suspend_subject", subject="user:cyd")
    assert (await urbs.by("cyd").refused("PUT", f"{S}:offline"))[0] == 401
    await urbs.do("PUT", S, uids=["dee"])
    await app.run("delete_subject", subject="user:cyd")


async def test_a_deleted_label_comes_back_but_only_into_its_own_product(rollout):
    await rollout.do("PUT", f"{L}:offline")
    before = await everything(rollout)
    await revert(rollout, await deletion(rollout, L, under="/v1"))
    assert await everything(rollout) == before
    deleted = await deletion(rollout, L, under="/v1")
    await deletion(rollout)
    await rollout.post("/products", name="shop", uids=["eve"])
    done = await revert(rollout, deleted)
    assert done["events"] == [] and "urbs_object_not_found" in codes(done["skipped"])


async def test_a_cleanup_is_undone_around_later_assignments(rollout, app):
    before = await everything(rollout)
    done = await revert(rollout, await deletion(rollout, f"{S}:cleanup"))
    assert (done["skipped"], await everything(rollout)) == ([], before)
    cleanup = await deletion(rollout, f"{S}:cleanup")
    await rollout.post(f"{S}:assign", users=["uma"])
    assert (await app.post("revert", {"transaction": cleanup})).refusal == (409, "undo_conflict")
    assert codes((await revert(rollout, cleanup, on_conflict="skip"))["conflicts"]) == {"changed_later"}
    assert [(await rollout.values(uid))["layout"] for uid in ("uma", "una", "new")] == ["", "wide", "wide"]
    await revert(rollout, cleanup, on_conflict="overwrite")
    assert await rollout.values("uma") == {"layout": "tall"}


async def test_a_restore_gives_nothing_to_a_group_that_urbs_has_forgotten(rollout, app):
    before = await app.position()
    await deletion(rollout, "/groups/team")
    await deletion(rollout)
    assert "urbs_group_not_found" in codes((await app.post("restore", {"at": before})).ok()["skipped"])
    assert [await rollout.values(uid) for uid in ("uma", "una")] == [{"layout": "tall"}, {}]
