from grantlog.urbs.aggregates.rule import bucket
from tests.dialects.urbs.client import L, M, P, S


async def test_the_newest_assignment_wins_even_within_one_instant(urbs):
    await urbs.group("team", ["uma", "una"])
    await urbs.post(f"{S}:assign", users=["uma"], value="wide")
    await urbs.post(f"{S}:assign", groups=["team"], value="tall")
    assert await urbs.values("uma") == {"layout": "tall"}
    await urbs.post(f"{S}:assign", users=["uma"], value="wide")
    assert [await urbs.values(uid) for uid in ("uma", "una", "stranger")] == [
        {"layout": "wide"},
        {"layout": "tall"},
        {},
    ]
    assert await urbs.do("DELETE", f"{S}/users/uma") is True
    assert await urbs.do("DELETE", f"{S}/users/uma") is False
    assert await urbs.values("uma") == {"layout": "tall"}
    assert await urbs.do("DELETE", f"{S}/groups/team") is True
    assert await urbs.values("uma") == {}


async def test_a_recall_takes_only_what_still_carries_that_release(urbs):
    await urbs.post(f"{S}:assign", users=["uma", "una"], value="wide", desc="first")
    await urbs.post(f"{S}:assign", users=["uma", "ute"], value="tall")
    await urbs.post(f"{S}:assign", users=["ute"], value="wide")
    _, second, first = await urbs.get(f"{S}/logs")
    assert (first["desc"], first["users"], first["release"]) == ("first", ["uma", "una"], 1)
    await urbs.post(f"{S}:recall", hid=second["hid"])
    assert [await urbs.values(uid) for uid in ("uma", "una", "ute")] == [{}, {"layout": "wide"}, {"layout": "wide"}]
    assert (await urbs.refused("POST", f"{S}:recall", {"release": 2}))[0] == 404
    assert (await urbs.refused("POST", f"{L}:recall", {"hid": first["hid"]}))[0] == 404


async def test_the_union_is_filtered_and_paged_newest_first(urbs):
    await urbs.post(f"{P}/modules", name="pay", uids=["bob"])
    await urbs.post(f"{P}/modules/pay/settings", name="card", channels=["beta"], clients=["ios"], uids=["bob"])
    for path in (S, f"{P}/modules/pay/settings/card", L):
        await urbs.post(f"{path}:assign", users=["uma"])
    both = "&channel=beta&client=ios"
    for query, expected in (
        ("", ["layout"]),
        ("&channel=beta", ["layout"]),
        ("&channel=dev&client=ios", ["layout"]),
        (both, ["card", "layout"]),
        (f"{both}&module=pay", ["card"]),
        (f"{both}&setting=layout", ["layout"]),
        ("&withLabel=true", ["beta", "layout"]),
    ):
        assert list(await urbs.values("uma", query)) == expected, query
    assert await urbs.get("/users/uma/settings:unionAll?product=other") == []
    path = f"/users/settings:unionAll?product=shop{both}&pageSize=1"
    first = (await urbs.by("uma").send("GET", path)).ok()
    last = (await urbs.by("uma").send("GET", f"{path}&pageToken={first['nextPageToken']}")).ok()
    assert [page["result"][0]["name"] for page in (first, last)] == ["card", "layout"]
    assert (first["totalSize"], "nextPageToken" in last) == (2, False)


async def test_labels_are_assigned_recalled_and_removed_like_settings(urbs):
    assert await urbs.post(f"{L}:assign", users=["uma", "una"], groups=None) == {
        "release": 1,
        "users": ["uma", "una"],
        "groups": [],
    }
    await urbs.do("DELETE", f"{L}/users/una")
    assert [await urbs.values(uid, "&withLabel=true") for uid in ("uma", "una")] == [{"beta": "true"}, {}]
    await urbs.post(f"{L}:recall", release=1)
    assert await urbs.values("uma", "&withLabel=true") == {}
    rule = await urbs.post(f"{L}/rules", kind="userPercent", rule={"value": 100})
    assert rule["labelHID"] == (await urbs.get(L))["hid"]
    assert await urbs.values("uma", "&withLabel=true") == {"beta": "true"}


async def test_groups_are_the_apps_own_and_kinds_keep_them_apart(urbs, app):
    await urbs.group("team", ["uma"])
    await urbs.post("/groups:batch", groups=[{"uid": "team", "kind": "project", "desc": "Another"}])
    await urbs.post("/groups/team/members:batch?kind=project", users=["una"])
    await app.grant("group:team", "read", "doc:1")
    assert [await app.allows(f"user:{uid}", "read", "doc:1") for uid in ("uma", "una")] == [True, False]
    await urbs.post(f"{S}:assign", groups=["project:team"], value="wide")
    await app.run("add_member", group="group:project:team", member="group:inner")
    await app.run("add_member", group="group:inner", member="user:ute")
    assert [bool(await urbs.values(uid)) for uid in ("uma", "una", "ute")] == [False, True, True]
    assert [(it["group"], it["kind"]) for it in await urbs.get(f"{S}/groups")] == [("team", "project")]
    await urbs.do("DELETE", "/groups/team?kind=project")
    assert [it["kind"] for it in await urbs.get("/groups")] == ["organization"]
    assert await urbs.get(f"{S}/groups") == []


async def test_a_sweep_removes_the_members_that_no_later_import_named(urbs, clock):
    await urbs.group("team", ["old", "kept"])
    clock.advance(60)
    await urbs.post("/groups/team/members:batch", users=["kept", "new"])
    await urbs.do("DELETE", f"/groups/team/members?syncLt={clock.now:.0f}")
    members = await urbs.get("/groups/team/members")
    assert [(it["user"], it["syncAt"]) for it in members] == [("new", clock.now), ("kept", clock.now)]
    assert members[1]["createdAt"] < members[0]["createdAt"]
    assert [it["uid"] for it in await urbs.get("/users?q=ld")] == ["old"]


async def test_rules_fill_in_for_imported_users_and_never_override(urbs):
    await urbs.post("/users:batch", users=["old", "named"])
    await urbs.post(f"{S}:assign", users=["named"])
    everyone = await urbs.post(f"{S}/rules", kind="userPercent", rule={"value": 100}, value="wide")
    await urbs.post(f"{S}/rules", kind="newUserPercent", rule={"value": 100}, value="tall")
    await urbs.post("/users:batch", users=["old", "new"])

    async def values():
        return [(await urbs.values(uid)).get("layout") for uid in ("old", "new", "named", "stranger", "anon-1")]

    assert await values() == ["wide", "tall", "", None, "wide"]
    assert (await urbs.refused("POST", f"{S}/rules", {"kind": "userPercent", "rule": {"value": 1}}))[0] == 409
    assert (await urbs.refused("POST", f"{S}:recall", {"release": everyone["release"]}))[0] == 404
    await urbs.do("PUT", f"{S}/rules/{everyone['hid']}", rule={"value": 0})
    assert await values() == [None, "tall", "", None, None]
    for rule in await urbs.get(f"{S}/rules"):
        await urbs.do("DELETE", f"{S}/rules/{rule['hid']}")
    assert await values() == [None, None, "", None, None]


async def test_a_rule_starts_exactly_past_the_users_bucket(urbs, clock):
    place = bucket("urbs.setting:shop/cart/layout", "user:uma")
    assert place == 14
    rule = await urbs.post(f"{S}/rules", kind="newUserPercent", rule={"value": place}, value="wide")
    await urbs.post("/users:batch", users=["uma"])
    assert await urbs.union("uma") == []
    await urbs.do("PUT", f"{S}/rules/{rule['hid']}", rule={"value": place + 1})
    [held] = await urbs.union("uma")
    clock.advance(60)
    await urbs.do("PUT", f"{S}/rules/{rule['hid']}", rule={"value": 100})
    assert await urbs.union("uma") == [held | {"release": 3}]


async def test_offline_hides_everything_below_and_deletion_leaves_nothing(urbs, app):
    await urbs.post(f"{S}:assign", users=["uma"], value="wide")
    await urbs.post(f"{S}/rules", kind="userPercent", rule={"value": 100})
    await urbs.by("bob").do("PUT", f"{M}:offline")
    assert await urbs.values("uma") == {}
    assert await urbs.get(f"{P}/modules") == await urbs.get(f"{P}/settings") == []
    assert (await urbs.get(S))["offlineAt"]
    assert await urbs.refused("POST", f"{S}:assign", {"users": ["una"]}) == (404, "this setting is offline")
    assert (await urbs.refused("POST", f"{P}/modules", {"name": "cart", "uids": ["ann"]}))[0] == 409

    await urbs.do("DELETE", P)
    assert not await app.allows("user:cyd", "manage_acl", "urbs.setting:shop/cart/layout")
    await urbs.stock()
    assert await urbs.values("uma") == {}
    assert await urbs.get(f"{S}/logs") == await urbs.get(f"{S}/rules") == []


async def test_a_deleted_user_keeps_nothing(urbs, app):
    await urbs.post(f"{S}:assign", users=["uma"])
    await app.run("delete_subject", subject="user:uma")
    assert await urbs.union("uma") == await urbs.get("/users") == []


async def test_a_retry_with_the_same_key_makes_one_release(urbs):
    for _ in range(2):
        reply = await urbs.send("POST", f"{S}:assign", {"users": ["uma"]}, headers={"Idempotency-Key": "once"})
        assert reply.ok()["result"]["release"] == 1


async def test_bad_input_is_named_and_changes_nothing(urbs):
    await urbs.group("team", ["uma"])
    new = {"name": "new", "uids": ["ann"]}
    rule = {"kind": "userPercent", "rule": {"value": 5}}
    for method, path, body, field in (
        *(("POST", "/products", new | {"name": name}, "name") for name in ("a", "Shop", "a/b", "a:b", "ab\n", 7)),
        ("POST", "/products", {"name": "new"}, "uids"),
        ("POST", "/products", new | {"uids": [f"uid{number}" for number in range(10)]}, "uids"),
        ("POST", "/products", new | {"uids": ["ann", "a b"]}, "uids[1]"),
        ("POST", "/products", new | {"desc": "a\0"}, "desc"),
        ("POST", "/products", new | {"desc": "\ud800"}, "desc"),
        ("POST", "/products", [], "body"),
        ("POST", f"{P}/labels", new | {"name": "a.b"}, "name"),
        ("POST", f"{M}/settings", new | {"values": ["a b"]}, "values"),
        ("POST", f"{M}/settings", new | {"values": list("abcdefghijk")}, "values"),
        ("PUT", P, {"dsec": "x"}, "body"),
        ("GET", "/products/a%2Fb", None, "product"),
        ("GET", "/products?pageSize=1001", None, "pageSize"),
        ("GET", "/products?pageToken=%C3%A9", None, "pageToken"),
        ("GET", "/users/uma/settings:unionAll", None, "product"),
        ("GET", "/users/settings:unionAll?product=shop", None, "uid"),
        ("POST", "/users:batch", {"users": []}, "users"),
        ("POST", "/users:batch", {"users": ["fine", ""]}, "users[1]"),
        ("POST", "/users:batch", {"users": ["fine"] * 10_001}, "users"),
        ("POST", "/groups:batch", {"groups": [{"uid": "fine"}, {"uid": "team", "kind": "a:b"}]}, "groups[1]"),
        ("DELETE", "/groups/team/members", None, "user"),
        ("DELETE", "/groups/team/members?syncLt=9000000000000", None, "syncLt"),
        ("POST", f"{S}:assign", {"value": "wide"}, "users"),
        ("POST", f"{S}:assign", {"users": ["new"], "value": "other"}, "value"),
        ("POST", f"{S}:assign", {"users": ["new"], "desc": "\x01"}, "desc"),
        ("POST", f"{S}:recall", {}, "release"),
        ("POST", f"{S}/rules", rule | {"rule": {"value": 101}}, "rule.value"),
        ("POST", f"{S}/rules", rule | {"rule": {"value": 1.5}}, "rule.value"),
        ("POST", f"{S}/rules", rule | {"kind": "childLabelUserPercent"}, "kind"),
        ("POST", f"{S}/rules", rule | {"value": "other"}, "value"),
        ("POST", "/ac/users/ann/permissions", {"product": "shop", "setting": "layout"}, "product"),
        ("POST", "/ac/users/bob/permissions", {"product": "shop", "modul": "cart"}, "modul"),
    ):
        status, message = await urbs.refused(method, path, body)
        assert (status, message.partition(":")[0]) == (400, field), (path, body)
    assert (await urbs.refused("POST", "/products", data=b"{"))[0] == 400
    for method, path, body, error in (
        ("POST", "/products/none/modules", new, "NotFound"),
        ("POST", "/groups/none/members:batch", {"users": ["uma"]}, "NotFound"),
        ("POST", "/ac/users/ann/permissions", {"product": "none"}, "NotFound"),
        ("PUT", f"{S}/rules/none", rule, "NotFound"),
        ("POST", "/products", new | {"name": "shop"}, "Conflict"),
        ("POST", "/products", {}, "BadRequest"),
        ("GET", "/nothing", None, "MisdirectedRequest"),
    ):
        assert (await urbs.send(method, path, body)).json["error"] == error


async def test_an_ignored_field_must_be_json_too(urbs):
    for extra in (b"1e999", b'"\xff"'):
        body = b'{"users": ["uma"], "extra": %s}' % extra
        headers = {"Idempotency-Key": "once"}
        assert (await urbs.refused("POST", "/users:batch", data=body, headers=headers))[0] == 400
