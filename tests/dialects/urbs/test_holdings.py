"""What one user or group has, rollbacks and cleanups, child labels, and the labels that gateways read."""

import json

from grantlog.urbs.aggregates.rule import bucket
from tests.dialects.callers import deny
from tests.dialects.urbs.client import L, M, P, S

EVERYONE = {"rule": {"value": 100}}


async def routed(urbs, uid):
    reply = (await urbs.send("GET", f"/users/{uid}/labels:cache?product=shop", under="")).ok()
    assert reply["timestamp"] > 0
    return [it["l"] for it in reply["result"]]


async def label(urbs, name, kind=None, percent=100, **details):
    await urbs.post(f"{P}/labels", name=name, uids=["ann"], **details)
    if kind:
        await urbs.post(f"{P}/labels/{name}/rules", kind=kind, rule={"value": percent})


async def test_a_program_is_told_the_last_value_and_release_and_an_end_user_is_not(urbs, direct):
    await urbs.do("PUT", S, desc="Not for customers")
    for value in ("wide", "tall"):
        await urbs.post(f"{S}:assign", users=["uma"], value=value)
    for client in (urbs, direct):
        [held] = await client.union("uma")
        assert (held["value"], held["lastValue"], held["release"]) == ("tall", "wide", 2)
        [own] = await client.by("uma").union("uma")
        assert held.keys() - own.keys() == {"desc", "lastValue", "release"}


async def test_a_rollback_goes_one_step_and_counts_as_newest(urbs, app):
    await urbs.group("team", ["uma"])
    for holder, named in (("users/uma", {"users": ["uma"]}), ("groups/team", {"groups": ["team"]})):
        for value in ("wide", "tall"):
            release = (await urbs.post(f"{S}:assign", **named, value=value))["release"]
        assert await urbs.do("PUT", f"{S}/{holder}:rollback") is True
        position = await app.position()
        assert await urbs.do("PUT", f"{S}/{holder}:rollback") is True and await app.position() == position
        for [held] in (await urbs.get(f"/{holder}/settings"), await urbs.get(f"{S}/{holder.partition('/')[0]}")):
            assert (held["value"], held["lastValue"], held["release"]) == ("wide", "wide", release)
        assert held["settingHID"] == (await urbs.get(S))["hid"]
    await urbs.post(f"{S}:assign", users=["uma"], value="tall")
    await urbs.post(f"{S}:assign", groups=["team"], value="tall")
    await urbs.do("PUT", f"{S}/users/uma:rollback")
    assert await urbs.values("uma") == {"layout": "wide"}
    await urbs.post(f"{S}:assign", users=["una"], value="tall")
    await urbs.do("PUT", f"{S}/users/una:rollback")
    assert await urbs.values("una") == {"layout": ""}
    assert (await urbs.refused("PUT", f"{S}/users/nobody:rollback"))[0] == 404


async def test_a_cleanup_or_going_offline_leaves_no_holder_and_no_rule(urbs):
    await urbs.group("team", ["uma"])
    for method, verb in (("DELETE", "cleanup"), ("PUT", "offline")):
        for path in (S, L):
            await urbs.post(f"{path}:assign", users=["uma"], groups=["team"])
            await urbs.post(f"{path}/rules", kind="userPercent", **EVERYONE)
            assert [await urbs.do(method, f"{path}:{verb}") for _ in range(2)] == [True, True]
            assert [await urbs.get(f"{path}/{listing}") for listing in ("users", "groups", "rules")] == [[]] * 3
        for path in ("/users/uma/labels", "/users/uma/settings", "/groups/team/labels", "/groups/team/settings"):
            assert await urbs.get(path) == []
        assert await urbs.values("uma", "&withLabel=true") == {} and await routed(urbs, "uma") == []
    assert await urbs.refused("DELETE", f"{S}:cleanup") == (404, "this setting is offline")


async def test_a_holders_lists_have_its_own_and_not_its_groups(urbs, app):
    await urbs.group("team", ["uma"])
    await urbs.post(f"{M}/settings", name="card", channels=["beta"], uids=["bob"])
    await urbs.post(f"{M}/settings/card:assign", users=["uma"])
    await urbs.post(f"{S}:assign", groups=["team"], value="wide")
    await urbs.post(f"{L}:assign", groups=["team"])
    await label(urbs, "all", "userPercent", desc="Everyone")
    for path, expected in (
        ("/groups/team/settings", ["layout"]),
        ("/groups/team/labels", ["beta"]),
        ("/users/uma/labels", ["all"]),
        ("/users/uma/settings", ["card"]),
        ("/users/uma/settings?product=shop&module=cart&channel=beta", ["card"]),
        ("/users/uma/settings?product=shop&module=cart&setting=layout", []),
        ("/users/uma/settings?client=ios", []),
    ):
        assert [it["name"] for it in await urbs.get(path)] == expected, path
    [own] = await urbs.by("uma").get("/users/labels")
    assert (own["product"], own["name"], own["desc"], own["release"]) == ("shop", "all", "Everyone", 1)
    assert await urbs.by("stranger").get("/users/labels") == []
    for path in ("/users/nobody/settings", "/groups/none/labels", "/users/uma/settings?product=none"):
        assert (await urbs.refused("GET", path))[0] == 404
    assert (await urbs.refused("GET", "/users/uma/settings?module=cart"))[0] == 400

    for kind in ("urbs.setting", "urbs.label"):
        await deny(app, "user:root", "read", kind)
    root = urbs.by("root")
    assert await root.get("/users/uma/settings") == await root.get("/groups/team/labels") == []
    assert (await root.do("PUT", "/users/uma/labels:cache"))["labels"] == "{}"
    assert (await root.get(f"{P}/statistics"))["status"] == 0


async def test_paging_loses_no_label_that_two_products_name_alike(urbs):
    await urbs.post("/products", name="app", uids=["ann"])
    await urbs.post("/products/app/labels", name="beta", uids=["ann"])
    for path in (L, "/products/app/labels/beta"):
        await urbs.post(f"{path}/rules", kind="userPercent", **EVERYONE)
    await urbs.post("/users:batch", users=["uma"])
    first = (await urbs.send("GET", "/users/uma/labels?pageSize=1")).ok()
    second = await urbs.get(f"/users/uma/labels?pageSize=1&pageToken={first['nextPageToken']}")
    assert [it["product"] for it in first["result"] + second] == ["app", "shop"]


async def test_a_gateway_is_told_named_labels_first_and_then_the_newest(urbs, direct, clock):
    await urbs.group("team", ["uma"])
    await label(urbs, "mobile", clients=["ios"], channels=["dev"])
    await urbs.post(f"{P}/labels/mobile:assign", users=["uma"])
    await urbs.post(f"{L}:assign", groups=["team"])
    for name in ("one", "two"):
        await label(urbs, name, "userPercent")
    assert [await routed(urbs, uid) for uid in ("uma", "anon-1", "unknown")] == [
        ["beta", "mobile", "two", "one"],
        ["two", "one"],
        [],
    ]
    for client, query in ((urbs, ""), (direct, "?product=shop")):
        user = await client.do("PUT", f"/users/uma/labels:cache{query}")
        assert (user["uid"], user["activeAt"]) == ("uma", int(clock()))
        labels = json.loads(user["labels"])["shop"]["labels"]
        assert labels[:2] == [{"l": "beta"}, {"l": "mobile", "cls": ["ios"], "chs": ["dev"]}]
    assert (await urbs.refused("PUT", "/users/unknown/labels:cache"))[0] == 404
    assert (await urbs.refused("GET", "/users/uma/labels:cache", under=""))[0] == 400


async def test_a_child_label_goes_to_a_share_of_those_who_hold_its_parent(urbs, app):
    users = [f"user-{number}" for number in range(12)]
    await urbs.post("/users:batch", users=["other"])
    await urbs.post(f"{L}:assign", users=users)
    before = await app.position()
    await label(urbs, "beta-new-cart", "childLabelUserPercent", 50)
    await label(urbs, "beta-new-cart-red", "childLabelUserPercent")
    await label(urbs, "betamax", "childLabelUserPercent")
    assert "urbs.rule_set" not in [it["type"] for it in await app.events(before)]
    chosen = [uid for uid in users if bucket("urbs.label:shop/beta-new-cart", f"user:{uid}") < 50]
    assert 0 < len(chosen) < len(users)
    for uid in users:
        assert await routed(urbs, uid) == (
            ["beta-new-cart-red", "beta-new-cart", "beta"] if uid in chosen else ["beta"]
        )
    assert await routed(urbs, "other") == await routed(urbs, "anon-1") == []
    await urbs.do("DELETE", f"{L}/users/{chosen[0]}")
    assert await urbs.values(chosen[0], "&withLabel=true") == {}
    await urbs.do("PUT", f"{P}/labels/beta-new-cart:offline")
    assert await routed(urbs, chosen[1]) == ["beta"]
